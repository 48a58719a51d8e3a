"""Hand the steps of a response to a writer, one at a time."""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.loading.history import LoadPath, Steps
from fenicsplas.methods.response import Response, Snapshot
from fenicsplas.post.fields import names


class Writer(Protocol):
    """A result file. Values have one row per point, and tensors the shape (3, 3)."""

    def start_step(self, snapshot: Snapshot, time: float) -> None:
        """Begin a step."""

    def add(self, name: str, values: Floats) -> None:
        """Add a field to the current step."""

    def add_constant(self, name: str, values: Floats) -> None:
        """Add a field that every step carries."""

    def close(self) -> None:
        """Finish the files."""


@runtime_checkable
class StoppableWriter(Writer, Protocol):
    """A writer for the methods that can collapse."""

    def stop(self, keep: bool) -> None:
        """Finish the files as incomplete ones, or else remove them."""


def choose_steps(load: LoadPath, steps: Steps) -> Ints:
    """Return the steps to write, sorted and without repeats."""
    chosen = np.sort(load.select(steps), axis=None)
    chosen = chosen[np.diff(chosen, prepend=-1) > 0]  # `unique` takes a minute for 1e6 cycles
    if not chosen.size:
        raise InputError("steps selects no step of the load.")
    return chosen


class Series:
    """A `Listener` that writes fields. Every method is collective.

    Args:
        writers: The open files: those of the inside, and then perhaps those of the surface.
        response: The response to write.
        steps: The steps to write.
        fields: The names of the fields. Those that no method supplies are left to `finish`.
    """

    def __init__(
        self, writers: Sequence[Writer], response: Response, steps: Ints, fields: Sequence[str]
    ) -> None:
        self.steps = steps
        self._writers = writers
        self._response = response
        self._rows_by_writer = response.points.inside_rows, response.points.surface_rows
        varying = names(when="step", shape=("scalar", "tensor"))
        constant = names(when=("period", "always"))
        self._varying = [name for name in fields if name in varying]
        self._constant = [name for name in fields if name in constant]
        self._last: Snapshot | None = None

    def take(self, snapshot: Snapshot) -> None:
        """Write a step."""
        time = float(self._response.load.times_at(snapshot.pseudo_time))
        for writer in self._writers:
            writer.start_step(snapshot, time)
        for name in self._varying:
            values = self._response.read(name, snapshot)
            for writer, rows in zip(self._writers, self._rows_by_writer, strict=False):
                writer.add(name, values[rows])
        self._last = snapshot

    def _add_constants(self, chosen: Sequence[str], cycle: int | None) -> None:
        for name in chosen:
            values = self._response.read(name, cycle=cycle)
            for writer, rows in zip(self._writers, self._rows_by_writer, strict=False):
                writer.add_constant(name, values[rows])

    def finish(self, cycle: int | None, added: Sequence[Mapping[str, Floats]]) -> None:
        """Write what every step carries, and close the files.

        Args:
            cycle: The period over which fields such as `delta_p` are summed.
            added: More fields for each writer.
        """
        self._add_constants(self._constant, cycle)
        for writer, fields in zip(self._writers, added, strict=False):
            for name, values in fields.items():
                writer.add_constant(name, values)
            writer.close()

    def stop(self) -> None:
        """After a collapse, close the files as incomplete, or remove them if they are empty."""
        reached = self._response.last_converged
        if reached is not None and (
            self._last is None or reached.pseudo_time > self._last.pseudo_time
        ):
            self.take(reached)
        without_a_period = [name for name in self._constant if name in names(when="always")]
        self._add_constants(without_a_period, cycle=None)
        for writer in self._writers:
            if isinstance(writer, StoppableWriter):
                writer.stop(keep=reached is not None)
