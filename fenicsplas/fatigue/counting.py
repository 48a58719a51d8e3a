"""Rainflow counting in a kernel, with the extremes of a second signal within each loop."""

import math

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline, kernel

FIRST, SECOND, CYCLES, LOW, HIGH = range(5)
"""The columns of a loop: the rows of its two ends, 1 or 1/2, and the second signal's extremes."""


@inline
def count(x: Floats, other: Floats, closed: bool, stack: Floats, loops: Floats) -> int:
    """Fill `loops`, and return their number. A loop lasts from its first end until it closes.

    Args:
        x: The signal whose cycles are counted.
        other: A second signal, such as the normal stress, whose extremes in each loop are kept.
        closed: Whether the history repeats. If not, what stays open counts as half cycles.
        stack: Work array, with a row for each open reversal: its step, the extremes of `other`
            since then, and x.
        loops: Output array, with room for one loop per step.
    """
    n, start, found, top = len(x), 0, 0, 0
    for i in range(n if closed else 0):
        start = i if x[i] > x[start] else start
    # The top of the stack is kept in c, low and high; `level` is where its loop would close.
    last, c, low, high, level = start, x[start], other[start], other[start], math.nan
    stack[0, 0], stack[0, 3], before = start, c, c
    for step in range(1, n + closed):
        i = start + step - n if start + step >= n else start + step
        now = x[i]
        if (now - before) * (before - c) < 0:
            stack[top, 1], stack[top, 2], top = low, high, top + 1
            stack[top, 0], stack[top, 3], c, low, high = (
                last,
                before,
                before,
                other[last],
                other[last],
            )
            level = _closing(stack, top)
        while abs(now - c) >= abs(level - c):
            share = (level - before) / (now - before) if now != before else 0.0
            there = other[last] + share * (other[i] - other[last])
            low, high = min(stack[top - 1, 1], low, there), max(stack[top - 1, 2], high, there)
            _put(loops, found, stack[top - 1, 0], stack[top, 0], 1.0, low, high)
            found, top = found + 1, top - 2
            low, high = min(stack[top, 1], low), max(stack[top, 2], high)
            c, level = stack[top, 3], _closing(stack, top)
        low, high, last, before = min(low, other[i]), max(high, other[i]), i, now
    stack[top, 1], stack[top, 2] = low, high
    if closed:  # what is left is the largest loop
        low, high = min(stack[0, 1], stack[top, 1]), max(stack[0, 2], stack[top, 2])
        _put(loops, found, stack[0, 0], stack[top, 0], 1.0, low, high)
        return found + (top > 0)
    for k in range(top + 1):
        end = stack[k + 1, 0] if k < top else float(last)
        _put(loops, found + k, stack[k, 0], end, 0.5, stack[k, 1], stack[k, 2])
    return found + top + 1


@inline
def _closing(stack: Floats, top: int) -> float:
    """Return the value at which the last two reversals close a loop, or NaN if they cannot."""
    if top < 2:
        return math.nan
    a, b, c = stack[top - 2, 3], stack[top - 1, 3], stack[top, 3]
    return b if abs(a - b) >= abs(b - c) else math.nan


@inline
def _put(loops: Floats, k: int, a: float, b: float, cycles: float, low: float, high: float) -> None:
    loops[k, FIRST], loops[k, SECOND], loops[k, CYCLES] = a, b, cycles
    loops[k, LOW], loops[k, HIGH] = low, high


@kernel
def loops_by_point(x: Floats, closed: bool) -> Floats:
    """Count each row of x. Return rows of point, first step, second step and cycles."""
    steps, total = x.shape[1], 0
    stack, loops, out = np.empty((steps + 2, 4)), np.empty((steps + 2, 5)), np.empty((x.size, 4))
    for point in range(len(x)):
        for k in range(count(x[point], x[point], closed, stack, loops)):
            out[total, 0] = point
            for column in range(3):
                out[total, 1 + column] = loops[k, column]
            total += 1
    return out[:total]


@kernel
def loops_with_extremes(x: Floats, other: Floats, closed: bool) -> Floats:
    """Return the loops of one signal, as `count` fills them."""
    stack, loops = np.empty((len(x) + 2, 4)), np.empty((len(x) + 2, 5))
    return loops[: count(x, other, closed, stack, loops)]
