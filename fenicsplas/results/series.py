"""Hand the steps of a response to a writer, one at a time."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.progress import Progress
from fenicsplas.errors import CollapseError, InputError, check_choice
from fenicsplas.loading.load import Load, Steps
from fenicsplas.results.proportionality import proportionality
from fenicsplas.results.response import (
    PERIOD_FIELDS,
    PROPORTIONALITY_FIELDS,
    STEP_FIELDS,
    Response,
    Snapshot,
)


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


def checked_fields(
    fields: str | Sequence[str] | None, usual: Sequence[str], others: Sequence[str] = ()
) -> list[str]:
    """Return the names without repeats; None and "all" stand for the usual ones."""
    if fields is None or fields == "all":
        return list(usual)
    names = [fields] if isinstance(fields, str) else list(fields)
    for name in names:
        check_choice("field", name, [*usual, *others])
    return list(dict.fromkeys(names))


def checked_steps(load: Load, steps: Steps) -> Ints:
    """Return the steps to write, sorted and without repeats."""
    chosen = np.unique(load.select(steps))
    if not chosen.size:
        raise InputError("steps selects no step of the load.")
    return chosen


def as_users_see(response: Response, snapshot: Snapshot, name: str) -> Floats:
    """Return a field of a step, with tensors of shape (3, 3)."""
    if name in PROPORTIONALITY_FIELDS:
        values = proportionality(response.elastic_stress, snapshot["stress"])[name]
    else:
        values = snapshot[name]
    return tensors.to_matrix(values) if values.ndim == 2 else values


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
            if name in STEP_FIELDS + PROPORTIONALITY_FIELDS:
                writer.add(name, as_users_see(response, snapshot, name))

    if "elastic_von_mises" in fields:
        writer.add_constant("elastic_von_mises", response.elastic_von_mises)
    response.expect(steps=np.array(load.period(cycle)))
    last = None
    try:
        for last in response.snapshots(steps):
            write(last)
            progress.show(last.position / len(load))
        over_period = response.over_period(cycle)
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
        if name in PERIOD_FIELDS:
            writer.add_constant(name, over_period[name])
    assert last is not None
    return last
