"""Hand the steps of a response to a writer, one at a time."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.progress import Progress
from fenicsplas.errors import CollapseError, InputError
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


def write_series(
    writer: Writer,
    response: Response,
    steps: Ints,
    fields: Sequence[str],
    cycle: int | None,
    progress: Progress,
) -> Snapshot:
    """Write fields, and return the last snapshot. The writer stays open for more.

    Raises:
        CollapseError: After closing as incomplete with the last converged state, or
            discarding the files if there is none.
    """
    load = response.load

    def write(snapshot: Snapshot) -> None:
        time = np.interp(snapshot.position, np.arange(len(load)), load.times)
        writer.start_step(snapshot, float(time))
        for name in fields:
            if name in names(when="step", shape=("scalar", "tensor")):
                writer.add(name, response.read(name, snapshot))

    response.expect(steps=np.array(load.period(cycle)))
    last = None
    try:
        for last in response.snapshots(steps):
            write(last)
            progress.show(last.position / len(load))
        response.over_period(cycle)
    except CollapseError:
        reached = response.last_converged
        if reached is not None and (last is None or reached.position > last.position):
            write(reached)
        if isinstance(writer, StoppableWriter):
            writer.stop(keep=reached is not None)
        raise
    finally:
        progress.close()
    for name in fields:
        if name in names(when=("period", "always")):
            writer.add_constant(name, response.read(name, cycle=cycle))
    assert last is not None
    return last
