"""The hardening along one branch of a proportional load, in closed form, for the scalar notch rule.

There each hardening variable h obeys dh/dp = slope - rate h. Over a plastic increment dp it moves
to h + (slope - rate h) (1 - exp(-rate dp)) / rate. A Masing back stress has the same slope at the
start and the same bound, and is linear in between.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline
from fenicsplas._core.lanes import decay

if TYPE_CHECKING:
    from fenicsplas.materials.material import Material


class HardeningTerms(NamedTuple):
    """A material's constants as uniaxial hardening terms. Terms without effect are left out.

    Attributes:
        slope: C of each back stress, and then Q b of each Voce term.
        rate: D of each back stress, and then b of each Voce term.
        back_stresses: The number of back stresses.
        bounded: Whether dh/dp = slope until h = slope / rate, as under Masing hardening.
    """

    mu: float
    sigma_y: float
    slope: Floats
    rate: Floats
    back_stresses: int
    bounded: bool


def hardening_terms(material: Material, bounded: bool) -> HardeningTerms:
    """List the hardening terms of a material."""
    C, D = np.broadcast_arrays(np.atleast_1d(material.C), material.D)
    Q, b = np.broadcast_arrays(np.atleast_1d(material.Q), material.b)
    slope, rate = np.concatenate([C, Q * b]), np.concatenate([D, b])
    used, back_stresses = slope != 0, int(np.count_nonzero(C))
    return HardeningTerms(
        material.mu, material.sigma_y, slope[used], rate[used], back_stresses, bounded
    )


@inline
def _rising_part(slope: float, rate: float, h: float, dp: float) -> float:
    """Return how much of dp a Masing back stress rises over, before it meets slope / rate."""
    return dp if rate * (h + slope * dp) <= slope else max(1 / rate - h / slope, 0.0)


@inline
def flow_stress_rise(terms: HardeningTerms, h: Floats, dp: float) -> tuple[float, float, float]:
    """Return the rise of the flow stress over dp, its slope at the end, and its integral."""
    rise = slope = area = 0.0
    if terms.bounded:
        for i in range(len(h)):
            rising = _rising_part(terms.slope[i], terms.rate[i], h[i], dp)
            rise += terms.slope[i] * rising
            slope += terms.slope[i] if rising == dp else 0.0
            area += terms.slope[i] * rising * (dp - rising / 2)
        return rise, slope, area
    for i in range(len(h)):
        initial = terms.slope[i] - terms.rate[i] * h[i]
        left, mean, second = decay(terms.rate[i] * dp)
        rise += initial * mean * dp
        slope += initial * left
        area += initial * second * dp * dp
    return rise, slope, area


@inline
def advance_hardening(terms: HardeningTerms, h: Floats, dp: float) -> tuple[float, float]:
    """Advance the hardening variables, and return the dissipation and the plastic work.

    A Masing back stress dissipates only on its bound. For the others, see `Chaboche.energies`.
    """
    dissipation = work = terms.sigma_y * dp
    for i in range(len(h)):
        slope, rate = terms.slope[i], terms.rate[i]
        if terms.bounded:
            rising = _rising_part(slope, rate, h[i], dp)
            change = slope * rising
            area = h[i] * dp + change * (dp - rising / 2)
            dissipation += (h[i] + change) * (dp - rising)
        else:
            _, mean, second = decay(rate * dp)
            change = (slope - rate * h[i]) * mean * dp
            area = h[i] * dp + (slope - rate * h[i]) * second * dp * dp
            dissipation += (area - change * (2 * h[i] + change) / (2 * slope)) / 2
        h[i] += change
        work += area
    return dissipation, work
