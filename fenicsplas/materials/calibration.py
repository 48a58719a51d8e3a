"""Fit Voce and Chaboche constants to uniaxial tests."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import finite_array, whole_number
from fenicsplas._core.jit import kernel
from fenicsplas.errors import InputError, SolveError, warn
from fenicsplas.materials.hardening import growth
from fenicsplas.materials.material import Material, law_of

_STARTS = 12
_MAX_TERMS = 8
_STEEPEST = 1.45  # the fastest softening, over the shear modulus; `Material` refuses 1.5


def uniaxial_stress(material: Material, strain: ArrayLike) -> Floats:
    """Return the stress of a virgin bar along a history of its strain."""
    law, history = law_of(material), np.array(finite_array("strain", strain))
    return _bar(material.E, law.sigma_y, law.slope, law.rate, law.back_stresses, history)


@kernel
def _bar(
    E: float, sigma_y: float, slope: Floats, rate: Floats, backs: int, strain: Floats
) -> Floats:
    """Solve E (e - e_p) = X + d (sigma_y + R) at each strain, with the closed forms of `Law`."""
    stress, h, plastic, d = np.empty(len(strain)), np.zeros(len(slope)), 0.0, 1.0
    for k in range(len(strain)):
        trial = E * (strain[k] - plastic)
        if d * trial < h[:backs].sum():
            d, h[:backs] = -d, -h[:backs]
        excess, dp = d * trial - sigma_y - h.sum(), 0.0
        for _ in range(50 if excess > 0 else 0):
            residual, stiffness = excess - E * dp, E
            for i in range(len(h)):
                initial, g = slope[i] - rate[i] * h[i], growth(rate[i], dp)
                residual, stiffness = (
                    residual - initial * g,
                    stiffness + initial * (1 - rate[i] * g),
                )
            dp = max(dp + residual / max(stiffness, 0.1 * E), 0.0)
            if abs(residual) <= 1e-13 * sigma_y:
                break
        for i in range(len(h)):
            h[i] += (slope[i] - rate[i] * h[i]) * growth(rate[i], dp)
        plastic += d * dp
        stress[k] = E * (strain[k] - plastic)
    return stress


def elastic_slope(strain: Floats, stress: Floats) -> float:
    """Estimate Young's modulus as a steep secant over a fifth of the stress range."""
    level = np.round((stress - stress[0]) / (0.2 * np.abs(stress).max()))
    crossings = np.append(0, np.flatnonzero(np.diff(level)) + 1)
    rise, run = np.diff(stress[crossings]), np.diff(strain[crossings])
    steep = (rise * run > 0) & (np.abs(rise) > 0.05 * np.abs(stress).max())
    if not steep.any():
        raise InputError("the stress does not rise with the strain. Check the columns.")
    return float(np.percentile(rise[steep] / run[steep], 85))


def fit_material(
    records: Sequence[tuple[ArrayLike, ArrayLike]],
    *,
    back_stresses: int = 2,
    voce_terms: int = 1,
    nu: float = 0.3,
    E: float | None = None,
) -> Material:
    """Fit a material to uniaxial tests, by least squares on the stress of all samples.

    Args:
        records: Pairs of (strain, stress), each from the virgin state. Strain is a fraction.
        back_stresses: The number of Armstrong-Frederick terms.
        voce_terms: The number of isotropic terms.
        nu: Poisson's ratio, which such tests do not show.
        E: Young's modulus, if it is not to be fitted.

    Returns:
        The best material, with the root mean square error in stress as `fit_error`.

    Raises:
        InputError: If the records are too short, or show no plastic strain.

    Example:
        >>> strain = np.linspace(0, 0.01, 41)
        >>> stress = np.minimum(200e3 * strain, 247.5 + 2000 * strain)  # linear hardening
        >>> fitted = fp.fit_material([(strain, stress)], back_stresses=1, voce_terms=0)
        >>> print(f"E = {fitted.E:.0f}, sigma_y = {fitted.sigma_y:.0f}")
        E = 200000, sigma_y = 250
    """
    from scipy.optimize import least_squares

    backs, voces = (
        whole_number("back_stresses", back_stresses, 0),
        whole_number("voce_terms", voce_terms, 0),
    )
    if max(backs, voces) > _MAX_TERMS:
        raise InputError(f"at most {_MAX_TERMS} terms of each kind can be fitted.")
    Material(1.0 if E is None else E, nu, 1e-30)
    strains, stresses = _checked(records, 2 + 2 * (backs + voces))
    measured = np.concatenate(stresses)
    top, reach = np.abs(measured).max(), max(np.abs(strain).max() for strain in strains)
    modulus = E or float(np.median(list(map(elastic_slope, strains, stresses))))
    strains = [zeroed(*pair, modulus) for pair in zip(strains, stresses, strict=True)]
    if reach < 1.1 * top / modulus:
        raise InputError("the records show no plastic strain, so there is no hardening to fit.")

    def unpack(x: Floats) -> tuple[float, float, Floats, Floats]:
        """Return E, sigma_y, and the slopes and rates of `Law`, from the fit's unknowns.

        x holds the scaled logarithms of E, sigma_y, each rate and each C, then each Q over sigma_y.
        """
        sigma_y, rate = top * math.exp(x[1]), np.exp(x[2 : 2 + backs + voces])
        C, Q = np.split(x[2 + backs + voces :], [backs])
        slope = np.concatenate([modulus * np.exp(C), sigma_y * Q * rate[backs:]])
        young = E or modulus * math.exp(x[0])
        softening = -slope[slope < 0].sum() / (_STEEPEST * young / (2 + 2 * nu))
        return young, sigma_y, np.where(slope < 0, slope / max(softening, 1), slope), rate

    def misfit(x: Floats) -> Floats:
        return (
            np.concatenate([_bar(*unpack(x), backs, strain) for strain in strains]) - measured
        ) / top

    softest = -0.95 / max(voces, 1)
    lower = np.hstack(
        [-2, -5, np.full(backs + voces, -8), np.full(backs, -20), np.full(voces, softest)]
    )
    upper = np.hstack([2, 0.5, np.full(backs + voces, 12), np.full(backs, 5), np.full(voces, 50)])
    rng, best = np.random.default_rng(0), None
    for _ in range(_STARTS):
        recall = np.sort(rng.uniform(-2, 3.5, backs)) - math.log(reach)
        C = recall + math.log(0.3 * top / modulus / max(backs, 1))
        voce = rng.uniform(-4, 0, voces) - math.log(reach)
        start = np.hstack(
            [0, rng.uniform(-1.2, -0.3), recall, voce, C, rng.uniform(-0.05, 0.3, voces)]
        )
        start = np.clip(start, lower + 0.01, upper - 0.01)
        found = least_squares(misfit, start, bounds=(lower, upper), max_nfev=150, ftol=1e-10)
        best = found if best is None or found.cost < best.cost else best
    assert best is not None
    young, sigma_y, slope, rate = unpack(best.x)
    order, error = np.argsort(-rate[:backs]), float(top * np.sqrt(np.mean(best.fun**2)))
    terms = [
        values.tolist() if len(values) > 1 else float(values.sum())
        for values in ((slope / rate)[backs:], rate[backs:], slope[order], rate[order])
    ]
    try:
        return Material(young, nu, sigma_y, *terms, fit_error=error)
    except InputError as refusal:
        raise SolveError(
            f"the best fit is no material ({refusal}) Try fewer terms, or no Voce term."
        ) from refusal


def zeroed(strain: Floats, stress: Floats, E: float) -> Floats:
    """Take an extensometer's offset out of a record that starts at a low stress."""
    top, offset = np.abs(stress).max(), strain[0] - stress[0] / E
    if abs(stress[0]) > 0.25 * top or abs(offset) < 0.03 * top / E:
        return strain
    warn(
        f"a record starts with a strain of {strain[0]:.3g} at a stress of {stress[0]:.3g}. That is "
        f"taken for an offset of the extensometer, and {offset:.3g} is subtracted."
    )
    return strain - offset


def _checked(
    records: Sequence[tuple[ArrayLike, ArrayLike]], unknowns: int
) -> tuple[list[Floats], list[Floats]]:
    strains = [np.array(finite_array("strain", strain)) for strain, _ in records]
    stresses = [finite_array("stress", stress) for _, stress in records]
    for strain, stress in zip(strains, stresses, strict=True):
        if strain.ndim != 1 or strain.shape != stress.shape or not (strain.any() and stress.any()):
            raise InputError("each record needs a strain and a stress of one length, not all zero.")
    if sum(map(len, strains)) < 2 * unknowns:
        raise InputError(f"fitting {unknowns} constants needs {2 * unknowns} samples or more.")
    return strains, stresses
