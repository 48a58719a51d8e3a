"""Rainflow counting in a kernel, with the extremes of a second signal within each loop."""

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline, kernel

FIRST, SECOND, CYCLES, LOW, HIGH = range(5)
"""The columns of a loop: the rows of its two ends, 1 or 1/2, and the second signal's extremes."""


@inline
def count(x: Floats, other: Floats, closed: bool, stack: Floats, loops: Floats) -> int:
    """Fill `loops`, and return their number. A loop lasts from its first end until it closes.

    Args:
        x: What is counted.
        other: The second signal.
        closed: Whether the end joins the start. If not, what stays open counts as half cycles.
        stack: Room for a reversal at each step: its row, and the extremes of `other` since.
        loops: Room for a loop at each step.
    """
    n, start, found, top = len(x), 0, 0, 0
    for i in range(n if closed else 0):
        start = i if x[i] > x[start] else start
    stack[0, 0], stack[0, 1], stack[0, 2] = start, other[start], other[start]
    last = start
    for step in range(1, n + closed):
        i = start + step - n if start + step >= n else start + step
        if (x[i] - x[last]) * (x[last] - x[int(stack[top, 0])]) < 0:
            top += 1
            stack[top, 0], stack[top, 1], stack[top, 2] = last, other[last], other[last]
        while top >= 2:
            a, b, c = x[int(stack[top - 2, 0])], x[int(stack[top - 1, 0])], x[int(stack[top, 0])]
            if abs(x[i] - c) < abs(b - c) or abs(a - b) < abs(b - c):
                break
            share = (b - x[last]) / (x[i] - x[last]) if x[i] != x[last] else 0.0
            there = other[last] + share * (other[i] - other[last])
            low = min(stack[top - 1, 1], stack[top, 1], there)
            high = max(stack[top - 1, 2], stack[top, 2], there)
            _put(loops, found, stack[top - 1, 0], stack[top, 0], 1.0, low, high)
            found, top = found + 1, top - 2
            stack[top, 1], stack[top, 2] = min(stack[top, 1], low), max(stack[top, 2], high)
        stack[top, 1], stack[top, 2] = min(stack[top, 1], other[i]), max(stack[top, 2], other[i])
        last = i
    if closed:  # what is left is the largest loop
        low, high = min(stack[0, 1], stack[top, 1]), max(stack[0, 2], stack[top, 2])
        _put(loops, found, stack[0, 0], stack[top, 0], 1.0, low, high)
        return found + (top > 0)
    for k in range(top + 1):
        end = stack[k + 1, 0] if k < top else float(last)
        _put(loops, found + k, stack[k, 0], end, 0.5, stack[k, 1], stack[k, 2])
    return found + top + 1


@inline
def _put(loops: Floats, k: int, a: float, b: float, cycles: float, low: float, high: float) -> None:
    loops[k, FIRST], loops[k, SECOND], loops[k, CYCLES] = a, b, cycles
    loops[k, LOW], loops[k, HIGH] = low, high


@kernel
def loops_by_point(x: Floats, closed: bool) -> Floats:
    """Count each row of x. Return rows of point, first step, second step and cycles."""
    steps, total = x.shape[1], 0
    stack, loops, out = np.empty((steps + 2, 3)), np.empty((steps + 2, 5)), np.empty((x.size, 4))
    for point in range(len(x)):
        for k in range(count(x[point], x[point], closed, stack, loops)):
            out[total, 0] = point
            for column in range(3):
                out[total, 1 + column] = loops[k, column]
            total += 1
    return out[:total]
