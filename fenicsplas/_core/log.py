"""The library's messages, which go to the logger "fenicsplas" at the level INFO.

A program that has set up logging gets them through its own handlers. Any other gets them on
standard error, because `progress=True` asks to see them.
"""

import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

logger = logging.getLogger("fenicsplas")


class _FallBack(logging.Handler):
    """Prints to standard error, unless the program has a handler of its own."""

    def emit(self, record: logging.LogRecord) -> None:
        has_other_handler = len(logger.handlers) > 1 or (logger.propagate and logging.root.handlers)
        if not has_other_handler:
            print(self.format(record), file=sys.stderr, flush=True)


logger.addHandler(_FallBack())
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)


@contextmanager
def heartbeat(doing: Callable[[], str], silence: float = 10.0) -> Iterator[None]:
    """Log the current stage, `doing()`, whenever nothing has been logged for some seconds."""
    started = last_message = time.monotonic()
    finished = threading.Event()

    def note_message(_: logging.LogRecord) -> bool:
        nonlocal last_message
        last_message = time.monotonic()
        return True

    def beat() -> None:
        while not finished.wait(silence / 10):
            now = time.monotonic()
            if now - last_message >= max(silence, (now - started) / 5):
                logger.info(f"  still at work on the {doing()}, {now - started:.0f} s")

    thread = threading.Thread(target=beat, daemon=True)
    logger.addFilter(note_message)
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        logger.removeFilter(note_message)
