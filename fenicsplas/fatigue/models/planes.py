"""The damage parameter and the life curve of each critical-plane model, as a table."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline, kernel
from fenicsplas.fatigue.curves import curve_of

if TYPE_CHECKING:
    from fenicsplas.fatigue.settings import Fatigue
    from fenicsplas.materials.material import Material

_LOG_REVERSALS = np.concatenate([np.arange(-12, 25, 0.1), np.arange(25, 93, 0.5)])
_SHIFT = 52 - 10  # so that an octave of the parameter has 1,024 entries
_USUAL_K = 0.6
_LEAST_SHARE = 0.1  # compression on a plane lowers the parameter to no less than this share


class PlaneModel(NamedTuple):
    """A critical-plane model: the weights of its damage parameter, and its life curve.

    The parameter is amplitude * (alone + with_stress * largest normal stress) + S * normal strain
    range. The amplitude is that of the counted strain.

    Attributes:
        in_shear: Whether the engineering shear strain is counted, or else the normal strain.
        first_bin: The table is indexed by the leading bits of the parameter as a float. These are
            the bits of its first entry, below which there is no damage.
        damage: The table of 1 / N.
    """

    in_shear: bool
    alone: float
    with_stress: float
    S: float
    first_bin: int
    damage: Floats


@lru_cache(maxsize=8)
def plane_model(settings: Fatigue, material: Material) -> PlaneModel:
    """Tabulate the model of some settings."""
    x, nu = _LOG_REVERSALS, material.nu
    curve = curve_of(settings, np.array(material.E), np.array(nu)).parameter(2 * np.exp(-x))
    if settings.model == "swt":
        return PlaneModel(False, 0.0, 1.0, 0.0, *_table(curve))
    if settings.model == "brown_miller":
        return PlaneModel(True, 1.0, 0.0, settings.S, *_table(curve))
    k = _USUAL_K if settings.k is None else settings.k
    weight = k / (settings.yield_strength or float(material.cyclic_stress(0.002)))
    if settings.k is None and not any((settings.tau_f, settings.b0, settings.gamma_f, settings.c0)):
        # Without shear constants, the curve is the parameter on the critical plane of an axial
        # test: its shear strain times the maximum over t of sin t (1 + q + q cos t).
        sigma_f, b, epsilon_f, c = settings.axial_curve
        stress = sigma_f * np.exp(b * x)
        shear = (1 + nu) * stress / material.E + 1.5 * epsilon_f * np.exp(c * x)
        q = weight * stress / 2
        cosine = 2 * q / (1 + q + np.sqrt((1 + q) ** 2 + 8 * q**2))
        curve = shear * np.sqrt(1 - cosine**2) * (1 + q + q * cosine)
    return PlaneModel(True, 1.0, weight, 0.0, *_table(curve))


def _table(curve: Floats) -> tuple[int, Floats]:
    """Invert a curve that is given at `_LOG_REVERSALS`."""
    first, last = np.maximum(curve[[-1, 0]], 1e-30 * curve[0]).view(np.int64) >> _SHIFT
    values = (np.arange(first + 1, last + 2) << _SHIFT).view(np.float64)
    reversals = np.interp(
        np.log(values), np.log(np.maximum(curve[::-1], 1e-300)), _LOG_REVERSALS[::-1]
    )
    return int(first + 1), 2 * np.exp(-reversals)


@inline
def loop_damage(model: PlaneModel, amplitude: float, low: float, high: float) -> float:
    """Return 1 / N, given the extremes of the normal stress; for Brown-Miller, of the strain."""
    factor = max(model.alone + model.with_stress * high, _LEAST_SHARE * model.alone)
    bits: Any = np.float64(amplitude * factor + model.S * (high - low)).view(np.int64)
    row, table = min((bits >> _SHIFT) - model.first_bin, len(model.damage) - 2), model.damage
    if row < 0:
        return 0.0
    share = (bits & ((1 << _SHIFT) - 1)) / (1 << _SHIFT)
    return float(table[row] + share * (table[row + 1] - table[row]))


@kernel
def damage_of_loops(model: PlaneModel, amplitude: Floats, low: Floats, high: Floats) -> Floats:
    """Return `loop_damage` for each of some loops."""
    damage = np.empty(len(amplitude))
    for k in range(len(damage)):
        damage[k] = loop_damage(model, amplitude[k], low[k], high[k])
    return damage


@kernel
def damage_in_tension(
    model: PlaneModel, samples: np.ndarray, cycles: Floats, least_stress: Floats
) -> Floats:
    """Return a bound on the damage of some loops on any plane, whatever their mean stress.

    Each loop gets the norm of its strain range, and each point its largest stress in tension.

    Args:
        model: A model without the term `S`.
        samples: The stress and strain of some points, at the two ends of each loop in turn.
        cycles: The cycles of each loop.
        least_stress: For each point, a stress that it reaches at some other time.
    """
    damage = np.zeros(len(samples))
    for point, ends in enumerate(samples):
        square = least_stress[point] ** 2
        for end in ends:
            norm = 0.0
            for c in range(6):
                norm += end[c] ** 2
            square = max(square, norm)
        stress = math.sqrt(square)
        for loop in range(len(cycles)):
            square = trace = 0.0
            for c in range(6):
                change = ends[2 * loop, 6 + c] - ends[2 * loop + 1, 6 + c]
                square += change * change
                trace += change if c < 3 else 0.0
            if model.in_shear:
                square = 2 * max(square - trace * trace / 3, 0.0)
            damage[point] += cycles[loop] * loop_damage(
                model, math.sqrt(square) / 2, stress, stress
            )
    return damage
