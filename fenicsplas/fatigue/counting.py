"""Rainflow counting in a kernel, with the extremes of a second signal within each loop."""

import math

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline, kernel

FIRST, SECOND, CYCLES, LOW, HIGH = range(5)
"""The columns of a loop: the rows of its two ends, 1 or 1/2, and the second signal's extremes."""
_STEP, _LOWEST, _HIGHEST, _VALUE = range(4)  # the columns of the stack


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
    n, start, counted, top = len(x), 0, 0, 0
    if closed:
        for i in range(n):
            if x[i] > x[start]:
                start = i
    # The top of the stack is kept in `origin`, `low` and `high`. Its loop would close at `level`.
    origin, low, high, level = x[start], other[start], other[start], math.nan
    last, before = start, origin
    stack[0, _STEP], stack[0, _VALUE] = start, origin
    for step in range(1, n + 1 if closed else n):
        i = start + step - n if start + step >= n else start + step
        now = x[i]
        if (now - before) * (before - origin) < 0:
            stack[top, _LOWEST], stack[top, _HIGHEST] = low, high
            top += 1
            stack[top, _STEP], stack[top, _VALUE] = last, before
            origin, low, high, level = before, other[last], other[last], _closing(stack, top)
        while abs(now - origin) >= abs(level - origin):
            share = (level - before) / (now - before) if now != before else 0.0
            at_closing = other[last] + share * (other[i] - other[last])
            low = min(stack[top - 1, _LOWEST], low, at_closing)
            high = max(stack[top - 1, _HIGHEST], high, at_closing)
            _put(loops, counted, stack[top - 1, _STEP], stack[top, _STEP], 1.0, low, high)
            counted += 1
            top -= 2
            low, high = min(stack[top, _LOWEST], low), max(stack[top, _HIGHEST], high)
            origin, level = stack[top, _VALUE], _closing(stack, top)
        low, high = min(low, other[i]), max(high, other[i])
        last, before = i, now
    stack[top, _LOWEST], stack[top, _HIGHEST] = low, high
    if closed:  # what is left is the largest loop
        if top == 0:
            return counted
        low, high = min(stack[0, _LOWEST], low), max(stack[0, _HIGHEST], high)
        _put(loops, counted, stack[0, _STEP], stack[top, _STEP], 1.0, low, high)
        return counted + 1
    for k in range(top + 1):
        end = stack[k + 1, _STEP] if k < top else float(last)
        _put(loops, counted + k, stack[k, _STEP], end, 0.5, stack[k, _LOWEST], stack[k, _HIGHEST])
    return counted + top + 1


@inline
def _closing(stack: Floats, top: int) -> float:
    """Return the value at which the last two reversals close a loop, or NaN if they cannot."""
    if top < 2:
        return math.nan
    a, b, c = stack[top - 2, _VALUE], stack[top - 1, _VALUE], stack[top, _VALUE]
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
