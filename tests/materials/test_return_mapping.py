import numpy as np
import pytest
from helpers import HANDBOOK, STEEL, assert_close, materials
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from fenicsplas._core import tensors
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.plane_stress import directions, released
from fenicsplas.materials.return_mapping import plastic_stress_change
from fenicsplas.materials.state import PlasticState

ONE = np.arange(1)


def point(material):
    return PlasticState(np.zeros((1, 6)), Materials.uniform(material, 1))


@given(materials(), st.integers(0, 1000))
def test_tangent_agrees_with_finite_differences(material, seed):
    state = point(material)
    size = 4 * material.sigma_y / material.E
    first, second, change = size * np.random.default_rng(seed).normal(size=(3, 1, 6))
    state.commit(state.trial(0, ONE, first))
    flow, ahead, behind = (state.trial(0, ONE, second + h * change) for h in (0, 1e-6, -1e-6))
    if len(flow.points):
        e, n = tensors.deviator(change)[0], flow.tangent.normal[0]
        along, across = flow.moduli[0]
        tangent = across * (e - n @ e * n) + (along * n + flow.skew[0]) * (n @ e)
        assert_close(tangent, (ahead.plastic_stress - behind.plastic_stress)[0] / 2e-6, 1e-4)


def test_the_solvers_tangent_is_its_symmetric_part():
    state = point(STEEL)
    first, second = 3e-3 * np.random.default_rng(0).normal(size=(2, 1, 6))
    state.commit(state.trial(0, ONE, first))
    flow = state.trial(0, ONE, second)
    units = np.eye(6)[:, None]
    used = np.vstack([plastic_stress_change(flow.tangent, unit) for unit in units])
    exact = (
        np.vstack(
            [
                state.trial(0, ONE, second + 1e-9 * u).plastic_stress - flow.plastic_stress
                for u in units
            ]
        )
        / 1e-9
    )
    assert np.abs(exact - exact.T).max() > 1e-3 * np.abs(exact).max()
    assert_close(used, (exact + exact.T) / 2, 1e-5)


def by_the_rate_equations(m, corners):
    """Return the stress deviator, p and the dissipation, by an adaptive Runge-Kutta method."""

    def rates(_, y, rate):
        s, X, p = y[:6], y[6:12], y[12]
        R, size = -m.Q * np.expm1(-m.b * p), np.sqrt(1.5 * (s - X) @ (s - X))
        n = 1.5 * (s - X) / max(size, 1e-9)
        slope = 3 * m.mu + m.C - m.D * n @ X + m.b * (m.Q - R)
        dp = max(2 * m.mu * n @ rate, 0) / slope if size >= m.sigma_y + R - 1e-7 else 0
        lost = (m.sigma_y + R**2 / (2 * m.Q) + 0.75 * m.D / m.C * X @ X) * dp
        return np.hstack([2 * m.mu * (rate - dp * n), (2 / 3 * m.C * n - m.D * X) * dp, dp, lost])

    y = np.zeros(14)
    for rate in np.diff(corners, axis=0):
        y = solve_ivp(rates, (0, 1), y, args=(rate,), rtol=1e-10, atol=1e-12, max_step=0.01).y[
            :, -1
        ]
    return y[:6], y[12], y[13]


def test_tension_then_shear_converges_to_the_rate_equations():
    tension = 4e-3 * np.array([1, -0.5, -0.5, 0, 0, 0])
    corners = np.array([0 * tension, tension, tension + 5e-3 * np.eye(6)[5]])
    stress, p, dissipation = by_the_rate_equations(STEEL, corners)
    errors = []
    for count in (100, 400):
        state = point(STEEL)
        for strain in np.vstack([corners[1], np.linspace(corners[1], corners[2], count)]):
            state.commit(state.trial(0, ONE, strain[None]))
        found = 2 * STEEL.mu * corners[2] - state.plastic_stress(ONE)[0]
        errors.append(np.linalg.norm(found - stress) / np.linalg.norm(stress))
    assert errors[1] < 1e-3
    assert 3.5 < errors[0] / errors[1] < 4.5
    assert state.p(ONE)[0] == pytest.approx(p, 1e-3)
    assert state.after().totals()["dissipation"][0] == pytest.approx(dissipation, 1e-3)


def at(state, flow, name, strain, f=0.0):
    return state.after(flow).field(name, f, strain.copy)[0]


@given(materials() | st.just(HANDBOOK), st.integers(0, 1000), st.booleans())
def test_a_surface_point_meets_its_traction_and_is_a_solid_one(material, seed, plane_stress):
    rng, one = np.random.default_rng(seed), Materials.uniform(material, 1)
    normal = rng.normal(size=(1, 3)) * [1, 1, not plane_stress]
    normal /= np.linalg.norm(normal)
    elastic = 0.1 * material.sigma_y * rng.normal(size=(1, 6)) * [1, 1, *[not plane_stress] * 3, 1]
    skin = PlasticState(elastic, one, directions(normal, plane_stress))
    solid = point(material)
    for strain in 6 * material.sigma_y / material.E * rng.normal(size=(3, 1, 6)):
        strain[:, 3:5] *= not plane_stress
        flow = skin.trial(1, ONE, strain)
        stress, total = (at(skin, flow, name, strain, 1) for name in ("stress", "strain"))
        traction = tensors.to_matrix(stress - elastic[0]) @ normal[0]
        np.testing.assert_allclose([*traction, plane_stress * stress[2]], 0, atol=1e-7)
        same = solid.trial(0, ONE, total[None])
        assert_close(at(solid, same, "stress", total[None]), stress, 1e-6)
        skin.commit(flow), solid.commit(same)


@pytest.mark.parametrize("material", [STEEL, HANDBOOK])
def test_the_tangent_in_plane_stress(material):
    one, zz = Materials.uniform(material, 1), directions(np.zeros((1, 3)), True)
    state = PlasticState(np.zeros((1, 6)), one, zz)
    raw = np.array([[[4, -1, 0, 0, 0, 2.0]], [[1, 2, 0, 0, 0, -3]]]) / 1e3
    strain, change = (one.strain(released(one.stress(e), one, zz)) for e in raw)
    flow, ahead = (state.trial(0, ONE, strain + h * change) for h in (0, 1e-5))
    wanted = (ahead.plastic_stress - flow.plastic_stress) / 1e-5
    assert_close(plastic_stress_change(flow.tangent, change), wanted, 1e-3)
