"""Rainflow counting, after ASTM E1049. The load is proportional, so it is counted once."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.loading.channels import swing
from fenicsplas.loading.path import LoadPath


class Loops(NamedTuple):
    """The indices of the two ends of each loop, and its cycles: 1, or 1/2."""

    first: Ints
    second: Ints
    cycles: Floats


def rainflow(values: ArrayLike, *, repeating: bool = False) -> Loops:
    """Count the cycles of a history.

    Args:
        values: The history.
        repeating: Whether its end joins its start. Every loop then closes.
    """
    history = np.asarray(values, dtype=np.float64)
    order = np.arange(len(history))
    if repeating and len(history):
        largest = len(history) - 1 - np.argmax(np.abs(history[::-1]))
        order = np.append(np.roll(order, -largest), largest)
    found: list[tuple[int, int, float]] = []
    stack: list[int] = []
    for index in _reversals(history, order).tolist():
        stack.append(index)
        while len(stack) > 2:
            a, b, c = history[stack[-3:]]
            if abs(c - b) < abs(b - a):
                break
            if len(stack) == 3 and not repeating:
                found.append((stack.pop(0), stack[0], 0.5))
            else:
                found.append((stack.pop(-3), stack.pop(-2), 1.0))
    found += [(a, b, 0.5) for a, b in itertools.pairwise(stack)]
    first, second, count = np.reshape(found, (-1, 3)).T
    return Loops(first.astype(int), second.astype(int), count)


def _reversals(history: Floats, order: Ints) -> Ints:
    """Keep the ends and the turning points. Of equal neighbours, the latest in time stays."""
    starts = np.flatnonzero(np.diff(history[order], prepend=np.nan) != 0)
    kept = np.maximum.reduceat(order, starts) if len(order) else order
    rising = np.diff(history[kept]) > 0
    turning = np.ones(len(kept), dtype=bool)
    turning[1:-1] = rising[1:] != rising[:-1]
    return kept[turning]


def loops_of(load: LoadPath) -> Loops:
    """Return the closed loops of the load's last period, by their steps."""
    start, end = load.period()
    peaks = load.select("peaks")
    steps = np.union1d(peaks[peaks > start], [start + 1, end])
    first, second, count = rainflow(swing(load)[steps], repeating=True)
    return Loops(steps[first], steps[second], count)
