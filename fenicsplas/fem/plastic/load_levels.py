"""Where the equilibrated corrector spends its linear solves. The load alone decides that."""

import math
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.loading.branches import segments_of
from fenicsplas.loading.load import Load


class Rung(NamedTuple):
    """A static problem.

    Attributes:
        f: Its load factor, or amplitude.
        cycles: None for first loading, or the number of cycles that have hardened the loops.
        top: Whether it is the highest of its ladder.
    """

    f: float
    cycles: float | None
    top: bool


class Plan(NamedTuple):
    """The rungs in order, and the number of solves for them and for the turning points."""

    rungs: list[Rung]
    solves: int


# Shares of the way from first yield to the top, for first loading and for the ranges; and solves.
type _Ladders = tuple[tuple[float, ...], tuple[float, ...], int]
_NO_REVERSE_FLOW: _Ladders = (0.2, 0.4, 0.6, 0.8, 1.0, 0.7, 0.5, 0.3, 0.1), (), 12
_ONE_AMPLITUDE = (0.4, 0.7, 1.0), (0.5, 1.0), 12
_MANY_AMPLITUDES = (0.25, 0.5, 0.75, 1.0), (0.1, 0.2, 0.35, 0.5, 0.7, 0.85, 1.0), 24


def plan(load: Load, onset: float) -> Plan:
    """Lay the ladders out, given the load factor at which the first point yields."""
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
    rungs = [Rung(onset + share * (load.peak - onset), None, share == 1) for share in first]
    for share in ranges:
        cycles = np.maximum(amplitudes - onset, 0).sum() / (largest - onset) / 2
        rungs.append(Rung(onset + share * (largest - onset), float(cycles), share == 1))
    return Plan(rungs, solves)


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
