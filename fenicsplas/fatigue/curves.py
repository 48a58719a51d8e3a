"""Life curves: a damage parameter as the sum of two powers of the reversals to failure."""

import math
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import kernel
from fenicsplas.fatigue.settings import Fatigue

_LONGEST = math.log(1e40)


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
        elastic, plastic = (1 + nu) * root + S * (1 - nu), 1.5 * root + S / 2
        return Curve(elastic * sigma_f / E, b, plastic * epsilon_f, c)
    if settings.model == "swt":
        return Curve(sigma_f**2 / E, 2 * b, sigma_f * epsilon_f, b + c)
    if settings.model == "morrow":
        return strain_life(settings, E)
    return Curve(0 * E, -1.0, settings.w_f or 0.0, settings.d or 0.0)


@kernel
def _damage(curve: Curve, parameter: Floats) -> Floats:
    """Newton's method on x = log 2N. The log of the curve is convex, so it cannot overshoot."""
    damage = np.zeros(len(parameter))
    for point, value in enumerate(parameter):
        if not value > 0:
            continue
        elastic, plastic = curve.elastic[point] / value, curve.plastic / value
        x = -math.log(plastic) / curve.second
        if elastic > 0:
            x = max(x, -math.log(elastic) / curve.first)
        if x > _LONGEST:
            continue
        for _ in range(50):
            a, b = elastic * math.exp(curve.first * x), plastic * math.exp(curve.second * x)
            step = -math.log(a + b) * (a + b) / (curve.first * a + curve.second * b)
            x += step
            if step < 1e-6:
                break
        damage[point] = 2 * math.exp(min(-x, _LONGEST))
    return damage
