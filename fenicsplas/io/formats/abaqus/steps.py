"""Turn a deck's steps into channels: load patterns, each with a history.

A load ramps up over the step that gives it, or follows its amplitude. It then keeps the value that
it reached, unless its amplitude runs in total time. It ramps down over the step that replaces it,
or drops at once if the new load has an amplitude. So each load is a value times a function of time.
"""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError
from fenicsplas.io.formats.abaqus.keywords import Card

_MAX_CHANNELS = 12
_JUMP_DURATION = 1e-6  # the duration given to a jump, as a share of its step's duration


class Amplitude(NamedTuple):
    """An *AMPLITUDE: a table of factors against step time or total time."""

    times: tuple[float, ...]
    values: tuple[float, ...]
    in_total_time: bool = False


SUDDEN = Amplitude((0.0,), (1.0,))
type LoadValues = dict[Amplitude | None, float]
"""The values that a step gives one load, by their amplitude. None stands for a ramp."""
type LoadKey = tuple[Any, ...]
"""The key of one load: its keyword, then where it acts, such as ("cload", node, axis)."""


class LoadStep(NamedTuple):
    """One static step.

    Attributes:
        renewed: The keywords given with OP=NEW, whose earlier loads the step removes.
        sudden: Whether its loads are applied at once, without a ramp (AMPLITUDE=STEP).
    """

    duration: float
    loads: dict[LoadKey, LoadValues]
    renewed: set[str]
    sudden: bool


class _TimeFunction(NamedTuple):
    """The time function of a load.

    Attributes:
        start: The step that applies the load.
        amplitude: The amplitude that it follows, or None for a ramp.
        end: The step that removes it, or the number of steps if none does.
        drops: Whether it drops at once as that step begins, instead of ramping down.
    """

    start: int
    amplitude: Amplitude | None
    end: int
    drops: bool


class Channel(NamedTuple):
    """A load pattern (each load's value at a factor of 1), and its factor at each time."""

    name: str
    pattern: dict[LoadKey, float]
    factors: Floats


def runs_in_total_time(card: Card) -> bool:
    """Tell whether a card has TIME=TOTAL TIME."""
    return card.options.get("time", "").upper().startswith("TOTAL")


def parse_amplitude(card: Card) -> Amplitude:
    """Read *AMPLITUDE."""
    entries = card.numbers()
    in_pairs = len(entries) > 0 and len(entries) % 2 == 0
    if not in_pairs or (np.diff(entries[::2]) < 0).any() or max(map(len, card.cells())) > 8:
        raise card.error("needs up to four pairs of a rising time and a value on each line")
    try:
        scale = [float(card.options.get(option, 1)) for option in ("scalex", "scaley")]
        shift = [float(card.options.get(option, 0)) for option in ("shiftx", "shifty")]
    except ValueError:
        raise card.error("needs numbers for its shifts and scales") from None
    times, values = (entries.reshape(-1, 2) * scale + shift).T
    # A time given twice is a jump. Move the second one slightly later.
    jumps_so_far = np.cumsum(np.diff(times, prepend=np.nan) == 0)
    times = times + _JUMP_DURATION * np.ptp(times) / len(times) * jumps_so_far
    return Amplitude(tuple(times.tolist()), tuple(values.tolist()), runs_in_total_time(card))


def _group_by_time_function(steps: Sequence[LoadStep]) -> dict[_TimeFunction, dict[LoadKey, float]]:
    """Group all loads of all steps by their time function."""
    terms: dict[_TimeFunction, dict[LoadKey, float]] = {}
    active: dict[LoadKey, tuple[int, LoadValues]] = {}

    def close(key: LoadKey, end: int, drops: bool) -> None:
        start, values = active.pop(key)
        for amplitude, value in values.items():
            if value:
                terms.setdefault(_TimeFunction(start, amplitude, end, drops), {})[key] = value

    for number, step in enumerate(steps):
        replaced = [key for key in active if key[0] in step.renewed or key in step.loads]
        for key in replaced:
            has_amplitude = any(amplitude is not None for amplitude in step.loads.get(key, {}))
            close(key, end=number, drops=step.sudden or has_amplitude)
        active |= {key: (number, values) for key, values in step.loads.items()}
    for key in list(active):
        close(key, end=len(steps), drops=True)
    return dict(sorted(terms.items(), key=lambda term: term[0].start))


def _evaluate(function: _TimeFunction, times: Floats, bounds: Floats) -> Floats:
    """Evaluate a time function. `bounds` are the times between steps, and a dummy last one."""
    start, fully_applied = bounds[function.start : function.start + 2]
    end, fully_removed = bounds[function.end : function.end + 2]
    amplitude = function.amplitude
    if amplitude is None:
        factors = np.clip((times - start) / (fully_applied - start), 0, 1)
    else:
        if amplitude.in_total_time:
            clock = np.minimum(times, end)
        else:
            clock = np.minimum(times, fully_applied) - start
        factors = np.where(times > start, np.interp(clock, amplitude.times, amplitude.values), 0.0)
    if function.drops:
        return np.where(times <= end, factors, 0.0)
    return factors * np.clip((fully_removed - times) / (fully_removed - end), 0, 1)


def steps_to_channels(steps: Sequence[LoadStep]) -> tuple[Floats, list[Channel]]:
    """Return the times of the history, and the fewest channels that give all its loads."""
    terms = _group_by_time_function(steps)
    if not terms:
        raise InputError("has no step with a load.")
    bounds = np.cumsum([0, *(step.duration for step in steps), 1])
    times = _find_corner_times(terms, steps, bounds)
    factors = np.array([_evaluate(function, times, bounds) for function in terms])
    return times, _find_independent_channels(terms, factors)


def _find_corner_times(
    functions: Iterable[_TimeFunction], steps: Sequence[LoadStep], bounds: Floats
) -> Floats:
    """Return the times between which all time functions are linear."""

    def after_jump(step: int) -> float:
        return float(bounds[step] + _JUMP_DURATION * steps[step].duration)

    corners = bounds[:-1].tolist()
    for start, amplitude, end, drops in functions:
        if drops and end < len(steps):
            corners.append(after_jump(end))
        if amplitude is None:
            continue
        corners.append(after_jump(start))
        if amplitude.in_total_time:
            listed = np.array(amplitude.times)
            last = bounds[end]
        else:
            listed = bounds[start] + np.array(amplitude.times)
            last = bounds[start + 1]
        corners.extend(listed[(listed > bounds[start]) & (listed < last)])
    times = np.unique(corners)
    return np.asarray(times[np.diff(times, prepend=-1) > 1e-13 * times[-1]])


def _find_independent_channels(
    terms: Mapping[_TimeFunction, Mapping[LoadKey, float]], factors: Floats
) -> list[Channel]:
    """Make a channel of each pattern that is linearly independent of the earlier ones.

    The history of a dependent pattern is shared out among those channels.
    """
    keys = list(dict.fromkeys(key for pattern in terms.values() for key in pattern))
    patterns = np.array([[pattern.get(key, 0.0) for key in keys] for pattern in terms.values()])
    scaled = patterns / np.abs(patterns).max(axis=0)
    independent: list[int] = []
    histories = np.zeros((_MAX_CHANNELS, factors.shape[1]))
    for row, pattern in enumerate(scaled):
        shares = np.linalg.lstsq(scaled[independent].T, pattern)[0]
        if np.abs(shares @ scaled[independent] - pattern).max() > 1e-5 * np.abs(pattern).max():
            shares = np.append(np.zeros(len(independent)), 1)
            independent.append(row)
        if len(independent) > _MAX_CHANNELS:
            raise InputError(
                f"has more than {_MAX_CHANNELS} independent patterns of load in its steps."
            )
        histories[: len(independent)] += np.outer(shares, factors[row])

    starts = [function.start for function in terms]
    count_by_step: Counter[int] = Counter()
    channels = []
    for row, history in zip(independent, histories, strict=False):
        step = starts[row] + 1
        count_by_step[step] += 1
        peak = history[np.argmax(np.abs(history))]
        if not peak:
            continue
        name = f"step{step}" if count_by_step[step] == 1 else f"step{step}_{count_by_step[step]}"
        loads = {key: peak * value for key, value in zip(keys, patterns[row], strict=True) if value}
        channels.append(Channel(name, loads, history / peak))
    if not channels:
        raise InputError("has no step with a load.")
    return channels
