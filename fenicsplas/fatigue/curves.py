"""Life curves: a damage parameter as the sum of two powers of the reversals to failure."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline, kernel

if TYPE_CHECKING:
    from fenicsplas.fatigue.settings import Fatigue

LONGEST = math.log(1e40)
"""The logarithm of the reversals beyond which a loop does no damage."""


class Curve(NamedTuple):
    """parameter = elastic (2N)^first + plastic (2N)^second, with `elastic` given per point."""

    elastic: Floats
    first: float
    plastic: float
    second: float

    def damage(self, parameter: Floats) -> Floats:
        """Return the damage of one cycle, 1 / N, at a value of the damage parameter."""
        return _damage(self, parameter)

    def parameter(self, damage: Floats) -> Floats:
        """Invert `damage`."""
        half = damage / 2
        return self.elastic * half**-self.first + self.plastic * half**-self.second


def strain_life(settings: Fatigue, E: Floats) -> Curve:
    """Return the Coffin-Manson-Basquin curve, whose parameter is a bar's strain amplitude."""
    sigma_f, b, epsilon_f, c = settings.axial_curve
    return Curve(sigma_f / E, b, epsilon_f, c)


def curve_of(settings: Fatigue, E: Floats, nu: Floats) -> Curve:
    """Return the model's curve without mean stress, for the elastic constants of each point."""
    sigma_f, b, epsilon_f, c = settings.axial_curve
    if settings.model == "fatemi_socie":
        tau_f, b0, gamma_f, c0 = settings.shear_curve
        return Curve(2 * (1 + nu) * tau_f / E, b0, gamma_f, c0)
    if settings.model == "brown_miller":  # the parameter on a bar's worst plane, over its strain
        S, root = settings.S, math.hypot(1, settings.S)
        elastic = (1 + nu) * root + S * (1 - nu)
        plastic = 1.5 * root + S / 2
        return Curve(elastic * sigma_f / E, b, plastic * epsilon_f, c)
    if settings.model == "swt":
        return Curve(sigma_f**2 / E, 2 * b, sigma_f * epsilon_f, b + c)
    if settings.model == "morrow":
        return strain_life(settings, E)
    return Curve(0 * E, -1.0, settings.w_f or 0.0, settings.d or 0.0)


@inline
def log_reversals(curve: Curve, elastic: float, parameter: float, guess: float) -> float:
    """Return log 2N at a positive parameter, given one point's `Curve.elastic`.

    The logarithm of the curve is convex in log 2N, so Newton's method converges from any guess.
    With NaN for a guess, it starts from the larger of the two terms alone.
    """
    elastic, plastic, x = elastic / parameter, curve.plastic / parameter, guess
    if not x <= LONGEST:
        x = -math.log(plastic) / curve.second
        if elastic > 0:
            x = max(x, -math.log(elastic) / curve.first)
    for _ in range(50):
        if x > LONGEST:
            break
        a, b = elastic * math.exp(curve.first * x), plastic * math.exp(curve.second * x)
        step = -math.log(a + b) * (a + b) / (curve.first * a + curve.second * b)
        x += step
        if abs(step) < 1e-4:  # the error that is left is about its square
            break
    return x


@kernel
def _damage(curve: Curve, parameter: Floats) -> Floats:
    damage = np.zeros(len(parameter))
    for point, value in enumerate(parameter):
        if value > 0:
            x = log_reversals(curve, curve.elastic[point], value, math.nan)
            if x <= LONGEST:
                damage[point] = 2 * math.exp(min(-x, LONGEST))
    return damage
