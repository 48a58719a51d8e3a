"""The notch rule under channels: one rule with the scalar one, and steady on turning paths."""

import numpy as np
import pytest
from helpers import HANDBOOK, STEEL, SWT, assert_close
from hypothesis import given
from hypothesis import strategies as st

import fenicsplas as fp
from fenicsplas._core import tensors
from fenicsplas._core.parallel import ALONE
from fenicsplas._core.progress import Progress
from fenicsplas.loading.channels import path_of
from fenicsplas.materials.assignment import Materials
from fenicsplas.methods.response import STATE, ElasticPoints
from fenicsplas.methods.select import damage_sum, notch_response
from fenicsplas.post.sweep import sweep

MATERIALS = {
    "handbook": HANDBOOK,
    "chaboche": fp.Material(2e5, 0.3, 250, Q=100, b=10, C=[9e4, 8e3], D=[700, 50]),
    "softening": fp.Material(2e5, 0.3, 400, Q=-150, b=40, C=4e4, D=300),
}
HISTORIES = {
    "reversed": [600, -600],
    "from zero": [900, 0],
    "high mean": [900, 500],
    "compressive mean": [-1200, -500],
    "compressed from zero": [-1000, 0],
    "overload": [1200, -1200] + [300, -300] * 40,
    "compressive overload": [-1200, 500] + [0, 500] * 40,
    "long": (350 * np.random.default_rng(0).normal(size=400) - 150).tolist(),
}
# Inside: uniaxial, and triaxial as under a notch. On the surface: uniaxial, biaxial as at the root
# of a notch, in shear, and under a pressure.
FIRST = np.array(
    [
        [1, 0, 0, 0, 0, 0],
        [1.2, 0.4, 0.15, 0, 0, 0.1],
        [1, 0, 0, 0, 0, 0],
        [1.1, 0.3, 0, 0, 0, 0],
        [0.2, 0, 0, 0, 0, 0.8],
        [0.9, 0.2, -0.1, 0, 0, 0],
    ]
)
NORMALS = np.tile([0.0, 0, 1], (4, 1))
SECOND = np.tile([0.3, 0, 0, 0, 0, 1.0], (len(FIRST), 1))


def responses(values, material, rule, repeats=3, memory=True):
    """Return the responses to one load, and to that with a second channel of 1e-4 of it."""
    values = np.array(values, dtype=float)
    ripple = 1e-4 * np.abs(values).max() * np.cos(2.0 * np.arange(len(values)) + 1)
    alone = fp.Load(values).repeat(repeats)
    both = path_of({"a": alone, "b": fp.Load(ripple).repeat(repeats)})
    for load, basis in (alone, FIRST[:, None]), (both, np.stack([FIRST, SECOND], axis=1)):
        materials = Materials.uniform(material, len(FIRST))
        points = ElasticPoints.under(load, basis, materials, normals=NORMALS)
        yield notch_response(points, load, rule, memory)


def lives(response, settings):
    summed = damage_sum(response, settings, may_screen=False)
    sweep(response, [summed], Progress("", False))
    return settings.lives(summed.total(ALONE))


@pytest.mark.parametrize(("rule", "tolerance"), [("neuber", 0.04), ("glinka", 0.06)])
@pytest.mark.parametrize("material", MATERIALS)
@pytest.mark.parametrize("history", HISTORIES)
def test_a_slight_second_channel_moves_no_life(history, material, rule, tolerance):
    one, two = responses(HISTORIES[history], MATERIALS[material], rule)
    assert (one.name, two.name) == ("scalar_notch", "multiaxial_notch")
    for model in ("swt", "morrow"):
        settings = fp.Fatigue(model=model, runout=1e12, **SWT)
        ratios = lives(two, settings) / lives(one, settings)
        # Under a pressure the normal stress can peak inside a loop. The rule is the same there, but
        # only the sum on each plane's own loops sees that peak, so its life may be shorter.
        if model == "swt":
            assert 0.7 < ratios[-1] < 1 + tolerance
            ratios = ratios[:-1]
        np.testing.assert_allclose(ratios, 1, tolerance)


@given(
    st.lists(st.integers(-20, 20), min_size=2, max_size=14, unique=True),
    st.sampled_from([HANDBOOK, STEEL]),
    st.booleans(),
)
def test_every_field_is_that_of_the_scalar_rule(values, material, memory):
    values = 50.0 * np.array(values)
    one, two = responses(values, material, "neuber", repeats=1, memory=memory)
    rows, steps = np.arange(len(FIRST)), np.arange(len(values), dtype=float)
    wanted, history = one.history(rows, steps), two.history(rows, steps)
    last = next(two.snapshots(np.array([len(values) - 1])))
    for name in STATE:
        floor = 1e-6 if name == "p" or "strain" in name else 0.1
        close = {"rtol": 0, "atol": 0.004 * np.abs(wanted[name]).max() + floor, "err_msg": name}
        np.testing.assert_allclose(history[name], wanted[name], **close)
        np.testing.assert_allclose(last[name], wanted[name][-1], **close)


@pytest.mark.parametrize(("count", "tolerance"), [(90, 0.001), (400, 0.03)])
def test_a_dying_vibration_leaves_many_loops_open(count, tolerance):
    """The longer one has more than the rule remembers."""
    dying = 1100 * np.linspace(1, 0.3, count) * (-1) ** np.arange(count)
    one, two = responses([*dying, 1150, -400], HANDBOOK, "neuber", repeats=1)
    rows, steps = np.arange(len(FIRST)), np.arange(count + 2.0)
    assert_close(two.history(rows, steps)["stress"], one.history(rows, steps)["stress"], tolerance)


PATHS = {
    "circle": np.column_stack([np.cos(turn := np.arange(24) * np.pi / 12), np.sin(turn)]),
    "triangle": np.array([[1, 0.1], [-0.6, 0.7], [-0.2, -0.5]]),
    "box with a mean": np.array([[1.2, 0.5], [0, 0.5], [0, -0.3], [1.2, -0.3]]),
    "nested": np.array([[1, 0], [0, 0.7], [0.6, -0.3], [-1, 0.2], [0.1, 0.8], [-0.5, -0.6]]),
}


@pytest.mark.parametrize("rule", ["neuber", "glinka"])
@pytest.mark.parametrize("path", PATHS)
def test_masing_loops_do_not_drift_on_a_turning_path(path, rule):
    load = path_of(
        {name: fp.Load(f).repeat(200) for name, f in zip("ab", PATHS[path].T, strict=True)}
    )
    basis = np.zeros((1, 2, 6))
    basis[0, 0, 0], basis[0, 1, 5] = 800, 650
    points = ElasticPoints.under(load, basis, Materials.uniform(HANDBOOK, 1), normals=NORMALS[:1])
    response = notch_response(points, load, rule, shortcuts=False)
    stress = response.history(np.arange(1), load.cycle_ends[[19, -1]].astype(float))["stress"]
    assert tensors.von_mises(stress[1] - stress[0]) < 0.01 * tensors.von_mises(stress[0])
    assert np.abs(stress[..., 2:5]).max() < 1e-3  # the surface stays free
