import numpy as np
import pytest
from helpers import HANDBOOK, assert_close, histories
from hypothesis import given
from hypothesis import strategies as st

import fenicsplas as fp
from fenicsplas._core import tensors
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.state import PlasticState

K, N = 1184, 0.187


@given(st.floats(200, 3000), st.floats(0.03, 0.6))
def test_the_polygon_follows_the_power_law(K, n):
    material, strain = (
        fp.Material.from_ramberg_osgood(2e5, 0.3, K, n),
        np.geomspace(1e-5, 0.05, 999),
    )
    misfit = np.abs(material.cyclic_stress(strain) / (K * strain**n) - 1).max()
    assert 0.9 * material.fit_error < misfit <= material.fit_error * (1 + 1e-9) < 0.0031


@pytest.mark.parametrize("rule", ["neuber", "glinka"])
def test_a_branch_is_the_doubled_curve_and_the_mean_stays(rule):
    first, half = (fp.correct(700.0, HANDBOOK, fp.Load([f]), rule=rule) for f in (1, 0.45))
    state = fp.correct(700.0, HANDBOOK, fp.Load([1, 0.1]).repeat(200), [-2, -1], rule)
    np.testing.assert_allclose(state.s, [first.s, first.s - 2 * half.s], 1e-9)
    np.testing.assert_allclose(state.e_p, [first.e_p, first.e_p - 2 * half.e_p], 1e-9)


def test_a_loop_has_morrows_area_and_dissipates_all_of_it():
    state = fp.correct(1200.0, HANDBOOK, fp.Load.cyclic(1, 2))
    amplitude = state.delta_p / 4
    area = 4 * K * amplitude ** (1 + N) * (1 - N) / (1 + N)
    assert state.plastic_work == pytest.approx(area, 0.003)
    assert state.dissipation == pytest.approx(state.plastic_work)


@given(
    histories,
    st.sampled_from(
        [
            HANDBOOK,
            fp.Material(2e5, 0.3, 90, C=[9e4, 2e3, 5e3], D=[900, 0, 900], hardening="masing"),
        ]
    ),
)
def test_the_overlay_is_the_scalar_law_on_a_proportional_path(values, material):
    elastic = np.array([[300.0, -100, 50, 120, 0, 80]])
    wanted = fp.correct(tensors.von_mises(elastic)[0], material, fp.Load(values), "all")
    state, none = PlasticState(elastic, Materials.uniform(material, 1)), np.zeros((1, 6))
    for f in wanted.e:
        state.commit(state.trial(f, np.arange(1), none))
    reached, deviator = state.after(), tensors.deviator(elastic)
    stress, back_stress = (reached.field(n, f, none.copy) for n in ("stress", "back_stress"))
    np.testing.assert_allclose(tensors.deviator(stress), wanted.s[-1] * deviator, atol=1e-5)
    np.testing.assert_allclose(back_stress, wanted.x[-1] * deviator / (2 * material.mu), atol=1e-5)
    for name, total in reached.totals().items():
        assert total[0] == pytest.approx(getattr(wanted, name), 1e-6, 1e-10)


@given(histories)
def test_the_table_keeps_its_tolerance_at_the_knees(values):
    stress = np.random.default_rng(0).uniform(0, 900, 1500)
    exact, table = (fp.correct(stress, HANDBOOK, fp.Load(values), table=t) for t in (False, True))
    for name in ("s", "p", "dissipation"):
        assert_close(getattr(table, name), getattr(exact, name), 2e-6)


def test_chaboche_terms_can_still_be_fitted():
    material = fp.Material.from_ramberg_osgood(206e3, 0.3, K, N, hardening="chaboche")
    assert (len(material.C), material.hardening) == (6, "chaboche")
    assert material.cyclic_stress(0.002) == pytest.approx(K * 0.002**N, 0.005)
