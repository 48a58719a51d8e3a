"""Hand the steps of a response to a writer, one at a time."""

from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.loading.load import Load, Steps
from fenicsplas.results.fields import names
from fenicsplas.results.response import Response, Snapshot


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


def checked_steps(load: Load, steps: Steps) -> Ints:
    """Return the steps to write, sorted and without repeats."""
    chosen = np.unique(load.select(steps))
    if not chosen.size:
        raise InputError("steps selects no step of the load.")
    return chosen


class Series:
    """A `Listener` that writes fields. Every method is collective.

    Args:
        writer: The open files.
        response: The method.
        steps: Those to write.
        fields: The names of the fields. Those that no method supplies are left to `finish`.
    """

    def __init__(
        self, writer: Writer, response: Response, steps: Ints, fields: Sequence[str]
    ) -> None:
        self._writer, self._response, self.steps = writer, response, steps
        varying = names(when="step", shape=("scalar", "tensor"))
        self._varying = [name for name in fields if name in varying]
        self._constant = [name for name in fields if name in names(when=("period", "always"))]
        self._last: Snapshot | None = None

    def take(self, snapshot: Snapshot) -> None:
        """Write a step."""
        self._writer.start_step(snapshot, self._response.load.time_at(snapshot.position))
        for name in self._varying:
            self._writer.add(name, self._response.read(name, snapshot))
        self._last = snapshot

    def finish(self, cycle: int | None, added: Mapping[str, Floats]) -> Snapshot:
        """Write what every step carries, close the files, and return the last step."""
        for name in self._constant:
            self._writer.add_constant(name, self._response.read(name, cycle=cycle))
        for name, values in added.items():
            self._writer.add_constant(name, values)
        self._writer.close()
        assert self._last is not None
        return self._last

    def stop(self) -> None:
        """After a collapse, close the files as incomplete, or remove them if they are empty."""
        reached = self._response.last_converged
        if reached is not None and (self._last is None or reached.position > self._last.position):
            self.take(reached)
        for name in names(when="always"):
            if name in self._constant:
                self._writer.add_constant(name, self._response.read(name))
        if isinstance(self._writer, StoppableWriter):
            self._writer.stop(keep=reached is not None)
