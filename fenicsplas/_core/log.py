"""The library's messages, which go to the logger "fenicsplas" at the level INFO.

A program that has set up logging gets them through its own handlers. Any other gets them on
standard error, because `progress=True` asks to see them.
"""

import logging
import sys

logger = logging.getLogger("fenicsplas")


class _FallBack(logging.Handler):
    """Prints to standard error, unless the program has a handler of its own."""

    def emit(self, record: logging.LogRecord) -> None:
        if len(logger.handlers) == 1 and not (logger.propagate and logging.root.handlers):
            print(self.format(record), file=sys.stderr, flush=True)


logger.addHandler(_FallBack())
if logger.level == logging.NOTSET:
    logger.setLevel(logging.INFO)
