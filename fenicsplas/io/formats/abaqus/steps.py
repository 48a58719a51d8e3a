"""Turn a deck's steps into channels: load patterns, each with a history.

A load ramps up over the step that gives it, or follows its amplitude. It then keeps the value that
it reached, unless its amplitude runs in total time. It ramps down over the step that replaces it,
or drops at once if the new load has an amplitude. So each load is a value times a function of time.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError
from fenicsplas.io.formats.abaqus.keywords import Card

_MOST_CHANNELS = 12
_JUMP_DURATION = 1e-6  # the duration given to a jump, as a share of its step's duration


class Amplitude(NamedTuple):
    """An *AMPLITUDE: a table of factors against step time or total time."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    in_total_time: bool = False


SUDDEN = Amplitude((0.0,), (1.0,))
type Given = dict[Amplitude | None, float]
"""The values that a step gives one item, by their amplitude. None stands for a ramp."""
type Item = tuple[Hashable, ...]
"""The key of one load: its keyword, then where it acts, such as ("cload", node, axis)."""


class LoadStep(NamedTuple):
    """One static step.

    Attributes:
        renewed: The keywords given with OP=NEW, whose earlier loads the step removes.
        sudden: Whether its loads are applied at once, without a ramp (AMPLITUDE=STEP).
    """

    duration: float
    loads: dict[Item, Given]
    renewed: set[str]
    sudden: bool


class _TimeFunction(NamedTuple):
    """The time function of a load.

    Attributes:
        start: The step that applies the load.
        amplitude: The amplitude that it follows, or None for a ramp.
        end: The step that removes it, or the number of steps if none does.
        cut: Whether it drops at once as that step begins, instead of ramping down.
    """

    start: int
    amplitude: Amplitude | None
    end: int
    cut: bool


class Channel(NamedTuple):
    """A load pattern (each item's value at a factor of 1), and its factor at each time."""

    name: str
    pattern: dict[Item, float]
    factors: Floats


def runs_in_total_time(card: Card) -> bool:
    """Tell whether a card has TIME=TOTAL TIME."""
    return card.options.get("time", "").upper().startswith("TOTAL")


def amplitude_of(card: Card) -> Amplitude:
    """Read *AMPLITUDE."""
    entries = card.numbers()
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
    # A time given twice is a jump. Move the second one slightly later.
    times = times + _JUMP_DURATION * np.ptp(times) / len(times) * np.cumsum(
        np.diff(times, prepend=np.nan) == 0
    )
    return Amplitude(tuple(times.tolist()), tuple(values.tolist()), runs_in_total_time(card))


def _terms(steps: Sequence[LoadStep]) -> dict[_TimeFunction, dict[Item, float]]:
    """Group all loads of all steps by their time function."""
    terms: dict[_TimeFunction, dict[Item, float]] = {}
    active: dict[Item, tuple[int, Given]] = {}

    def close(item: Item, end: int, cut: bool) -> None:
        start, given = active.pop(item)
        for amplitude, value in given.items():
            if value:
                terms.setdefault(_TimeFunction(start, amplitude, end, cut), {})[item] = value

    for number, step in enumerate(steps):
        for item in [item for item in active if item[0] in step.renewed or item in step.loads]:
            close(item, number, step.sudden or any(step.loads.get(item, ())))
        active |= {item: (number, given) for item, given in step.loads.items()}
    for item in list(active):
        close(item, len(steps), True)
    return dict(sorted(terms.items(), key=lambda term: term[0].start))


def _factors(shape: _TimeFunction, times: Floats, bounds: Floats) -> Floats:
    """Evaluate a time function. `bounds` are the times between steps, and a dummy last one."""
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


def channels_of_steps(steps: Sequence[LoadStep]) -> tuple[Floats, list[Channel]]:
    """Return the times of the history, and the fewest channels that give all its loads."""
    terms, bounds = _terms(steps), np.cumsum([0, *(step.duration for step in steps), 1])
    if not terms:
        raise InputError("has no step with a load.")
    times = [bounds[:-1]]
    for start, amplitude, end, cut in terms:
        jumps = [start] * (amplitude is not None) + [end] * (cut and end < len(steps))
        times += [bounds[[n]] + _JUMP_DURATION * steps[n].duration for n in jumps]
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


def _independent(
    terms: Mapping[_TimeFunction, Mapping[Item, float]], factors: Floats
) -> list[Channel]:
    """Make a channel of each pattern that is linearly independent of the earlier ones.

    The history of a dependent pattern is shared out among those channels.
    """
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
