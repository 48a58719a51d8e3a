"""The shortcuts of long histories, against the exact sums and the reference method."""

from functools import cache

import numpy as np
import pytest
from helpers import STEEL, box
from hypothesis import given
from hypothesis import strategies as st

import fenicsplas as fp
from benchmarks.histories import HANDBOOK, noise, reversals, specimen_under
from fenicsplas._core.parallel import ALONE
from fenicsplas._core.tensors import to_matrix
from fenicsplas.fatigue.life import total_without
from fenicsplas.fatigue.rainflow import rainflow
from fenicsplas.fatigue.sums.screening import Screening
from fenicsplas.loading.channels import path_of
from fenicsplas.loading.racetrack import racetrack_filter
from fenicsplas.materials.assignment import Materials
from fenicsplas.methods.response import ElasticPoints
from fenicsplas.methods.select import damage_sum, notch_response

pytestmark = [
    pytest.mark.filterwarnings("ignore:plasticity is not confined"),
    pytest.mark.filterwarnings("ignore:the safety factor needs shakedown"),
    pytest.mark.filterwarnings("ignore:the mean stress"),
    pytest.mark.filterwarnings("ignore:.*(sees only|stress turns)"),
]
CURVE = {"sigma_f": 600, "b": -0.1, "epsilon_f": 0.3, "c": -0.5}
MATERIALS = {"chaboche": STEEL, "handbook": HANDBOOK}
SPECIMEN = fp.PorousSpecimen(pores=2, pore_radius=0.5, refinement=0.6)


@cache
def elastic(material, channels, alone=False):
    from mpi4py import MPI

    part = fp.create_part(SPECIMEN, MPI.COMM_SELF if alone else MPI.COMM_WORLD, order=1)
    return fp.solve_elastic(part, MATERIALS[material], specimen_under(channels))


def lives(material, load, method="neuber", shortcuts=True, alone=False, **settings):
    """Return the life of all points, in the order of their keys, and the corrector."""
    channels = len(load) if isinstance(load, dict) else 1
    corrector = fp.PlasticCorrector(
        elastic(material, channels, alone), MATERIALS[material], load, method, shortcuts=shortcuts
    )
    assert corrector.response.shortcuts == (shortcuts and method != "reference")
    life, cloud = corrector.assessment.life(fp.Fatigue(**settings)), corrector.assessment.cloud
    parts = cloud.comm.allgather((cloud.keys, np.append(life.life, life.surface)))
    keys, values = map(np.concatenate, zip(*parts, strict=True))
    return values[np.argsort(keys)], corrector


def assert_lives(found, exact, shortest, within_10, beyond):
    near, finite = exact < 10 * exact.min(), exact < 1e4 * exact.min()
    assert 50 < near.sum() < 0.9 * len(near)
    assert found.min() == pytest.approx(exact.min(), shortest)
    np.testing.assert_allclose(found[near], exact[near], within_10)
    assert np.abs(np.log(found / exact))[finite].max() < np.log(beyond)


@given(st.integers(0, 1000), st.floats(0.05, 1))
def test_the_gate_keeps_every_wider_loop(seed, radius):
    values = np.append(0, noise(400, 1, seed)[:, 0])

    def wide(x):
        first, second, _ = rainflow(x, repeating=True)
        ranges = np.sort(np.abs(x[first] - x[second]))
        return ranges[ranges > 2 * radius].tolist()

    twice = np.tile(values, 2)
    kept = racetrack_filter(twice[:, None], radius)
    assert wide(twice[kept[kept >= len(values)]]) == wide(values)


@pytest.mark.parametrize("material", MATERIALS)
@pytest.mark.parametrize(
    "settings",
    [
        CURVE,
        CURVE | {"model": "morrow", "once": True},
        CURVE | {"model": "fatemi_socie"},
        {"model": "dissipation", "w_f": 500, "d": -0.6, "energy": "loop_area"},
    ],
    ids=["swt", "morrow once", "fatemi_socie", "dissipation"],
)
def test_one_channel_by_neuber_has_the_exact_sum(material, settings):
    load = fp.Load(0.2 + 1.3 * reversals(300)).repeat(2)
    (found, quick), (exact, slow) = (
        lives(material, load, shortcuts=on, **settings) for on in (True, False)
    )
    assert_lives(found, exact, 0.003, 0.01, 1.6)
    for name in ("p", "delta_p", "stress"):
        assert fp.compare(quick, slow, [name])[name].l2 < 0.015


def test_small_loops_are_merged_without_loss():
    """Of 3,000 loops few are summed one by one, whether the points flow or not."""
    load, stress = fp.Load(0.2 + 0.8 * reversals(6000)).repeat(2), np.zeros((200, 1, 6))
    for peak in (150, 600):
        stress[:, 0, 0] = peak * np.linspace(0.8, 1, 200)
        points = ElasticPoints.under(load, stress, Materials.uniform(HANDBOOK, 200))
        response, settings = notch_response(points, load, "neuber"), fp.Fatigue(**CURVE)
        screened, whole = (damage_sum(response, settings, may_screen=on) for on in (True, False))
        damage, wanted = screened.total(ALONE), whole.total(ALONE)
        assert screened.is_exact.sum() > 150
        np.testing.assert_allclose(damage[screened.is_exact], wanted[screened.is_exact], 0.004)
        assert damage.max() == pytest.approx(wanted.max(), 1e-9)


def test_a_duty_cycle_of_measured_events():
    events = [(fp.Load(1.4 * reversals(60, 1)), 2), (fp.Load(0.3 + 0.8 * reversals(60, 2)), 5000)]
    load = fp.Load.duty(events).repeat(2)
    found, exact = (lives("handbook", load, shortcuts=on, **CURVE)[0] for on in (True, False))
    assert_lives(found, exact, 0.003, 0.01, 1.6)


def late(values):
    """Make the largest load a single one, near the end."""
    values = 0.7 * values
    values[-7] = 1.15 * np.sign(values[-7])
    return values


@pytest.mark.parametrize("material", MATERIALS)
@pytest.mark.parametrize("shape", ["stationary", "late, once", "with a mean"])
def test_one_channel_by_equilibrated_agrees_with_the_reference(material, shape):
    values = {"late, once": late, "with a mean": lambda x: 0.45 + 0.8 * x}.get(shape, np.array)
    once = shape == "late, once"
    load = fp.Load(1.1 * values(reversals(120))).repeat(2 - once)
    (found, ours), (exact, reference) = (
        lives(material, load, method, **CURVE, once=once)
        for method in ("equilibrated", "reference")
    )
    assert_lives(found, exact, 0.05, 0.15, 2)
    assert fp.compare(ours, reference, ["p"])["p"].l2 < 0.04
    assert fp.compare(ours, reference, ["stress"], 77)["stress"].l2 < 0.05
    assert ours.statistics["linear_solves"] < min(reference.statistics["linear_solves"], 25)
    probe, truth = (one.probe([0, 2, 0]).stress for one in (ours, reference))
    assert np.abs(probe - truth).max() < 0.03 * np.abs(truth).max()


def three_channels(samples, level=1.6, shape=np.array):
    columns = level * shape(noise(samples, 3)).T
    return {
        name: fp.Load(x).repeat(2)
        for name, x in zip(("pull", "bend", "twist"), columns, strict=True)
    }


@pytest.mark.parametrize("model", ["fatemi_socie", "swt", "morrow"])
def test_channels_by_neuber_have_the_exact_sum(model):
    criterion = {"criterion": "crossland", "fatigue_limit": 150, "torsion_limit": 100}
    load, settings = three_channels(200), CURVE | criterion | {"model": model}
    (found, quick), (exact, slow) = (
        lives("chaboche", load, shortcuts=on, **settings) for on in (True, False)
    )
    near = exact < 10 * exact.min()
    assert np.quantile(np.abs(found / exact - 1)[near], 0.95) < 0.005
    assert_lives(found, exact, 0.002, 0.06, 4)
    assert fp.compare(quick, slow, ["p"])["p"].l2 < 0.02
    a, b = (one.fatigue(fp.Fatigue(**criterion)) for one in (quick, slow))
    assert a.least_safety_factor == pytest.approx(b.least_safety_factor, 0.03)
    apart = a.others["non_proportionality"][1] - b.others["non_proportionality"][1]
    assert np.median(np.abs(apart)) < 0.03


def test_channels_by_the_dissipation_have_the_exact_sum():
    settings = {"model": "dissipation", "w_f": 500, "d": -0.6, "energy": "loop_area"}
    found, exact = (
        lives("handbook", three_channels(200), shortcuts=on, **settings)[0] for on in (True, False)
    )
    # The racetrack filter drops the little energy that Masing hardening dissipates in ripples.
    assert_lives(found, exact, 0.01, 0.08, 4)


def test_ripples_that_do_the_damage_on_another_plane_are_not_lost():
    """A few large bends, and a small torque so often that it matters more."""
    time = np.arange(12_000)
    load = {
        "pull": fp.Load(0.1 * noise(len(time), 1)[:, 0]),
        "bend": fp.Load(1.1 * np.sin(2 * np.pi * time / 3000)),
        "twist": fp.Load(1.2 * (-1.0) ** time),
    }
    settings = fp.Fatigue(model="fatemi_socie", once=True, **CURVE)
    corrector = fp.PlasticCorrector(elastic("chaboche", 3), STEEL, load)
    life = corrector.assessment.life(settings)
    near = np.argsort(life.life)[: np.sum(life.life < 10 * life.shortest)]
    rows = near[np.linspace(0, len(near) - 1, 4).astype(int)]
    rows.sort()
    history = corrector.response.history(rows, time.astype(float))

    exact = fp.life_of(
        *(to_matrix(history[f"fatigue_{n}"]) for n in ("stress", "strain")), STEEL, settings
    )
    np.testing.assert_allclose(life.life[rows], exact, 0.02)


@pytest.mark.parametrize(("material", "shape"), [("chaboche", late), ("handbook", np.array)])
def test_channels_by_equilibrated_agree_with_the_reference(material, shape):
    load, settings = three_channels(150, 1.6, shape), CURVE | {"model": "fatemi_socie"}
    (found, ours), (exact, reference) = (
        lives(material, load, method, **settings) for method in ("equilibrated", "reference")
    )
    assert found.min() == pytest.approx(exact.min(), 0.025)
    assert np.quantile(np.abs(found / exact - 1)[exact < 10 * exact.min()], 0.95) < 0.05
    assert fp.compare(ours, reference, ["p"])["p"].l2 < 0.05


@pytest.mark.only_parallel
@pytest.mark.parametrize("method", ["neuber", "equilibrated"])
@pytest.mark.parametrize("channels", [1, 3])
def test_any_number_of_ranks_agrees_with_one(method, channels):
    load = fp.Load(reversals(300)).repeat(2) if channels == 1 else three_channels(200)
    shared, alone = (
        lives("chaboche", load, method, alone=one, **CURVE)[0] for one in (False, True)
    )
    assert_lives(shared, alone, 0.03, 0.02 if method == "neuber" else 0.2, 3)


@pytest.mark.parallel
def test_a_late_load_beyond_collapse_is_named(comm):
    material, values = fp.Material(2e5, 0.3, 100), 50 * reversals(300)
    values[280] = 120 * np.sign(values[280])
    held = [fp.Boundary(on={axis: 0}, **{f"u{axis}": 0}) for axis in "xyz"]
    bar = fp.solve_elastic(box(comm), material, [*held, fp.Boundary(on={"x": 1}, force=[1, 0, 0])])
    with pytest.raises(fp.CollapseError, match="load of step 280: it is beyond collapse") as caught:
        fp.PlasticCorrector(bar, material, fp.Load(values), "equilibrated").values("p")
    assert abs(caught.value.load_factor) == pytest.approx(100, 0.01)


def test_an_overload_that_yields_the_whole_section():
    material, values = fp.Material(2e5, 0.3, 100, C=4000, D=0), 0.5 * reversals(300)
    values[280] = 2 * np.sign(values[280])
    ours, reference = (
        fp.PlasticCorrector(elastic("chaboche", 1), material, fp.Load(values), method)
        for method in ("equilibrated", "reference")
    )
    assert fp.compare(ours, reference, ["p"])["p"].l2 < 0.05


@pytest.mark.parallel
def test_a_long_history_that_never_yields_is_elastic():
    load = fp.Load(0.1 * reversals(300))
    ours, rule = (lives("chaboche", load, m, **CURVE)[0] for m in ("equilibrated", "neuber"))
    np.testing.assert_allclose(ours, rule, 0.02)


def test_the_life_by_the_critical_distance_and_without_a_group_is_summed_exactly():

    load, settings = fp.Load(1.2 * reversals(300)).repeat(2), CURVE | {"critical_distance": 1.5}
    (_, quick), (exact, slow) = (
        lives("handbook", load, shortcuts=on, **CURVE) for on in (True, False)
    )
    a, b = (one.assessment.life(fp.Fatigue(**settings)) for one in (quick, slow))
    assert a.shortest_averaged == pytest.approx(b.shortest_averaged, 0.01)
    exact = np.append(b.life, b.surface)
    excluded = exact < 1000 * exact.min()
    damage = total_without(damage_sum(quick.response, a.settings), quick.assessment.cloud, excluded)
    assert 1 / damage[~excluded].max() == pytest.approx(exact[~excluded].min(), 0.01)


def test_a_field_marks_the_points_that_are_summed_exactly():
    load = fp.Load(1.2 * reversals(300)).repeat(2)
    life = fp.PlasticCorrector(elastic("chaboche", 1), STEEL, load).assessment.life(
        fp.Fatigue(**CURVE)
    )
    all_lives, marks = np.append(life.life, life.surface), np.append(*life.others["summed_exactly"])
    assert marks[all_lives < 10 * life.shortest].all()
    assert not marks[all_lives > 100 * life.shortest].any()
    assert marks.mean() < 0.3


def test_the_weakest_link_is_that_of_the_exact_sums():
    load = three_channels(200)
    settings = fp.Fatigue(**CURVE, weibull_modulus=2, reference_volume=1)
    quick, slow = (
        fp.PlasticCorrector(elastic("chaboche", 3), STEEL, load, shortcuts=on).assessment.life(
            settings
        )
        for on in (True, False)
    )
    assert quick.characteristic_life == pytest.approx(slow.characteristic_life, 0.01)


def test_the_worst_point_does_not_escape_with_an_estimate_of_zero():
    """Large cycles keep a point in compression. Only a short burst of another channel pulls it."""
    cycles, burst = np.tile([-0.6, -1.0], 400), np.zeros(800)
    burst[[400, 401]], cycles[401] = 0.7, -0.75
    load = path_of({"cycles": fp.Load(cycles).repeat(2), "burst": fp.Load(burst).repeat(2)})
    basis = np.zeros((50, 2, 6))
    basis[:-1, 0, 0], basis[-1, :, 0] = -np.linspace(20, 50, 49), 1000
    points = ElasticPoints.under(load, basis, Materials.uniform(fp.Material(2e5, 0.0, 5e4), 50))
    response, settings = notch_response(points, load, "neuber"), fp.Fatigue(**CURVE)
    screened, exact = (damage_sum(response, settings, may_screen=on) for on in (True, False))
    damage, wanted = screened.total(ALONE), exact.total(ALONE)
    estimates = screened.estimate_damage()
    assert np.argmax(wanted) == 49
    assert damage[49] == pytest.approx(wanted[49], 1e-3)
    assert estimates.ceiling[49] > wanted[49]

    # Whatever the spectrum happens to hold, a zero must not hide that point.
    estimates.damage[49] = 0
    damage = estimates.damage.copy()
    Screening(estimates, exact.exact_damage).refine(ALONE, damage, np.inf, settings, 10)
    assert damage[49] == pytest.approx(wanted[49], 0.01)
