"""The damage of loops that are given by the stress and the strain at their two ends.

That serves the models of Smith, Watson and Topper, of Morrow, and of the dissipated energy.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import inline, kernel
from fenicsplas.fatigue.curves import LONGEST, Curve, curve_of, log_reversals
from fenicsplas.fatigue.models.swt import swt_parameter

if TYPE_CHECKING:
    from fenicsplas.fatigue.settings import Fatigue
    from fenicsplas.materials.assignment import Materials

_MODELS = ("swt", "morrow", "dissipation")
_SWT, _MORROW, _DISSIPATION = range(3)


class WeightedLoops(NamedTuple):
    """Some loops. They are summed fastest in the order of their ranges.

    Attributes:
        ends: The steps of each loop's two ends, with shape (loops, 2).
        cycles: How often each comes.
        written_cycles: The same, without the repeats of a duty cycle that are not written out.
    """

    ends: Ints
    cycles: Floats
    written_cycles: Floats

    @classmethod
    def in_pairs(cls, cycles: Floats, written_cycles: Floats) -> WeightedLoops:
        """Make the loops of steps that come in pairs: both ends of each loop in turn."""
        return cls(np.arange(2 * len(cycles)).reshape(-1, 2), cycles, written_cycles)

    def at(self, loops: Ints | slice) -> WeightedLoops:
        """Return some of the loops."""
        return WeightedLoops(self.ends[loops], self.cycles[loops], self.written_cycles[loops])


def sum_loops(
    samples: np.ndarray, loops: WeightedLoops, materials: Materials, settings: Fatigue
) -> Floats:
    """Return two sums for each point, which add up over loops and go into `damage_of_sums`.

    The first is the damage. For the dissipation model it is only relative, since it comes from an
    estimate of each loop's area. The second is the sum of those areas.

    Args:
        samples: As in `Histories`.
        loops: The loops, which are the same at all these points.
        materials: The material of each point.
        settings: The life model.
    """
    E, nu = (np.array(materials.constant(name)) for name in ("E", "nu"))
    return _sum_loops(
        samples, loops, _MODELS.index(settings.model), curve_of(settings, E, nu), E, nu
    )


def damage_of_sums(sums: Floats, energy: Floats, settings: Fatigue) -> Floats:
    """Return the damage of a period, from `sum_loops` over all its loops.

    The dissipation model shares the period's true `energy` among the loops by their areas.
    """
    if settings.model != "dissipation":
        return sums[:, 0].copy()
    relative, area = sums.T
    curve = curve_of(settings, np.ones(len(energy)), np.zeros(len(energy)))
    return curve.damage(energy) * relative / np.maximum(area ** (-1 / curve.second), 1e-300)


@inline
def _amplitudes(a: Floats, b: Floats, two_mu: float) -> tuple[float, float]:
    """Return the von Mises amplitudes of the stress and the plastic strain between two ends."""
    stress = plastic = 0.0
    for c in range(6):
        other = (c + 1) % 3
        stress_range, strain_range = float(a[c]) - b[c], float(a[6 + c]) - b[6 + c]
        if c < 3:
            stress_range -= float(a[other]) - b[other]
            strain_range -= float(a[6 + other]) - b[6 + other]
        weight = 0.5 if c < 3 else 1.5
        stress += weight * stress_range**2
        plastic += weight * (strain_range - stress_range / two_mu) ** 2
    return math.sqrt(stress) / 2, math.sqrt(plastic) / 3


@kernel
def _sum_loops(
    samples: np.ndarray, loops: WeightedLoops, model: int, curve: Curve, E: Floats, nu: Floats
) -> Floats:
    sums, matrix, axes = np.zeros((len(samples), 2)), np.empty((3, 3)), np.empty((3, 3))
    for point in range(len(samples)):
        x = math.nan  # each loop starts from the life and the axes of the one before
        for loop in range(len(loops.cycles)):
            a, b = samples[point, loops.ends[loop, 0]], samples[point, loops.ends[loop, 1]]
            elastic = curve.elastic[point]
            if model == _SWT:
                parameter = swt_parameter(a, b, matrix, axes, loop > 0)
            else:
                stress, plastic = _amplitudes(a, b, E[point] / (1 + nu[point]))
                if model == _DISSIPATION:
                    area = stress * plastic / curve.plastic
                    sums[point, 0] += loops.cycles[loop] * area ** (-1 / curve.second)
                    sums[point, 1] += loops.written_cycles[loop] * area
                    continue
                mean = (a[0] + a[1] + a[2] + b[0] + b[1] + b[2]) / 2  # the trace, as in a bar
                elastic = max(elastic - mean / E[point], 0.0)
                parameter = stress / E[point] + plastic
            if parameter > 0:
                x = log_reversals(curve, elastic, parameter, x)
                if x <= LONGEST:
                    sums[point, 0] += loops.cycles[loop] * 2 * math.exp(min(-x, LONGEST))
    return sums
