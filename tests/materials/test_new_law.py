"""A law that the package does not know serves every method, once it is listed in `LAWS`.

The trial laws are written here alone, against `materials.law`. Their oracles are closed forms.
"""

import numpy as np
import pytest
from helpers import SWT, assert_close, bar, box, specimen

import fenicsplas as fp
from benchmarks.histories import reversals
from fenicsplas._core.jit import helper, inline
from fenicsplas._core.lanes import any_positive, by_precision, if_positive, sqrt
from fenicsplas.materials import law
from fenicsplas.materials.calibration import uniaxial_stress
from fenicsplas.materials.hardening import LAWS

pytestmark = pytest.mark.filterwarnings("ignore:plasticity is not confined")

MODULUS, GAIN, VISCOSITY, WEAKENING = range(law.OWN_PARAMETERS, law.OWN_PARAMETERS + 4)
LARGEST = law.OWN_VARIABLES
E, SIGMA_Y, C, SHARE = 2e5, 100.0, 2e4, 0.5


@inline
def _radius(parameters, state, temperature):
    heat = 1 - parameters[WEAKENING] * temperature
    return parameters[law.OWN_PARAMETERS + 4] * heat + parameters[GAIN] * state[LARGEST]


@helper
def _update(parameters, state, strain, stiffness, temperature, dt, increment):
    two_mu, kinematic = parameters[law.TWO_MU], parameters[MODULUS]
    radius, dq = _radius(parameters, state, temperature), 0 * strain[0]
    if parameters[VISCOSITY] > 0 and dt == 0:
        return law.ELASTIC
    hardening = two_mu * kinematic + (parameters[VISCOSITY] / dt if parameters[VISCOSITY] else 0.0)
    for iteration in range(50):
        square = falling = 0 * dq
        for c in range(5):
            inverse = 1 / (radius + (hardening + two_mu * stiffness[c]) * dq)
            n = (strain[c] - (stiffness[c] + kinematic) * state[law.PLASTIC_STRESS + c]) * inverse
            increment[law.CHANGE + c], increment[law.SKEW + c] = two_mu * dq * n, 0 * dq
            square += n * n
            falling += n * n * inverse * (hardening + two_mu * stiffness[c])
        excess = sqrt(square) - 1
        if not any_positive(if_positive(dq, abs(excess), excess) - by_precision(dq, 1e-10, 2e-5)):
            increment[law.DP] = dq * (1 / law.ROOT_3_2)
            increment[law.ALONG] = 0 * dq + two_mu / (two_mu + hardening)
            increment[law.ACROSS] = two_mu * dq / (radius + (hardening + two_mu) * dq)
            return law.FLOWED if iteration else law.ELASTIC
        dq = max(dq + excess * square / max(falling, 1e-30), 0.1 * dq)
    return law.FAILED


@helper
def _commit(parameters, state, temperature, dt, increment):
    state[law.ENERGY] += _radius(parameters, state, temperature) * law.ROOT_3_2 * increment[law.DP]
    square = 0 * increment[law.DP]
    for c in range(5):
        plastic_stress = state[law.PLASTIC_STRESS + c] + increment[law.CHANGE + c]
        square += plastic_stress * plastic_stress
    state[LARGEST] = max(state[LARGEST], sqrt(square))


class StrainMemory(law.Law):
    """Linear kinematic hardening, and a yield stress that remembers the largest plastic strain.

    That is the state variable. The yield stress grows by SHARE C times it, one increment late.
    """

    update, commit = staticmethod(_update), staticmethod(_commit)
    share, viscosity, weakening = SHARE, 0.0, 0.0

    def __init__(self, material):
        self.material, self.variables = material, {"largest_plastic_stress": 1}
        radius, kinematic = material.sigma_y / law.ROOT_3_2, material.C / (3 * material.mu)
        least_radius = radius / 2 if self.weakening else radius
        own = kinematic, self.share * kinematic, self.viscosity / 1.5, self.weakening, radius
        self.parameters = np.array([2 * material.mu, least_radius, *own])

    def back_stress(self, states):
        return self.parameters[MODULUS] * states[:, :5]

    def energies(self, states, p, energy):
        stored = self.parameters[MODULUS] * np.sum(states[:, :5] ** 2, axis=1) / 2
        return energy, energy + stored / self.parameters[law.TWO_MU]

    def monotonic_stress(self, p):
        return self.material.sigma_y + (1 + self.share) * self.material.C * p

    cyclic_stress = monotonic_stress


class WarmAndViscous(StrainMemory):
    """The overstress is 1e5 times the plastic strain rate, and 100 K take a fifth of the yield."""

    rate_dependent = temperature_dependent = True
    share, viscosity, weakening = 0.0, 1e5, 0.002


@pytest.fixture
def trial(monkeypatch):
    monkeypatch.setitem(LAWS, "trial", StrainMemory)
    return fp.Material(E, 0.3, SIGMA_Y, C=C, hardening="trial")


@pytest.fixture
def viscous(monkeypatch):
    monkeypatch.setitem(LAWS, "viscous", WarmAndViscous)
    return fp.Material(E, 0.3, SIGMA_Y, hardening="viscous", alpha=1e-5)


def tip_of_a_loop(amplitude, largest):
    """Return the stress at a strain amplitude, once the largest amplitude has been remembered."""
    remembered = (E * largest - SIGMA_Y) / (E + (1 + SHARE) * C)
    yield_stress = SIGMA_Y + SHARE * C * remembered
    return yield_stress + C * (E * amplitude - yield_stress) / (E + C)


def test_the_fit_integrates_it(trial):
    strain = np.append(np.linspace(0, 0.006, 2000), [-0.002, 0.002])
    assert uniaxial_stress(trial, strain)[-1] == pytest.approx(tip_of_a_loop(0.002, 0.006), 1e-4)


@pytest.mark.parametrize(
    ("method", "repeats", "response"),
    [
        ("reference", 1, "full_order"),
        ("equilibrated", 1, "reduced_basis"),
        ("equilibrated", 60, "hyper_reduction"),
    ],
)
def test_a_bar_remembers_its_largest_strain(comm, trial, method, repeats, response):
    load = fp.Load([6] + [-2, 2] * repeats)
    elastic = bar(comm, trial, cells=(1, 1, 1), ux=1e-3)
    corrector = fp.PlasticCorrector(elastic, trial, load, method, substeps=100)
    assert corrector.response.name == response
    assert_close(corrector.values("stress")[:, 0, 0], tip_of_a_loop(0.002, 0.006), 0.002)


def test_neubers_rule_holds_for_it(comm, trial):
    elastic = bar(comm, trial, cells=(1, 1, 1), ux=1e-3)
    corrector = fp.PlasticCorrector(elastic, trial, fp.Load([4, -2, 2]), "neuber")
    assert corrector.response.name == "multiaxial_notch"
    stress, strain = (
        np.diff([corrector.values(f"fatigue_{name}", step)[:, 0, 0] for step in (1, 2)], axis=0)
        for name in ("stress", "strain")
    )
    assert_close(stress * strain, (4e-3 * E) ** 2 / E, 1e-3)
    assert stress.min() > 2 * SIGMA_Y + C * (strain - stress / E).max() + 50
    with pytest.raises(fp.InputError, match="trial hardening has no closed form"):
        fp.correct([100.0], trial, fp.Load([1]))


def test_a_notch_under_a_long_history_agrees_with_the_reference(trial):
    load, settings = fp.Load(1.7 * reversals(60)).repeat(2), fp.Fatigue(**SWT, once=True)
    load = fp.Load(load.values)
    long, reference = (
        fp.PlasticCorrector(specimen("notched"), trial, load, method)
        for method in ("equilibrated", "reference")
    )
    assert long.response.name == "hyper_reduction"
    assert fp.compare(long, reference, ["p"])["p"].l2 < 0.04
    assert long.fatigue(settings).shortest == pytest.approx(
        reference.fatigue(settings).shortest, 0.02
    )


@pytest.mark.parametrize("method", ["reference", "equilibrated"])
def test_a_law_gets_the_time_of_a_hold_and_the_temperature(comm, viscous, method):
    """A warm bar is strained at once and held. Its overstress decays as exp(-E t / viscosity)."""
    rollers = [fp.Boundary(on={axis: 0}, **{f"u{axis}": 0}) for axis in "xyz"]
    loads = [
        fp.Boundary(on={"x": 1}, ux=3e-3, channel="pull"),
        fp.Boundary(temperature=100, channel="heat"),
    ]
    elastic = fp.solve_elastic(box(comm, (1, 1, 1)), viscous, rollers + loads)
    times = np.linspace(0, 1, 5)
    load = {"pull": fp.Load(np.ones(5), times), "heat": fp.Load.constant(1)}
    corrector = fp.PlasticCorrector(elastic, viscous, load, method, substeps=200)
    wanted = 80 + (E * 2e-3 - 80) * np.exp(-2 * times)
    assert_close(corrector.values("stress")[:, 0, 0], wanted[-1], 0.005)
    assert_close(corrector.probe([0.5, 0.5, 0.5]).stress[:, 0, 0], wanted, 0.003)

    with pytest.raises(fp.InputError, match="depends on the rate. Use the equilibrated or the ref"):
        fp.PlasticCorrector(elastic, viscous, load, "neuber")
