"""The return mapping in lanes, against the scalar one that is held to closed forms."""

import numpy as np
import pytest

import fenicsplas as fp
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.state import Frozen, PlasticState
from fenicsplas.methods.material_points import OUTPUTS, MaterialPoints
from fenicsplas.methods.response import ElasticPoints

MATERIALS = {
    "chaboche": fp.Material.named("steel"),
    "three terms": fp.Material(2e5, 0.3, 120, C=[2e5, 3e4, 2e3], D=[5e3, 300, 0], Q=-20, b=30),
    "perfect": fp.Material(2e5, 0.3, 150),
    "masing": fp.Material.from_ramberg_osgood(2e5, 0.3, 700, 0.15),
}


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
    drive = np.cumsum(rng.normal(size=(nodes, 3)), axis=0)
    drive = 2 * np.sin(drive / 2)

    state = PlasticState(basis, materials, points.directions)
    for row in drive:
        state.commit(state.trial(row[:2], np.arange(count), row[2] * strains[0]))
    expected = state.after()

    passive, rows = MaterialPoints(points), np.arange(count)
    (ours, sums), last = passive.virgin(count), np.empty((count, 25))
    slots = np.append(np.full(nodes - 1, -1), 0).astype(np.int32)
    for _, own in passive.by_material(rows):
        few = passive.virgin(len(own))
        given = strains.astype(np.float32), drive.astype(np.float32), np.arange(nodes, dtype=float)
        last[own] = passive.follow(own, *given, few, slots, 25)[:, 0]
        ours[own], sums[own] = few
    found = Frozen(basis, materials, points.directions, passive.yielded(ours, sums))

    assert (state.variables.p > 1e-3).mean() > 0.5
    for field, first in OUTPUTS.items():
        truth, same = (
            one.field(field, drive[-1, :2], lambda: drive[-1, 2] * strains[0])
            for one in (expected, found)
        )
        close = pytest.approx(truth, abs=1.5e-3 * np.abs(truth).max())
        assert same == close, field
        assert last[:, first : first + 6].reshape(truth.shape) == close, field
    for field, truth in expected.totals().items():
        assert found.totals()[field] == pytest.approx(truth, abs=1e-3 * truth.max()), field
