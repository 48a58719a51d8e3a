"""The load factor f(t), by which the elastic solution is scaled."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.checks import finite_array, finite_number, whole_number
from fenicsplas.errors import InputError, check_choice
from fenicsplas.io.history import history_of
from fenicsplas.io.table import read_table

type Steps = int | slice | str | Sequence[int] | Ints

MAX_SAMPLES = 50_000_000
VIRGIN = -1
"""Stands for the unloaded state before the first step, where steps count from 0."""


class Load:
    """A history of the load factor. The part is unloaded and virgin before the first value.

    Args:
        values: The load factor at each step. It varies linearly between steps.
        times: The time of each step, increasing; by default 0, 1, 2... Times only label the
            output, since the material is rate-independent.

    Attributes:
        values: Read-only array of shape (steps,).
        times: Read-only array of shape (steps,).
        cycle_ends: The last step of each period. A load that is not periodic has one period.
    """

    def __init__(self, values: ArrayLike, times: ArrayLike | None = None) -> None:
        self.values = _series("the load", values)
        count = len(self.values)
        self.times = _series("times", np.arange(count) if times is None else times)
        if len(self.times) != count:
            raise InputError(f"the load has {count} values but {len(self.times)} times.")
        stalled = np.flatnonzero(np.diff(self.times) <= 0)
        if stalled.size:
            raise InputError(f"times must increase, but do not at entry {stalled[0] + 1}.")
        self.cycle_ends: Ints = np.array([count - 1])

    @classmethod
    def monotonic(cls, peak: float, steps: int = 20) -> "Load":
        """Go from 0 to `peak` in equal steps, over the times 0 to 1."""
        steps = whole_number("steps", steps, 1)
        _check_length(steps + 1)
        times = np.arange(steps + 1) / steps
        return cls(finite_number("peak", peak) * times, times)

    @classmethod
    def cyclic(
        cls, amplitude: float, cycles: int, mean: float = 0.0, steps_per_cycle: int = 40
    ) -> "Load":
        """Make a triangle wave that starts at 0 and always holds its exact peaks.

        Each cycle goes to mean + amplitude, to mean - amplitude and back to the mean, in one
        unit of time.
        """
        amplitude, mean = finite_number("amplitude", amplitude), finite_number("mean", mean)
        if amplitude < 0:
            raise InputError(f"amplitude must not be negative, but is {amplitude:g}.")
        cycles = whole_number("cycles", cycles, 1)
        count = whole_number("steps_per_cycle", steps_per_cycle, 3)
        _check_length(cycles * count + 1)
        quarter = max(1, round(count / 4))
        corners, steps = [0, quarter, count - quarter, count], np.arange(1, count + 1)
        rest = [mean + amplitude, mean - amplitude, mean]
        first, later = (np.interp(steps, corners, [start, *rest]) for start in (0.0, mean))
        phase = np.interp(steps, corners, [0, 0.25, 0.75, 1])
        load = cls(
            np.concatenate([[0.0], first, np.tile(later, cycles - 1)]),
            np.append(0.0, np.add.outer(np.arange(cycles), phase)),
        )
        load.cycle_ends = count * np.arange(1, cycles + 1)
        return load

    @classmethod
    def read(
        cls,
        path: str | Path,
        column: str | int | None = None,
        *,
        scale: float = 1.0,
        decimal: str | None = None,
        skip: int = 0,
        sheet: str | None = None,
    ) -> "Load":
        """Read a history from a text table, an .xlsx or an .npy file.

        Args:
            path: The file.
            column: The load's column, by name or counted from 0. Not needed where there is
                one column, or one beside the time.
            scale: The factor from the file's values to the load factor.
            decimal: "." or ",", for a file that can be read both ways.
            skip: The number of lines to pass over at the top.
            sheet: The sheet of a workbook that has several.
        """
        table = read_table(Path(path), decimal=decimal, skip=skip, sheet=sheet)
        values, times = history_of(table, column)
        return cls(finite_number("scale", scale) * values, times)

    def repeat(self, count: int) -> "Load":
        """Return this history `count` times over, each repeat being one period."""
        count, length = whole_number("repeat", count, 1), len(self)
        _check_length(count * length)
        duration = np.ptp(self.times) * length / (length - 1) if length > 1 else 1.0
        load = Load(
            np.tile(self.values, count),
            np.add.outer(duration * np.arange(count), self.times).ravel(),
        )
        load.cycle_ends = length * np.arange(1, count + 1) - 1
        return load

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return (
            f"<Load of {len(self)} steps from {self.values.min():g} to {self.values.max():g}, "
            f"in {len(self.cycle_ends)} period(s)>"
        )

    @property
    def peak(self) -> float:
        """The largest magnitude of the load factor."""
        return float(np.abs(self.values).max())

    @property
    def turning_points(self) -> Ints:
        """The steps at which the load reverses. On a plateau, that is its first step."""
        change = np.diff(self.values, prepend=0.0)
        moving = np.flatnonzero(change)
        rising = change[moving] > 0
        return moving[:-1][rising[:-1] != rising[1:]]

    def at(self, positions: ArrayLike) -> Floats:
        """Return the load factor at steps that may have a fraction."""
        return np.asarray(np.interp(np.asarray(positions), np.arange(len(self)), self.values))

    def time_at(self, position: float) -> float:
        """Return the time of a step that may have a fraction."""
        step, fraction = divmod(position, 1)
        around = self.times[int(step) : int(step) + 2]
        return float(around[0] + fraction * (around[-1] - around[0]))

    def select(self, steps: Steps) -> Ints:
        """Turn a choice of steps into indices counted from 0.

        Args:
            steps: What numpy takes as an index of `values`, or "last", "all", or "peaks"
                (the turning points and the last step).

        Returns:
            An array of shape () for an int or "last", and (k,) otherwise.
        """
        count = len(self)
        if isinstance(steps, str):
            check_choice("choice of steps", steps, ("last", "peaks", "all"))
            if steps == "peaks":
                return np.append(self.turning_points, count - 1)
            steps = -1 if steps == "last" else slice(None)
        if isinstance(steps, slice):
            return np.arange(*steps.indices(count))
        index = np.asarray(steps)
        if index.dtype == bool and index.shape == (count,):
            return np.flatnonzero(index)
        if index.ndim > 1 or (index.size and index.dtype.kind not in "iu"):
            raise InputError(f"steps must be an int, a list of ints or a slice, not {steps!r}.")
        outside = (index < -count) | (index >= count)
        if outside.any():
            raise InputError(
                f"step {index[outside][0]} is outside the load, whose steps are 0 to {count - 1}."
            )
        return np.asarray(index.astype(np.int64) % count)

    def period(self, cycle: int | None = None) -> tuple[int, int]:
        """Return the steps at which a period starts and ends; -1 is the virgin state.

        Args:
            cycle: 1 for the first period, 2 for the second, and None or -1 for the last.
        """
        count = len(self.cycle_ends)
        cycle = -1 if cycle is None else cycle
        if not isinstance(cycle, int | np.integer) or not 1 <= abs(cycle) <= count:
            raise InputError(
                f"cycle {cycle!r} is outside the load, whose cycles are 1 to {count} "
                "(-1 is the last)."
            )
        index = cycle - 1 if cycle > 0 else count + cycle
        return int(self.cycle_ends[index - 1]) if index else VIRGIN, int(self.cycle_ends[index])


def check_load(load: object) -> None:
    """Refuse anything but a `Load`, with the way to make one."""
    if not isinstance(load, Load):
        raise InputError(
            f"load must be a fenicsplas.Load, such as Load(values), not {type(load).__name__}."
        )


def _check_length(count: int) -> None:
    if count > MAX_SAMPLES:
        raise InputError(f"the load would have {count:,} steps; the limit is {MAX_SAMPLES:,}.")


def _series(name: str, values: ArrayLike) -> Floats:
    array = finite_array(name, values)
    if array.size == 0:
        raise InputError(f"{name} is empty: give at least one value.")
    if array.ndim != 1:
        raise InputError(f"{name} must be one sequence of numbers, not of shape {array.shape}.")
    _check_length(len(array))
    array = array.copy()
    array.flags.writeable = False
    return array
