"""Rainflow counting, after ASTM E1049. One load factor is counted once for all points."""

import itertools
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.loading.history import VIRGIN, LoadPath
from fenicsplas.loading.load import Load


class Loops(NamedTuple):
    """The loops that `rainflow` has counted, with one entry for each.

    Attributes:
        first: The index in the history of the loop's first end.
        second: The index of its second end.
        cycles: 1 for a closed loop, and 0.5 for a half cycle.

    Example:
        >>> history = np.array([0, 5, 1, 3, -5])
        >>> loops = fp.rainflow(history, repeating=True)
        >>> print(abs(history[loops.first] - history[loops.second]))  # the ranges
        [ 2 10]
    """

    first: Ints
    second: Ints
    cycles: Floats


def rainflow(values: ArrayLike, *, repeating: bool = False) -> Loops:
    """Count the cycles of a history by the rainflow method of ASTM E1049. Rank-local.

    Args:
        values: The history, of shape (steps,).
        repeating: Whether its end joins its start. Every loop then closes.

    Returns:
        The two ends of each loop, and whether it is a whole or a half cycle.

    Example:
        >>> print(fp.rainflow([-2, 1, -3, 5, -1, 3, -4, 4, -2]).cycles)
        [0.5 0.5 1.  0.5 0.5 0.5 0.5]
    """
    history = np.asarray(values, dtype=np.float64)
    order = np.arange(len(history))
    if repeating and len(history):
        largest = len(history) - 1 - np.argmax(np.abs(history[::-1]))
        order = np.append(np.roll(order, -largest), largest)
    loops: list[tuple[int, int, float]] = []
    stack: list[int] = []
    for index in _reversals(history, order).tolist():
        stack.append(index)
        while len(stack) > 2:
            a, b, c = history[stack[-3:]]
            if abs(c - b) < abs(b - a):
                break
            if len(stack) == 3 and not repeating:
                loops.append((stack.pop(0), stack[0], 0.5))
            else:
                loops.append((stack.pop(-3), stack.pop(-2), 1.0))
    loops += [(a, b, 0.5) for a, b in itertools.pairwise(stack)]
    first, second, cycles = np.reshape(loops, (-1, 3)).T
    return Loops(first.astype(int), second.astype(int), cycles)


def _reversals(history: Floats, order: Ints) -> Ints:
    """Keep the ends and the turning points. Of equal neighbours, the latest in time stays."""
    starts = np.flatnonzero(np.diff(history[order], prepend=np.nan) != 0)
    kept = np.maximum.reduceat(order, starts) if len(order) else order
    rising = np.diff(history[kept]) > 0
    turning = np.ones(len(kept), dtype=bool)
    turning[1:-1] = rising[1:] != rising[:-1]
    return kept[turning]


def counted_span(load: LoadPath, once: bool) -> tuple[int, int]:
    """Return the steps after and up to which damage is counted."""
    return (VIRGIN, len(load) - 1) if once else load.period()


def loops_of(load: Load, once: bool = False, extra: bool = True) -> Loops:
    """Return the rainflow loops of a load, with their ends as steps of the load.

    Args:
        load: The history.
        once: Whether to count all of it from the virgin state, or else its last period, closed.
        extra: Whether to append the loops of the passes that a duty cycle does not write out.
    """
    start, end = counted_span(load, once)
    spans = [(start, end, 1.0)]
    if extra:
        spans += load.extra_passes(start)
    peaks, by_span = load.select("peaks"), []
    for number, (before, last, repeats) in enumerate(spans):
        repeating = number > 0 or not once
        first = before + 1 if repeating else before
        steps = np.union1d(peaks[(peaks > before) & (peaks < last)], [first, last])
        a, b, cycles = rainflow(np.where(steps < 0, 0, load.values[steps]), repeating=repeating)
        by_span.append(Loops(steps[a], steps[b], repeats * cycles))
    return Loops(*map(np.concatenate, zip(*by_span, strict=True)))
