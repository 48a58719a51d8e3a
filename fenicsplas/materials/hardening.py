"""Closed forms of a hardening variable that obeys dh/dp = slope - rate h.

Over a plastic increment dp it moves from h to h + (slope - rate h) g(rate, dp). A Masing
back stress has the same slope at the start and the same bound, and is linear in between.
"""

import math

from fenicsplas._core.jit import inline

_SERIES_BELOW = 0.02


@inline
def _second_order(z: float) -> float:
    """(exp(-z) - 1 + z) / z^2 for small z, where that form cancels."""
    return 1 / 2 - z * (1 / 6 - z * (1 / 24 - z * (1 / 120 - z * (1 / 720 - z * (1 / 5040)))))


@inline
def growth(rate: float, dp: float) -> float:
    """G = (1 - exp(-rate dp)) / rate, which is dp when the rate is 0."""
    z = rate * dp
    if z < _SERIES_BELOW:
        return dp * (1 - z * _second_order(z))
    return (1 - math.exp(-z)) / rate


@inline
def growth_integral(rate: float, dp: float, g: float) -> float:
    """The integral of `growth` from 0 to dp, given its value g at dp."""
    z = rate * dp
    if z < _SERIES_BELOW:
        return dp * dp * _second_order(z)
    return (dp - g) / rate


@inline
def advance(slope: float, rate: float, h: float, dp: float) -> tuple[float, float, float]:
    """Return the change of h over dp, the integral of h, and its term of the dissipation.

    The paper's terms R^2 / 2Q and D X^2 / 2C are both rate h^2 / (2 slope). By the rate
    equation, that integrates to half of (integral of h) - (change of h^2) / (2 slope).
    """
    initial, g = slope - rate * h, growth(rate, dp)
    area, change = h * dp + initial * growth_integral(rate, dp, g), initial * g
    return change, area, (area - change * (2 * h + change) / (2 * slope)) / 2


@inline
def rising_part(slope: float, rate: float, h: float, dp: float) -> float:
    """Return how much of dp a Masing back stress rises over, before it meets slope / rate."""
    return dp if rate * (h + slope * dp) <= slope else max(1 / rate - h / slope, 0.0)


@inline
def advance_bounded(slope: float, rate: float, h: float, dp: float) -> tuple[float, float, float]:
    """Return what `advance` does for a Masing back stress, which dissipates on its bound only."""
    rising = rising_part(slope, rate, h, dp)
    change = slope * rising
    return change, h * dp + change * (dp - rising / 2), (h + change) * (dp - rising)
