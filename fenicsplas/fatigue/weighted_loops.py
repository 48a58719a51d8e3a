"""A few of a history's loops, with weights that make them do the damage of all."""

from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.fatigue.counting import loops_by_point
from fenicsplas.fatigue.rainflow import Loops
from fenicsplas.loading.channels import reach_of
from fenicsplas.loading.history import LoadPath
from fenicsplas.loading.racetrack import whitened

# The exponents of the range for which a sketch must give the right damage: from that of plastic
# strain to that of the flattest Basquin line.
_POWERS = np.array([2, 4, 7, 12])

# The relative error allowed in a sketch's damage; and the share of the other combinations of the
# channels that is mixed into the ranges, to allow for points that feel them too.
_SKETCH_TOLERANCE, _CROSS_SHARE = 0.15, 0.35
_CANDIDATES = 400
_MOST_DIRECTIONS = 96


def fitted(damage: Floats, totals: Floats, tolerance: Floats | float) -> tuple[Ints, Floats]:
    """Choose loops one by one, until their weighted damage is within a tolerance in every case.

    Args:
        damage: Shape (cases, loops).
        totals: What each case should add up to.
        tolerance: The relative error allowed. It may differ by case if all totals are positive.
    """
    from scipy.optimize import nnls

    shares = damage[totals > 0] / totals[totals > 0, None]
    sizes = np.maximum(np.linalg.norm(shares, axis=0), 1e-300)
    shares, missing = shares / sizes, np.ones(len(shares))
    chosen, weights = np.empty(0, int), np.empty(0)
    for _ in range(4 * len(shares)):
        if (np.abs(missing) <= tolerance).all():
            break
        chosen = np.union1d(chosen, np.argmax(missing @ shares))
        weights = nnls(shares[:, chosen], np.ones(len(shares)), maxiter=30 * len(chosen))[0]
        chosen, weights = chosen[weights > 0], weights[weights > 0]
        missing = 1 - shares[:, chosen] @ weights
    return chosen, weights / sizes[chosen]


def candidates(ranges: Floats, count: int) -> Ints:
    """Return the indices of about `count` loops: the largest, and ever fewer of the smaller."""
    ranks = np.geomspace(1, len(ranges), 2 * count).astype(int) - 1
    return np.argsort(-ranges, kind="stable")[
        np.unique(ranks) if len(ranges) > count else slice(None)
    ]


class Sketch(NamedTuple):
    """A few weighted loops that stand for a history along one combination of its channels.

    Attributes:
        loops: The loops, with their weights as `cycles`.
        steps: For each loop in turn: its ends, and the extremes of the other combinations while it
            lasts. They are indices into the counted positions, as the ends in `loops` are.
        windows: As in `Histories`, for those steps.
    """

    loops: Loops
    steps: Ints
    windows: Floats


def sketches(load: LoadPath, factors: Floats, windows: Floats, closed: bool) -> list[Sketch]:
    """Return a sketch for each of some combinations of the channels, spread over all directions.

    Args:
        load: The history.
        factors: Its load factors at the counted positions.
        windows: As in `Histories`.
        closed: Whether the first window's end joins its start.
    """
    channels, white = factors.shape[1], whitened(factors, reach_of(load))[0]
    pool = np.vstack([np.eye(channels), np.random.default_rng(0).normal(size=(2000, channels))])
    pool /= np.linalg.norm(pool, axis=1, keepdims=True)
    chosen = list(range(channels))
    while len(chosen) < min(6 ** (channels - 1), _MOST_DIRECTIONS):
        chosen.append(int(np.argmin(np.abs(pool @ pool[chosen].T).max(axis=1))))
    found = []
    for direction in pool[chosen]:
        signals, counted = np.linalg.svd(direction[None])[2] @ white.T, []
        for number, (first, past, weight) in enumerate(windows):
            rows = loops_by_point(signals[0, None, int(first) : int(past)], closed or number > 0)
            counted.append(rows[:, 1:] * [1, 1, weight] + [first, first, 0])
        a, b, cycles = np.concatenate(counted).T
        loops = _reduced(Loops(a.astype(int), b.astype(int), cycles), signals)
        found.append(_sketch(loops, signals))
    return found


def _reduced(loops: Loops, signals: Floats) -> Loops:
    """Choose a few weighted loops of the first signal that do about the damage of all.

    The weights must hold for each of `_POWERS`, with and without a mean stress effect, and with a
    share of the other signals mixed in.
    """
    a, b = signals[:, loops.first], signals[:, loops.second]
    ranges = np.abs(a[0] - b[0])
    if not ranges.any():
        return Loops(np.zeros(1, int), np.zeros(1, int), np.zeros(1))
    tops = np.maximum([np.maximum(a[0], b[0]), -np.minimum(a[0], b[0])], ranges / 4)
    aside = (np.abs((a - b)[0] + share * (a - b)[1:]) for share in (-_CROSS_SHARE, _CROSS_SHARE))
    sizes = np.vstack([ranges, np.sqrt(ranges * tops), *aside])
    damage = np.vstack([(sizes / sizes.max()) ** power for power in _POWERS])
    some = np.union1d(candidates(ranges, _CANDIDATES), np.argmax(damage * loops.cycles, axis=1))
    # The largest loop is always among them: at many points it alone makes the metal flow.
    top, totals = np.argmax(ranges), np.maximum(damage @ loops.cycles, 1e-300)
    rest = 1 - damage[:, top] * loops.cycles[top] / totals
    chosen, weights = fitted(
        damage[:, some], np.maximum(rest, 1e-3) * totals, _SKETCH_TOLERANCE / rest.clip(1e-3)
    )
    chosen, weights = np.append(top, some[chosen]), np.append(loops.cycles[top], weights)
    return Loops(loops.first[chosen], loops.second[chosen], weights)


def _sketch(loops: Loops, signals: Floats) -> Sketch:
    steps, count = [], signals.shape[1]
    for first, second in zip(*loops[:2], strict=True):
        onward = np.roll(signals, -first, axis=1)
        turn, x = (second - first) % count, onward[0]
        closed = np.append((x[turn + 1 :] - x[0]) * (x[turn] - x[0]) <= 0, True)
        others = onward[1:, : turn + 1 + np.argmax(closed)]
        inside = np.unique([0, turn, *others.argmin(axis=1), *others.argmax(axis=1)])
        steps.append((first + inside) % count)
    ends = np.cumsum([0, *map(len, steps)])
    return Sketch(
        loops, np.concatenate(steps), np.column_stack([ends[:-1], ends[1:], loops.cycles])
    )
