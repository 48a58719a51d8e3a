"""The stress and the strain of all points over the counted period, kept for a later pass."""

import shutil
import tempfile
from collections.abc import Iterator

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.fatigue.histories import Histories
from fenicsplas.fatigue.rainflow import counted_span, loops_of
from fenicsplas.loading.channels import reach_of
from fenicsplas.loading.history import VIRGIN, LoadPath
from fenicsplas.loading.load import Load
from fenicsplas.methods.response import Response, Snapshot

_IN_MEMORY = 300e6  # bytes; more go into a temporary file
_AT_ONCE = 500_000  # points times steps
# The longest distance between counted positions, over a channel's peak. Where metal yields, the
# stress does not follow a straight line between two steps.
_LONGEST_LEG = 0.25


class Record:
    """A `Listener` that keeps `fatigue_stress` and `fatigue_strain`. Rank-local.

    Attributes:
        steps: The `counted_positions`, without the virgin state.
    """

    def __init__(self, response: Response, once: bool) -> None:
        load, self._response = response.load, response
        self._positions = counted_positions(load, once)
        self.steps = self._positions[self._positions > VIRGIN]
        self._windows = windows_of(load, self._positions, once)
        shape = 2, len(self._positions), len(response.materials), 6
        size, free = 4 * int(np.prod(shape)), shutil.disk_usage(tempfile.gettempdir()).free
        if size > max(free, _IN_MEMORY):
            raise InputError(
                f"this life keeps {shape[1]:,} steps of {shape[2]:,} points, or {size / 1e9:,.0f} "
                f"GB, and {tempfile.gettempdir()} has less. Shorten the period, or set TMPDIR."
            )
        if size <= _IN_MEMORY:
            self._values: np.ndarray = np.zeros(shape, dtype=np.float32)
        else:
            with tempfile.TemporaryFile() as file:
                self._values = np.memmap(file, np.float32, "w+", shape=shape)

    def take(self, snapshot: Snapshot) -> None:
        """Keep a step."""
        row = np.searchsorted(self._positions, snapshot.position)
        self._values[:, row] = snapshot["fatigue_stress"], snapshot["fatigue_strain"]

    def at(self, rows: Ints) -> Histories:
        """Return the period of some points."""
        stress, strain = self._values.swapaxes(1, 2)
        return Histories(stress, strain, self._response.materials, self._windows).at(rows)

    def batches(self, rows: Ints | None = None) -> Iterator[tuple[Ints, Histories]]:
        """Yield some points, by default all, a few at a time."""
        rows = np.arange(self._values.shape[2]) if rows is None else rows
        size = max(_AT_ONCE // len(self._positions), 1)
        for first in range(0, len(rows), size):
            yield rows[first : first + size], self.at(rows[first : first + size])


def windows_of(load: LoadPath, positions: Floats | Ints, once: bool) -> Floats:
    """Return `Histories.windows` for the counted positions."""
    spans = [(-np.inf, np.inf, 1.0), *load.extra_passes(counted_span(load, once)[0])]
    windows = np.array(spans, dtype=np.float64)
    windows[:, :2] = np.searchsorted(positions, windows[:, :2], side="right")
    return windows


def counted_positions(load: LoadPath, once: bool) -> Floats | Ints:
    """Return the positions in the history at which stress and strain are counted.

    Under one load factor they are the ends of its loops. Under channels they are all steps of the
    counted period, with more positions between steps that lie far apart.
    """
    if isinstance(load, Load):
        return np.union1d(*loops_of(load, once)[:2])
    start, end = counted_span(load, once)
    first = start + (start == VIRGIN and not once)
    steps = np.arange(first, end + 1.0)
    steps = np.union1d(steps, [-0.5]) if first == VIRGIN else steps
    legs = np.linalg.norm(np.diff(load.factors_at(steps), axis=0) / reach_of(load), axis=1)
    marks = np.append(0, np.cumsum(np.maximum(np.ceil(legs / _LONGEST_LEG), 1)))
    return np.interp(np.arange(start > VIRGIN, marks[-1] + 1), marks, steps)
