"""J2 plasticity with Voce isotropic and Armstrong-Frederick kinematic hardening."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import finite_number, positive_number
from fenicsplas.errors import InputError, check_choice
from fenicsplas.materials.power_law import fit_power_law

type Terms = float | Sequence[float]

# Tables 2 and 6 of Palchoudhary et al., in MPa. The authors' code takes nu = 0.3.
NAMED_MATERIALS: dict[str, dict[str, float]] = {
    "steel": {"E": 200e3, "nu": 0.3, "sigma_y": 100, "Q": 100, "b": 10, "C": 40e3, "D": 400},
    "AlSi7Mg0.3": {"E": 75500, "nu": 0.3, "sigma_y": 170, "Q": 20, "b": 19, "C": 127499, "D": 1334},
}


class Law(NamedTuple):
    """A material as the kernels see it.

    Along a branch every hardening variable obeys dh/dp = slope - rate h: a back stress with
    (slope, rate) = (C, D), and a Voce term with (Q b, b). The back stresses come first, and
    terms without effect are left out.
    """

    mu: float
    sigma_y: float
    slope: Floats
    rate: Floats
    back_stresses: int


@dataclass(frozen=True)
class Material:
    """An isotropic elasto-plastic material, in any consistent units.

    The yield condition is J(sigma - sum X) <= sigma_y + sum Q (1 - exp(-b p)), and each back
    stress obeys dX = 2/3 C d(eps_p) - D X dp. With no hardening it is perfectly plastic.

    Attributes:
        E: Young's modulus.
        nu: Poisson's ratio.
        sigma_y: Initial yield stress.
        Q: Saturation of each Voce term. A negative one softens.
        b: Rate of each Voce term.
        C: Initial modulus of each back stress.
        D: Recall of each back stress. Zero gives linear kinematic hardening.
        fit_error: For a material that was fitted: the largest relative error in stress against
            a Ramberg-Osgood curve, or the root mean square error in stress against test records.
    """

    E: float
    nu: float
    sigma_y: float
    Q: Terms = 0.0
    b: Terms = 0.0
    C: Terms = 0.0
    D: Terms = 0.0
    fit_error: float | None = field(default=None, compare=False, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        checked: dict[str, Terms] = {
            "E": positive_number("E", self.E),
            "nu": finite_number("nu", self.nu),
            "sigma_y": positive_number("sigma_y", self.sigma_y),
        }
        checked |= {name: _terms(name, getattr(self, name)) for name in ("Q", "b", "C", "D")}
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not -1 < self.nu < 0.5:
            raise InputError(f"nu must lie between -1 and 0.5, both excluded, not {self.nu:g}.")
        if self.sigma_y >= self.E:
            raise InputError(
                f"sigma_y = {self.sigma_y:g} is not below E = {self.E:g}. Give both in one unit."
            )
        self._check_hardening()

    def _check_hardening(self) -> None:
        for name in ("b", "C", "D"):
            if np.any(np.less(getattr(self, name), 0)):
                raise InputError(f"{name} must not be negative, but is {getattr(self, name)}.")
        _pairs("C", self.C, "D", self.D)
        Q, b = _pairs("Q", self.Q, "b", self.b)
        softening = (Q < 0) & (b > 0)
        if self.sigma_y + Q[softening].sum() <= 0:
            raise InputError(
                f"Q = {self.Q} softens the yield stress to zero or below. "
                f"The negative Q must add up to more than -sigma_y = {-self.sigma_y:g}."
            )
        if -(Q * b)[softening].sum() >= 1.5 * self.mu:
            raise InputError(
                f"Q = {self.Q} and b = {self.b} soften so fast that the response is not unique. "
                f"Keep -Q b below 1.5 times the shear modulus, {1.5 * self.mu:g}."
            )

    @classmethod
    def named(cls, name: str) -> "Material":
        """Return one of the paper's materials, in MPa: "steel" or "AlSi7Mg0.3"."""
        check_choice("material", name, NAMED_MATERIALS)
        return cls(**NAMED_MATERIALS[name])

    @classmethod
    def from_ramberg_osgood(
        cls,
        E: float,
        nu: float,
        K: float,
        n: float,
        *,
        curve: str = "cyclic",
        terms: int = 6,
        max_plastic_strain: float = 0.05,
    ) -> "Material":
        """Fit back stresses to stress = K (plastic strain)^n. `fit_error` holds the misfit.

        Args:
            E: Young's modulus.
            nu: Poisson's ratio.
            K: The strength coefficient.
            n: The hardening exponent, between 0 and 1.
            curve: "cyclic" fits the tips of stabilised loops, and "monotonic" first loading.
                With this hardening the two differ.
            terms: The number of back stresses.
            max_plastic_strain: The end of the fitted range, which starts at 1e-5.
        """
        sigma_y, C, D, error = fit_power_law(K, n, curve, terms, max_plastic_strain)
        return cls(E, nu, sigma_y, C=C, D=D, fit_error=error)

    def constants(self) -> dict[str, Terms]:
        """Return the keys of a case file's [material] table."""
        return {name: getattr(self, name) for name in ("E", "nu", "sigma_y", "Q", "b", "C", "D")}

    @property
    def mu(self) -> float:
        """The shear modulus."""
        return self.E / (2 * (1 + self.nu))

    @property
    def bulk_modulus(self) -> float:
        """The ratio of mean stress to volume strain."""
        return self.E / (3 * (1 - 2 * self.nu))

    def monotonic_stress(self, p: ArrayLike) -> Floats:
        """Return the uniaxial stress of first loading at the plastic strain `p`."""
        law, strain = law_of(self), np.asarray(p, dtype=np.float64)
        stress = np.full(strain.shape, self.sigma_y)
        for slope, rate in zip(law.slope, law.rate, strict=True):
            stress += slope * (-np.expm1(-rate * strain) / rate if rate else strain)
        return stress

    def cyclic_stress(self, amplitude: ArrayLike) -> Floats:
        """Return the stress amplitude of the stabilised loop of a plastic strain amplitude."""
        law, strain = law_of(self), np.asarray(amplitude, dtype=np.float64)
        n = law.back_stresses
        stress = np.full(strain.shape, self.sigma_y + np.sum(law.slope[n:] / law.rate[n:]))
        for slope, rate in zip(law.slope[:n], law.rate[:n], strict=True):
            stress += slope * (np.tanh(rate * strain) / rate if rate else strain)
        return stress


def law_of(material: Material) -> Law:
    """Lay a material out for the kernels."""
    if not isinstance(material, Material):
        raise InputError(f"material must be a fenicsplas.Material, not {type(material).__name__}.")
    C, D = _pairs("C", material.C, "D", material.D)
    Q, b = _pairs("Q", material.Q, "b", material.b)
    slope, rate = np.concatenate([C, Q * b]), np.concatenate([D, b])
    used = slope != 0
    return Law(material.mu, material.sigma_y, slope[used], rate[used], int(np.count_nonzero(C)))


def _terms(name: str, value: Terms) -> Terms:
    if isinstance(value, list | tuple) or np.ndim(value) == 1:
        return tuple(finite_number(name, entry) for entry in value)  # type: ignore[union-attr]
    return finite_number(name, value)


def _pairs(name: str, values: Terms, rate_name: str, rates: Terms) -> tuple[Floats, Floats]:
    """Match the moduli of a kind of hardening with their rates. A lone 0 serves every term."""
    first, second = np.atleast_1d(values), np.atleast_1d(rates)
    if rates == 0:
        second = np.zeros_like(first)
    if len(first) != len(second):
        raise InputError(
            f"{name} and {rate_name} need one entry per term, "
            f"but {name} has {len(first)} and {rate_name} has {len(second)}."
        )
    return first, second
