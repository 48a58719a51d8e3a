"""The load levels and turning points at which the equilibrated method makes a linear solve."""

import math
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.loading.branches import segments_of
from fenicsplas.loading.load import Load


class Level(NamedTuple):
    """A static problem.

    Attributes:
        f: Its load factor, or amplitude.
        cycles: None for first loading, or the number of cycles that have hardened the loops.
        top: Whether it is the highest of its kind.
    """

    f: float
    cycles: float | None
    top: bool


class Plan(NamedTuple):
    """The levels in order, and the number of solves for them and for the turning points."""

    levels: list[Level]
    solves: int


# Shares of the way from first yield to the top, for first loading and for the ranges; and solves.
type _Shares = tuple[tuple[float, ...], tuple[float, ...], int]
_NO_REVERSE_FLOW: _Shares = (0.2, 0.4, 0.6, 0.8, 1.0, 0.7, 0.5, 0.3, 0.1), (), 12
_ONE_AMPLITUDE = (0.4, 0.7, 1.0), (0.5, 1.0), 12
_MANY_AMPLITUDES = (0.25, 0.5, 0.75, 1.0), (0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0), 24


def plan(load: Load, onset: float) -> Plan:
    """Choose the load levels of the static solves, given the load factor of first yield."""
    if load.peak <= onset:
        return Plan([], 0)
    amplitudes = _amplitudes(load)
    largest = float(amplitudes.max(initial=0))
    inner = amplitudes[:-1][amplitudes[:-1] > onset]  # the last branch may be cut short
    if largest <= onset:
        first, ranges, solves = _NO_REVERSE_FLOW
    elif inner.min(initial=largest) > 0.95 * largest:
        first, ranges, solves = _ONE_AMPLITUDE
    else:
        first, ranges, solves = _MANY_AMPLITUDES
    levels = [Level(onset + share * (load.peak - onset), None, share == 1) for share in first]
    for share in ranges:
        cycles = np.maximum(amplitudes - onset, 0).sum() / (largest - onset) / 2
        levels.append(Level(onset + share * (largest - onset), float(cycles), share == 1))
    return Plan(levels, solves)


def check_points(load: Load, count: int) -> Ints:
    """Choose branches at whose ends to solve again: densely at first, where drift is fast."""
    last = max(len(load.turning_points) - 1, 0)
    spread = np.rint(np.geomspace(1, last + 1, count)).astype(int) - 1
    return np.unique(np.minimum(np.maximum(spread, np.arange(count)), last + 1))


def _amplitudes(load: Load) -> Floats:
    """Return for each reversal half the load's range from the origin that it then remembers."""
    ends = load.select("peaks")
    pieces = segments_of(load, ends, load.period(), memory=True)
    reach = np.where(pieces.level > 0, pieces.reach, -math.inf)
    starts = np.flatnonzero(pieces.opens)
    return np.maximum.reduceat(reach, starts) / 2 if starts.size else np.empty(0)
