"""The seconds of each stage of a run."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from fenicsplas._core.log import logger


class Stopwatch:
    """Times stages, which may nest: an inner one's time is not the outer one's.

    Args:
        announce: Whether to log what `say` is given.
    """

    def __init__(self, announce: bool) -> None:
        self._seconds = dict.fromkeys(("mesh", "elastic", "correction", "output"), 0.0)
        self._started = self._since = time.perf_counter()
        self._running: list[str] = []
        self.announce = announce

    def say(self, text: str) -> None:
        """Tell the user what starts now."""
        if self.announce:
            logger.info(text)

    def stage(self) -> str:
        """Name the stage that runs."""
        return self._running[-1] if self._running else "case"

    def _add_elapsed(self) -> None:
        now = time.perf_counter()
        if self._running:
            stage = self._running[-1]
            self._seconds[stage] = self._seconds.get(stage, 0.0) + now - self._since
        self._since = now

    @contextmanager
    def __call__(self, stage: str) -> Iterator[None]:
        """Time a block."""
        self._add_elapsed()
        self._running.append(stage)
        try:
            yield
        finally:
            self._add_elapsed()
            self._running.pop()

    def seconds(self) -> dict[str, float]:
        """Return each stage's time so far, and the total."""
        self._add_elapsed()
        return self._seconds | {"total": self._since - self._started}
