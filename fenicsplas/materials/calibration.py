"""Fit Voce and Chaboche constants to uniaxial tests."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import finite_array, whole_number
from fenicsplas.errors import InputError, SolveError, warn
from fenicsplas.materials.material import Material, law_of
from fenicsplas.materials.uniaxial import bar_stress

_STARTS = 12
_MAX_TERMS = 8
_STEEPEST = 1.45  # the fastest softening, over the shear modulus; `Material` refuses 1.5


def uniaxial_stress(material: Material, strain: ArrayLike) -> Floats:
    """Return the stress of a virgin bar along a history of its strain."""
    stress = bar_stress(law_of(material), material.E, np.array(finite_array("strain", strain)))
    if np.isnan(stress).any():
        raise SolveError(f"a bar of {material} has no solution along this strain.")
    return stress


class _Candidate(Material):
    """A material that the fit tries on its way. Its constants are not checked."""

    def __post_init__(self) -> None:
        pass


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

    kinematic = whole_number("back_stresses", back_stresses, 0)
    isotropic = whole_number("voce_terms", voce_terms, 0)
    if max(kinematic, isotropic) > _MAX_TERMS:
        raise InputError(f"at most {_MAX_TERMS} terms of each kind can be fitted.")
    Material(1.0 if E is None else E, nu, 1e-30)  # refuses a wrong E or nu
    strains, stresses = _checked(records, 2 + 2 * (kinematic + isotropic))
    measured = np.concatenate(stresses)
    top_stress = np.abs(measured).max()
    top_strain = max(np.abs(strain).max() for strain in strains)
    modulus = E or float(np.median(list(map(elastic_slope, strains, stresses))))
    strains = [zeroed(*record, modulus) for record in zip(strains, stresses, strict=True)]
    if top_strain < 1.1 * top_stress / modulus:
        raise InputError("the records show no plastic strain, so there is no hardening to fit.")
    unknowns = _Unknowns(kinematic, isotropic, top_stress, top_strain, modulus, E, nu)

    def misfit(x: Floats) -> Floats:
        candidate = unknowns.material(x)
        law = law_of(candidate)
        computed = np.concatenate([bar_stress(law, candidate.E, strain) for strain in strains])
        return (np.nan_to_num(computed) - measured) / top_stress

    rng = np.random.default_rng(0)
    fits = [
        least_squares(misfit, unknowns.start(rng), bounds=unknowns.bounds, max_nfev=150, ftol=1e-10)
        for _ in range(_STARTS)
    ]
    best = min(fits, key=lambda fit: fit.cost)
    fitted = unknowns.material(best.x)
    order = np.argsort(np.negative(fitted.D))
    try:
        return Material(
            fitted.E,
            nu,
            fitted.sigma_y,
            Q=_number_or_list(fitted.Q),
            b=_number_or_list(fitted.b),
            C=_number_or_list(np.take(fitted.C, order)),
            D=_number_or_list(np.take(fitted.D, order)),
            fit_error=float(top_stress * np.sqrt(np.mean(best.fun**2))),
        )
    except InputError as refusal:
        raise SolveError(
            f"the best fit is no material ({refusal}) Try fewer terms, or no Voce term."
        ) from refusal


def _number_or_list(terms: ArrayLike) -> float | list[float]:
    values = np.asarray(terms)
    return values.tolist() if len(values) > 1 else float(values.sum())


@dataclass(frozen=True)
class _Unknowns:
    """The unknowns of a fit, scaled by the records to be of order 1.

    They are the logarithms of E, sigma_y, each D, each b and each C, and then each Q over sigma_y.

    Attributes:
        modulus: The elastic slope of the records.
        E: Young's modulus, if it is not to be fitted.
    """

    back_stresses: int
    voce_terms: int
    top_stress: float
    top_strain: float
    modulus: float
    E: float | None
    nu: float

    def material(self, x: Floats) -> Material:
        """Return the material that some unknowns stand for."""
        sizes = [2, self.back_stresses, self.voce_terms, self.back_stresses]
        (log_E, log_yield), log_D, log_b, log_C, relative_Q = np.split(x, np.cumsum(sizes))
        E = self.E or self.modulus * math.exp(log_E)
        sigma_y = self.top_stress * math.exp(log_yield)
        Q, b = sigma_y * relative_Q, np.exp(log_b)
        softening = -(Q * b)[Q < 0].sum() / (_STEEPEST * E / (2 + 2 * self.nu))
        Q = np.where(Q < 0, Q / max(softening, 1), Q)
        C, D = self.modulus * np.exp(log_C), np.exp(log_D)
        return _Candidate(E, self.nu, sigma_y, Q.tolist(), b.tolist(), C.tolist(), D.tolist())

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lower and the upper bounds. Softening stops short of a zero yield stress."""
        counts = [1, 1, self.back_stresses + self.voce_terms, self.back_stresses, self.voce_terms]
        softest = -0.95 / max(self.voce_terms, 1)
        return np.repeat([-2, -5, -8, -20, softest], counts), np.repeat([2, 0.5, 12, 5, 50], counts)

    def start(self, rng: np.random.Generator) -> Floats:
        """Draw a first guess, with rates that saturate within the records' strain."""
        log_D = np.sort(rng.uniform(-2, 3.5, self.back_stresses)) - math.log(self.top_strain)
        saturation = 0.3 * self.top_stress / max(self.back_stresses, 1)
        log_C = log_D + math.log(saturation / self.modulus)
        log_b = rng.uniform(-4, 0, self.voce_terms) - math.log(self.top_strain)
        log_yield = rng.uniform(-1.2, -0.3)
        relative_Q = rng.uniform(-0.05, 0.3, self.voce_terms)
        lower, upper = self.bounds
        guess = np.hstack([0, log_yield, log_D, log_b, log_C, relative_Q])
        return np.clip(guess, lower + 0.01, upper - 0.01)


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
