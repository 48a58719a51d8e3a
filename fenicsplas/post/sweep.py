"""One pass over the history, which feeds everything that needs its steps."""

import itertools
from collections.abc import Sequence
from typing import Protocol

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas._core.progress import Progress
from fenicsplas.methods.response import Response, Snapshot


class Listener(Protocol):
    """A consumer of steps, such as a result file or a damage sum.

    Attributes:
        steps: The steps that `take` must be given.
    """

    steps: Ints

    def take(self, snapshot: Snapshot) -> None:
        """Use one of those steps. They come in rising order, and are not kept."""


class ListenerGroup:
    """Several listeners as one, which hands each of them its own steps."""

    def __init__(self, listeners: Sequence[Listener]) -> None:
        self._listeners = listeners
        self.steps: Ints = np.unique(np.concatenate([listener.steps for listener in listeners]))
        wanted = [np.isin(self.steps, listener.steps) for listener in listeners]
        self._wanted_by_step = iter(np.transpose(wanted))

    def take(self, snapshot: Snapshot) -> None:
        """Pass on the next of `steps`."""
        for listener in itertools.compress(self._listeners, next(self._wanted_by_step)):
            listener.take(snapshot)


def sweep(
    response: Response,
    listeners: Sequence[Listener],
    progress: Progress,
    cycle: int | None = None,
    probed: Ints | None = None,
) -> None:
    """Follow the history once, and hand each listener its steps. Collective.

    `cycle` and `probed` are as in `Response.snapshots`.
    """
    group = ListenerGroup(listeners)
    snapshots = response.snapshots(group.steps, cycle, probed)
    try:
        for done, snapshot in enumerate(snapshots, start=1):
            group.take(snapshot)
            progress.show(done / len(group.steps))
    finally:
        progress.close()
