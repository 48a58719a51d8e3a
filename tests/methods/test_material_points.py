"""The law in lanes of single precision, against the same law in double precision."""

import numpy as np
import pytest

import fenicsplas as fp
from fenicsplas._core.dispatch import FunctionTable
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.parameters import pack_parameters
from fenicsplas.materials.state import FrozenState, plastic_points
from fenicsplas.methods.incremental.hyper_reduction.points import batches_of, sample_points
from fenicsplas.methods.material_points import PointStates, follow, law_step
from fenicsplas.methods.response import ElasticPoints

MATERIALS = {
    "chaboche": fp.Material.named("steel"),
    "three terms": fp.Material(2e5, 0.3, 120, C=[2e5, 3e4, 2e3], D=[5e3, 300, 0], Q=-20, b=30),
    "perfect": fp.Material(2e5, 0.3, 150),
    "masing": fp.Material.from_ramberg_osgood(2e5, 0.3, 700, 0.15),
}


def in_lanes(points, strains, coordinates):
    """Return the states at the last node, and the plastic stress that is recorded there."""
    materials, count, nodes = points.materials, len(points.stress), len(coordinates)
    states = PointStates.virgin(count, materials.state_rows)
    recorded = np.empty((count, 1, 5), np.float32)
    for _, rows in materials.groups():
        group, out = states.at(rows), recorded[rows]
        assert follow(
            FunctionTable([law_step]),
            pack_parameters(materials.laws, np.float32),
            batches_of(points, strains, rows),
            coordinates,
            np.arange(nodes, dtype=float),
            group,
            np.append(np.full(nodes - 1, -1), 0),
            np.arange(5),
            out,
        )
        states.values[rows], states.sums[rows], recorded[rows] = *group, out
    return states, recorded


@pytest.mark.parametrize("plane_stress", [False, True])
@pytest.mark.parametrize("name", MATERIALS)
def test_lanes_follow_the_scalar_return_mapping(name, plane_stress):
    """Inside and on a surface, under two channels and one mode, with two materials."""
    rng, count, nodes = np.random.default_rng(1), 50, 300
    normals = rng.normal(size=(20, 3)) * [1, 1, not plane_stress]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    materials = Materials((MATERIALS[name], fp.Material.named("steel")), np.arange(count) % 7 // 6)
    basis = 45 * rng.normal(size=(count, 2, 6))
    strains = 2e-4 * rng.normal(size=(1, count, 6))
    if plane_stress:
        basis[..., 2:5] = strains[..., 3:5] = 0
    basis[-20:] *= 0.2  # so that the tractions can be carried
    strains[:, -20:] *= 4
    points = ElasticPoints(basis[:, 0], materials, normals, plane_stress, basis)
    history = 2 * np.sin(np.cumsum(rng.normal(size=(nodes, 3)), axis=0) / 2)

    rows, state = np.arange(count), points.virgin_state()
    for row in history:
        state.commit(state.trial(row[:2], rows, row[2] * strains[0]))
    expected = state.after()
    assert (state.p(rows) > 1e-3).mean() > 0.5

    modes, coordinates = strains.astype(np.float32), history.astype(np.float32)
    states, recorded = in_lanes(points, modes, coordinates)
    plastic = plastic_points(rows, materials, *states, points.frames.to_mandel)
    frozen = FrozenState(basis, materials, points.directions, plastic)
    samples = sample_points(points, modes, rows, coordinates[-1:], recorded)[:, 0]
    sampled = {"stress": samples[:, :6], "strain": samples[:, 6:]}
    for field in ("stress", "strain", "plastic_strain", "back_stress", "p"):
        truth, computed = (
            one.field(field, history[-1, :2], lambda: history[-1, 2] * strains[0])
            for one in (expected, frozen)
        )
        close = pytest.approx(truth, abs=1.5e-3 * np.abs(truth).max())
        assert computed == close, field
        assert sampled.get(field, computed) == close, field
    for field, truth in expected.totals().items():
        assert frozen.totals()[field] == pytest.approx(truth, abs=1e-3 * truth.max()), field
