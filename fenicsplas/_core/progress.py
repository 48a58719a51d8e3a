"""Progress of long work: a bar on a terminal, and an occasional log message anywhere else."""

import logging
import sys
import time
from collections.abc import Iterator, Sequence
from typing import Any

from fenicsplas._core.log import logger

_QUIET_FOR = 1.0  # seconds; shorter work shows nothing
_LINE_EVERY = 5.0  # seconds; under mpirun the output is a pipe, where a bar cannot be redrawn


class Progress:
    """Shows how far some work has come. Rank-local.

    Args:
        label: What is being done.
        visible: False on all ranks but one.
    """

    def __init__(self, label: str, visible: bool) -> None:
        self.label = label
        self._visible = visible
        self._bar: Any = None
        self._started: float | None = None
        self._printed = 0.0

    def show(self, done: float, note: str = "") -> None:
        """Report the share of the work that is done."""
        now = time.monotonic()
        if self._started is None:
            self._started = self._printed = now
        elapsed = now - self._started
        if not self._visible or elapsed < _QUIET_FOR or not logger.isEnabledFor(logging.INFO):
            return
        text = f"{self.label} {note}".strip()
        if sys.stderr.isatty():
            bar = self._bar or self._open()
            bar.update(bar.task_ids[0], completed=done, description=text)
        elif now - self._printed >= max(_LINE_EVERY, elapsed / 10):
            self._printed = now
            filled = "#" * round(20 * done)
            logger.info(f"  {text} [{filled:-<20}] {done:.0%}, {elapsed:.0f} s")

    def _open(self) -> Any:
        from rich import console, progress

        self._bar = progress.Progress(console=console.Console(stderr=True), transient=True)
        self._bar.add_task(self.label, total=1)
        self._bar.start()
        return self._bar

    def close(self) -> None:
        """Remove the bar. A later `show` starts a new one."""
        if self._bar is not None:
            self._bar.stop()
        self._bar = self._started = None

    def over[T](self, items: Sequence[T]) -> Iterator[T]:
        """Yield some items, and show how many are done."""
        try:
            for count, item in enumerate(items):
                self.show(count / len(items))
                yield item
        finally:
            self.close()
