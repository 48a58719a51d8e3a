"""Masing hardening on tensors: the overlay model of Besseling and Iwan.

The material is a mix of perfectly plastic fractions that share the total strain. With e the
strain deviator in stress units, 2 mu dev(eps), fraction j of share w_j has the stress e - r_j,
whose von Mises norm is at most k_j. Each update is a projection on a ball, and

    relaxation = sum w_j r_j,        back stress = r_0 - relaxation.

On a proportional path that is exactly the model of back stresses that are linear up to a bound
(Ohno and Wang's first), which the scalar rules use. Unlike that one, it needs no iteration.
"""

import math

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline
from fenicsplas.materials.material import Law


def fractions(law: Law) -> tuple[Floats, Floats]:
    """Return the share and the yield stress of each fraction, by rising yield stress."""
    knees = np.unique(np.append(0, 1 / law.rate[law.rate > 0]))
    ends = 1 / np.maximum(law.rate, 1e-300)
    stress = law.sigma_y + np.minimum(knees[:, None], ends) @ law.slope
    modulus = (knees[:, None] < ends) @ law.slope
    return np.diff(3 * law.mu / (3 * law.mu + modulus), prepend=0), stress + 3 * law.mu * knees


@inline
def _overshoot(limit: float, e: Floats, r: Floats) -> tuple[float, bool]:
    """Return the share of a fraction's trial stress beyond its ball, and whether it is virgin."""
    square = moved = 0.0
    for c in range(6):
        square, moved = square + (e[c] - r[c]) ** 2, moved + abs(r[c])
    beyond = 1.5 * square > limit * limit * (1 + 2e-10)
    return 1 - limit / math.sqrt(1.5 * square) if beyond else 0.0, moved == 0


@inline
def try_strain(
    shares: Floats, limits: Floats, r: Floats, e: Floats, change: Floats
) -> tuple[float, float]:
    """Fill `change` with the change of relaxation; return its tangent along and across the flow.

    The fractions flow in directions that differ a little, and the tangent refers to the mean one.
    """
    change[:] = 0.0
    flowing = across = 0.0
    for j in range(len(shares)):
        beyond, virgin = _overshoot(limits[j], e, r[j])
        if beyond > 0:
            flowing, across = flowing + shares[j], across + shares[j] * beyond
            for c in range(6):
                change[c] += shares[j] * beyond * (e[c] - r[j, c])
        elif virgin:  # then no stronger fraction has yielded either
            break
    return flowing, across


@inline
def accept_strain(shares: Floats, limits: Floats, r: Floats, e: Floats) -> tuple[float, float]:
    """Advance the fractions. Return, times 2 mu, the dissipation and the rise of sum w r.r / 2."""
    dissipation = stored = 0.0
    for j in range(len(shares)):
        beyond, virgin = _overshoot(limits[j], e, r[j])
        if beyond > 0:
            dissipation += shares[j] * limits[j] ** 2 / 1.5 * beyond / (1 - beyond)
            for c in range(6):
                step = beyond * (e[c] - r[j, c])
                stored += shares[j] * step * (r[j, c] + step / 2)
                r[j, c] += step
        elif virgin:
            break
    return dissipation, stored
