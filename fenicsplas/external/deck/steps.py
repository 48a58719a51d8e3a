"""Turn a deck's steps into channels: patterns of load, each with a history.

A load that a step gives rises over it in a ramp, or follows its amplitude. It then stays, at the
value that it reached unless its amplitude runs in total time. It falls in a ramp over the step that
replaces it, or at once if its successor has an amplitude. So each is a value times a shape in time.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError
from fenicsplas.io.keywords import Card

_MOST_CHANNELS = 12
_AT_ONCE = 1e-6  # of a step's time


class Amplitude(NamedTuple):
    """A table of factors, against the time of the step or of the whole."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    in_total_time: bool = False


SUDDEN = Amplitude((0.0,), (1.0,))
type Given = dict[Amplitude | None, float]
"""What a step gives one item: a value under each amplitude, or under None for a ramp."""
type Item = tuple[Hashable, ...]
"""A keyword, and whatever tells one of its loads from the others."""


class Step(NamedTuple):
    """One static step.

    Attributes:
        renewed: The keywords whose earlier loads it removes.
        sudden: Whether its loads come without a ramp.
    """

    duration: float
    loads: dict[Item, Given]
    renewed: set[str]
    sudden: bool


class _Shape(NamedTuple):
    start: int
    amplitude: Amplitude | None
    end: int
    cut: bool


class Channel(NamedTuple):
    """The value of each item at a factor of 1, and the factor at each time."""

    name: str
    pattern: dict[Item, float]
    factors: Floats


def amplitude_of(card: Card) -> Amplitude:
    """Read *AMPLITUDE."""
    rows = [row[: len(cells)] for row, cells in zip(card.table(8), card.cells(), strict=True)]
    entries = np.concatenate([[], *rows])
    if (
        not len(entries)
        or len(entries) % 2
        or (np.diff(entries[::2]) < 0).any()
        or max(map(len, card.cells())) > 8
    ):
        raise card.error("needs up to four pairs of a rising time and a value on each line")
    try:
        scale, shift = (
            [float(card.options.get(f"{key}{x}", usual)) for x in "xy"]
            for key, usual in (("scale", 1), ("shift", 0))
        )
    except ValueError:
        raise card.error("needs numbers for its shifts and scales") from None
    times, values = (entries.reshape(-1, 2) * scale + shift).T
    times = times + _AT_ONCE * np.ptp(times) / len(times) * np.cumsum(
        np.diff(times, prepend=np.nan) == 0
    )
    total = card.options.get("time", "").upper().startswith("TOTAL")
    return Amplitude(tuple(times.tolist()), tuple(values.tolist()), total)


def _terms(steps: Sequence[Step]) -> dict[_Shape, dict[Item, float]]:
    terms: dict[_Shape, dict[Item, float]] = {}
    active: dict[Item, tuple[int, Given]] = {}

    def close(item: Item, end: int, cut: bool) -> None:
        start, given = active.pop(item)
        for amplitude, value in given.items():
            if value:
                terms.setdefault(_Shape(start, amplitude, end, cut), {})[item] = value

    for number, step in enumerate(steps):
        for item in [item for item in active if item[0] in step.renewed or item in step.loads]:
            close(item, number, step.sudden or any(step.loads.get(item, ())))
        active |= {item: (number, given) for item, given in step.loads.items()}
    for item in list(active):
        close(item, len(steps), True)
    return dict(sorted(terms.items(), key=lambda term: term[0].start))


def _factors(shape: _Shape, times: Floats, bounds: Floats) -> Floats:
    """Return a shape at some times. `bounds` are those of the steps, and one more."""
    start, stop, end, after = bounds[[shape.start, shape.start + 1, shape.end, shape.end + 1]]
    if shape.amplitude is None:
        found = np.clip((times - start) / (stop - start), 0, 1)
    else:
        clock = (
            np.minimum(times, end)
            if shape.amplitude.in_total_time
            else np.minimum(times, stop) - start
        )
        found = np.interp(clock, *shape.amplitude[:2]) * (times > start)
    return found * ((times <= end) if shape.cut else np.clip((after - times) / (after - end), 0, 1))


def channels_of_steps(steps: Sequence[Step]) -> tuple[Floats, list[Channel]]:
    """Return the times, and as few channels as give all loads at each of them."""
    terms, bounds = _terms(steps), np.cumsum([0, *(step.duration for step in steps), 1])
    if not terms:
        raise InputError("has no step with a load.")
    times = [bounds[:-1]]
    for start, amplitude, end, cut in terms:
        jumps = [start] * (amplitude is not None) + [end] * (cut and end < len(steps))
        times += [bounds[[n]] + _AT_ONCE * steps[n].duration for n in jumps]
        if amplitude is not None:
            own = np.add(amplitude.times, 0 if amplitude.in_total_time else bounds[start])
            times.append(
                own[
                    (own > bounds[start])
                    & (own < bounds[end if amplitude.in_total_time else start + 1])
                ]
            )
    at = np.unique(np.concatenate(times))
    at = at[np.diff(at, prepend=-1) > 1e-13 * at[-1]]
    factors = np.array([_factors(shape, at, bounds) for shape in terms])
    return at, _independent(terms, factors)


def _independent(terms: Mapping[_Shape, Mapping[Item, float]], factors: Floats) -> list[Channel]:
    """Keep the patterns that the earlier ones do not add up to."""
    items = list(dict.fromkeys(item for pattern in terms.values() for item in pattern))
    patterns = np.array([[pattern.get(item, 0.0) for item in items] for pattern in terms.values()])
    scaled, kept = patterns / np.abs(patterns).max(axis=0), list[int]()
    histories = np.zeros((_MOST_CHANNELS, factors.shape[1]))
    for row, pattern in enumerate(scaled):
        shares = np.linalg.lstsq(scaled[kept].T, pattern)[0]
        if np.abs(shares @ scaled[kept] - pattern).max() > 1e-5 * np.abs(pattern).max():
            kept, shares = [*kept, row], np.append(0 * shares, 1)
        if len(kept) > _MOST_CHANNELS:
            raise InputError(
                f"has more than {_MOST_CHANNELS} independent patterns of load in its steps."
            )
        histories[: len(kept)] += np.outer(shares, factors[row])
    starts, found = [shape.start for shape in terms], []
    for number, (row, history) in enumerate(zip(kept, histories, strict=False)):
        if peak := history[np.argmax(np.abs(history))]:
            earlier = sum(starts[other] == starts[row] for other in kept[:number])
            name = f"step{starts[row] + 1}" + f"_{earlier + 1}" * bool(earlier)
            pattern = {
                item: peak * value
                for item, value in zip(items, patterns[row], strict=True)
                if value
            }
            found.append(Channel(name, pattern, history / peak))
    if not found:
        raise InputError("has no step with a load.")
    return found
