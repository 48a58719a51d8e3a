"""Turn what a library raises or logs on a damaged file into one message for the user."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from fenicsplas.errors import FenicsplasError, FenicsplasWarning, InputError
from fenicsplas.io.registry import detect_format

_MAX_CAUSE_LENGTH = 200


@contextmanager
def library_errors(complaint: str) -> Iterator[None]:
    """Turn any foreign exception into an `InputError` that gives `complaint`, and then the cause.

    A damaged file can make a parser raise anything, so no exception type is singled out. Our own
    errors and warnings pass unchanged. Deprecation warnings, which a user cannot act on, are muted.
    """
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="(?!fenicsplas)", category=DeprecationWarning)
            warnings.filterwarnings("ignore", message=".*deprecated")
            yield
    except (FenicsplasError, FenicsplasWarning):
        raise
    except Exception as error:
        cause = type(error).__name__
        if str(error):
            cause += f": {str(error)[:_MAX_CAUSE_LENGTH]}"
        raise InputError(f"{complaint} ({cause}).") from error


def format_errors(path: Path) -> AbstractContextManager[None]:
    """Return `library_errors` with a complaint that names the format which a file appears to be."""
    return library_errors(f"is damaged, or is not {detect_format(path).name}")


@contextmanager
def capture_log(name: str) -> Iterator[list[logging.LogRecord]]:
    """Collect the records of a library's logger, and keep them from being printed."""
    records: list[logging.LogRecord] = []

    def keep(record: logging.LogRecord) -> bool:
        records.append(record)
        return False

    logger = logging.getLogger(name)
    logger.addFilter(keep)
    try:
        yield records
    finally:
        logger.removeFilter(keep)
