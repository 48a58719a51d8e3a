import tracemalloc

import numpy as np
import pytest
from helpers import STEEL, assert_close, expected, histories, materials
from hypothesis import given
from hypothesis import strategies as st

import fenicsplas as fp
from benchmarks.stepwise import stepwise
from fenicsplas.materials.assignment import Materials
from fenicsplas.methods.notch.proportional import ScalarNotchResponse
from fenicsplas.methods.response import ElasticPoints

NAMES = ("s", "e", "e_p", "x", "p", "delta_p", "dissipation", "plastic_work")
RATIOS = np.array([0.0, 0.3, 0.9, 1.7, 4.0])


def published_cases():
    keys = ("E", "nu", "sigma_y", "Q", "b", "C", "D", "load", "amplitude", "mean", "cycles")
    cases = {}
    for row in expected("scalar_corrector.csv"):
        cases.setdefault(tuple(row[key] for key in keys), []).append(row)
    for (*constants, kind, amplitude, mean, cycles), rows in cases.items():
        load = fp.Load.monotonic(float(amplitude))
        if kind == "cyclic":
            load = fp.Load.cyclic(float(amplitude), int(cycles), float(mean))
        columns = {n: np.array([float(r[n]) for r in rows]) for n in ("elastic_von_mises", *NAMES)}
        yield fp.Material(*map(float, constants)), load, columns


@pytest.mark.parametrize(("table", "tolerance"), [(False, 1e-8), (True, 1e-6)])
def test_exact_values(table, tolerance):
    for material, load, columns in published_cases():
        state = fp.correct(columns["elastic_von_mises"], material, load, table=table)
        for name in NAMES:
            np.testing.assert_allclose(getattr(state, name), columns[name], tolerance, 1e-13)


@pytest.mark.parametrize("name", ["steel", "AlSi7Mg0.3"])
def test_stepwise_integration_converges_to_it_at_first_order(name):
    material = fp.Material.named(name)
    stress, errors = material.sigma_y * np.array([1.5, 3, 6]), []
    for count in (1000, 4000):
        load = fp.Load(fp.Load.cyclic(0.8, 2, 0.2, count).values)
        found, exact = stepwise(stress, material, load.values), fp.correct(stress, material, load)
        errors.append(
            max(np.abs(found[n] - getattr(exact, n)).max() / np.abs(found[n]).max() for n in found)
        )
    assert errors[1] < 0.01
    assert 3.5 < errors[0] / errors[1] < 4.5


def test_perfect_plasticity_has_closed_forms():
    material, load = fp.Material(200e3, 0.3, 100), fp.Load.monotonic(1)
    three_mu = 3 * material.mu
    neuber, glinka = (fp.correct(250, material, load, rule=r) for r in ("neuber", "glinka"))
    assert neuber.p == pytest.approx((250**2 - 100**2) / 100 / three_mu)
    assert glinka.p == pytest.approx(neuber.p / 2)
    assert neuber.dissipation == pytest.approx(100 * neuber.p)


@pytest.mark.parametrize("rule", ["neuber", "glinka"])
def test_work_and_dissipation_are_their_integrals(rule):
    load = fp.Load.cyclic(1, 2, 0.3, 8000)
    state = fp.correct(300.0, STEEL, load, "all", rule, cycle=1)
    first = slice(0, 8001)
    stress, strain, p = 300 * state.s[first], 100 * state.e_p[first] / STEEL.mu, state.p[first]
    R, X = -100 * np.expm1(-10 * p), 150 * state.x[first] / STEEL.mu
    assert state.plastic_work == pytest.approx(np.trapezoid(stress, strain), rel=1e-5)
    assert state.dissipation == pytest.approx(
        np.trapezoid(100 + R**2 / 200 + X**2 / 200, p), rel=1e-5
    )


@given(materials(), histories, st.sampled_from(["neuber", "glinka"]), st.booleans())
def test_yield_condition_growth_and_symmetry(material, values, rule, memory):
    stress = material.sigma_y * RATIOS
    state = fp.correct(stress, material, fp.Load(values), "all", rule, memory)
    radius = material.sigma_y + sum(
        -Q * np.expm1(-b * state.p) for Q, b in zip(material.Q, material.b, strict=True)
    )
    distance = np.abs(state.s - state.x / (2 * material.mu)) * stress
    growth = np.diff(state.p, axis=0, prepend=0)
    assert (distance <= radius * (1 + 1e-9)).all()
    np.testing.assert_allclose(
        distance[growth > 1e-12], np.broadcast_to(radius, growth.shape)[growth > 1e-12], 1e-8
    )
    assert (growth >= 0).all()
    mirrored = fp.correct(stress, material, fp.Load(-np.array(values)), "all", rule, memory)
    np.testing.assert_allclose([mirrored.s, mirrored.p], [-state.s, state.p], 1e-9, 1e-14)


@given(materials(), histories)
def test_neuber_identity_from_each_reversal(material, values):
    load = fp.Load([0, *values])
    state = fp.correct(material.sigma_y * RATIOS, material, load, "all", memory=False)
    origins = np.append(0, load.turning_points)
    o = origins[np.maximum(np.searchsorted(origins, np.arange(len(load))) - 1, 0)]
    product = (state.s - state.s[o]) * (state.e - state.e[o])
    np.testing.assert_allclose(
        product.T, np.tile((load.values - load.values[o]) ** 2, (5, 1)), 1e-8, 1e-12
    )


@given(materials(), histories, st.sampled_from(["neuber", "glinka"]))
def test_resampling_and_elastic_ripples_change_nothing(material, values, rule):
    stress, values = material.sigma_y * RATIOS, np.array([0, *values])
    plain = fp.correct(stress, material, fp.Load(values), rule=rule)
    middle, ripple = (values[:-1] + values[1:]) / 2, 0.003 * np.sign(np.diff(values))
    for between in ([middle], [middle, middle - ripple]):
        changed = np.column_stack([*between, values[1:]]).ravel()
        state = fp.correct(stress, material, fp.Load(changed), rule=rule)
        np.testing.assert_allclose([state.s, state.p], [plain.s, plain.p], 1e-7, 1e-11)


def test_the_papers_rule_feels_ripples_but_not_at_constant_amplitude():
    rippled, smooth = fp.Load([0.7, 0.69, 1]), fp.Load([1])
    assert fp.correct(300, STEEL, rippled, memory=False).p != pytest.approx(
        fp.correct(300, STEEL, smooth).p, 0.01
    )
    load = fp.Load.cyclic(1, 5, 0.4)
    assert fp.correct(300, STEEL, load, memory=False).p == pytest.approx(
        fp.correct(300, STEEL, load).p
    )


@given(materials(), histories)
def test_table_keeps_its_tolerance_on_any_subset(material, values):
    stress = material.sigma_y * np.random.default_rng(0).uniform(0, 6, 1500)
    exact, table = (fp.correct(stress, material, fp.Load(values), table=t) for t in (False, True))
    few = fp.correct(stress[:40], material, fp.Load(values), table=True)
    for name in NAMES:
        wanted = getattr(exact, name)
        np.testing.assert_allclose(
            getattr(table, name), wanted, 0, 1e-6 * np.abs(wanted).max() + 1e-11
        )
        np.testing.assert_array_equal(getattr(few, name), getattr(table, name)[:40])


def test_many_steps_in_one_pass_equal_single_steps():
    rng = np.random.default_rng(0)
    load, stress = fp.Load(rng.uniform(-1, 1, 70)), rng.normal(0, 70, (50, 6))
    two = Materials((STEEL, fp.Material(1e5, 0.3, 80)), rng.integers(0, 2, 50))
    response = ScalarNotchResponse(ElasticPoints(stress, two), load, "neuber", True)
    for snapshot in list(response.snapshots(np.arange(70)))[::9]:
        (alone,) = response.snapshots(np.array([snapshot.step]))
        for name in ("stress", "p"):
            assert_close(snapshot[name], alone[name], 2e-6)


def test_steps_index_as_numpy_does():
    load, stress = fp.Load.cyclic(1, 1, steps_per_cycle=8), np.array([150.0, 300])
    every = fp.correct(stress, STEEL, load, slice(None)).s
    for steps in (3, -2, [5, 1, 5], slice(None, None, -2)):
        np.testing.assert_allclose(fp.correct(stress, STEEL, load, steps).s, every[steps], 1e-12)


def test_memory_follows_the_steps_asked_for():
    stress, load = np.linspace(0, 400, 200_000), fp.Load.cyclic(0.8, 100)
    fp.correct(stress[::20], STEEL, load)
    tracemalloc.start()
    fp.correct(stress, STEEL, load)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * stress.nbytes


@pytest.mark.parametrize("stress", [[], [0.0], [0.0] * 6000])
@pytest.mark.parametrize("values", [[0.0], [1.0, 1.0]])
def test_nothing_to_correct(stress, values):
    state = fp.correct(stress, STEEL, fp.Load(values))
    assert not state.p.any()
    assert (state.s == values[-1]).all()


@pytest.mark.parametrize(
    ("value", "word"), [(np.nan, "NaN"), (np.inf, "infinite"), (-1, "negative")]
)
def test_impossible_stress(value, word):
    with pytest.raises(fp.InputError, match=word):
        fp.correct([100, value], STEEL, fp.Load([1]))


def test_deeply_nested_loops_keep_their_memory_in_a_file(monkeypatch):
    ring_down = np.linspace(1, 0.05, 300) * (-1) ** np.arange(300)
    load = fp.Load([*ring_down, 0.5, -0.7, 1.1])
    stress = np.outer(np.linspace(0, 500, 40), np.eye(6)[0])
    monkeypatch.setattr("fenicsplas._core.scratch.LARGEST_IN_MEMORY", 0)
    response = ScalarNotchResponse(
        ElasticPoints(stress, Materials.uniform(STEEL, 40)), load, "neuber", True
    )
    p = [snapshot["p"] for snapshot in response.snapshots(np.arange(len(load)))]
    assert_close(p, fp.correct(stress[:, 0], STEEL, load, "all").p, 1e-9)
