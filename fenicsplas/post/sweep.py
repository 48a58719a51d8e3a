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
    steps = np.unique(np.concatenate([listener.steps for listener in listeners]))
    wanted = np.transpose([np.isin(steps, listener.steps) for listener in listeners])
    snapshots = response.snapshots(steps, cycle, probed)
    try:
        for row, snapshot in enumerate(snapshots):
            for listener in itertools.compress(listeners, wanted[row]):
                listener.take(snapshot)
            progress.show((row + 1) / len(steps))
    finally:
        progress.close()
