"""Cut a load into the segments along which a Neuber-type rule keeps its origin.

Which loop closes when depends on the load alone, so it is worked out once for all points.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.jit import kernel

if TYPE_CHECKING:
    from fenicsplas.loading.load import Load


class Segments(NamedTuple):
    """Monotonic pieces of a load, in order. Every array has one entry per piece.

    Attributes:
        reach: |f - f_o| at the end of the piece, f_o being the origin of its branch.
        direction: +1 for a rising load and -1 for a falling one.
        level: The branch's place on the stack of interrupted branches; 0 is first loading.
        opens: Whether the piece starts a new branch, and does not resume one.
        loop_range: If that branch starts a loop that closes with no output step inside, the loop's
            range; else infinity. A point that stays elastic in the loop can skip it.
        loop_pieces: The number of pieces in that loop.
        row: The output row that the state at its end fills, or -1.
        counted: Whether it lies in the period over which `delta_p` and the energies are summed.
        load: The load factor of each output row.
    """

    reach: Floats
    direction: Floats
    level: Ints
    opens: Mask
    loop_range: Floats
    loop_pieces: Ints
    row: Ints
    counted: Mask
    load: Floats


def segments_of(load: Load, steps: Ints, period: tuple[int, int], memory: bool) -> Segments:
    """Cut a load at its reversals, at the closing of each loop and at the steps to record.

    Args:
        load: The history.
        steps: The steps to record, sorted and without repeats.
        period: The first and last step of the period over which `delta_p` and the energies are
            summed.
        memory: Whether a closed loop resumes the branch that it interrupted.
    """
    stops = np.unique(np.concatenate([load.turning_points, steps, period]))
    stops = stops[(stops >= 0) & (stops <= steps.max(initial=period[1]))]
    reach, direction, level, opens, loop_range, loop_pieces, ends = _follow(
        load.values[stops], bool(memory)
    )
    row = np.full(len(reach), -1)
    row[ends[np.searchsorted(stops, steps)]] = np.arange(len(steps))
    towards = stops[np.searchsorted(ends, np.arange(len(reach)))]
    counted = (towards > period[0]) & (towards <= period[1])
    recorded = np.append(0, np.cumsum(row >= 0))
    loop_range[recorded[np.arange(len(row)) + loop_pieces] > recorded[:-1]] = np.inf
    return Segments(
        reach, direction, level, opens, loop_range, loop_pieces, row, counted, load.values[steps]
    )


def deepest_level(values: Floats) -> int:
    """Return the most branches that are interrupted at one time, along some load values."""
    return int(_follow(values, True)[2].max(initial=0))


@kernel
def _follow(targets: Floats, memory: bool) -> tuple[np.ndarray, ...]:
    """Walk through load values with a stack of origins; also return each value's last piece."""
    most = 2 * len(targets)  # each reversal opens a branch, which closes once at the most
    reach, direction = np.empty(most), np.empty(most)
    levels, opens = np.empty(most, np.int64), np.zeros(most, np.bool_)
    ends = np.empty(len(targets), np.int64)
    loop_range, loop_pieces = np.full(most, np.inf), np.zeros(most, np.int64)
    origin, opened_at = np.zeros(len(targets) + 1), np.zeros(len(targets) + 1, np.int64)
    f, d, level, n = 0.0, 0.0, 0, 0
    for i, target in enumerate(targets):
        if d * (target - f) < 0:
            level = level + 1 if memory else 1
            origin[level], opened_at[level], opens[n] = f, n, True
        if target != f:
            d = 1.0 if target > f else -1.0
        while memory and level > 0:
            # A loop closes where its enclosing branch opened, or, on the first reversed
            # branch, at the mirror image of the largest load so far.
            closing = origin[level - 1] if level > 1 else -origin[1]
            if d * (target - closing) < 0:
                break
            reach[n], direction[n], levels[n] = abs(closing - origin[level]), d, level
            if level > 1:
                first = opened_at[level - 1]
                loop_range[first], loop_pieces[first] = reach[n], n + 1 - first
            level, n = max(level - 2, 0), n + 1
        reach[n], direction[n], levels[n] = abs(target - origin[level]), d, level
        ends[i], f, n = n, target, n + 1
    return reach[:n], direction[:n], levels[:n], opens[:n], loop_range[:n], loop_pieces[:n], ends
