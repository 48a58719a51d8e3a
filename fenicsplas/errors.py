"""The errors and warnings that fenicsplas raises on purpose."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any


class FenicsplasError(Exception):
    """Base of every error whose message is written for the user."""


class InputError(FenicsplasError, ValueError):
    """A file, a key or an argument cannot be used. The command line exits with 2."""


class MissingPackageError(InputError, ImportError):
    """An optional package is absent. The message holds the install command."""


class SolveError(FenicsplasError, RuntimeError):
    """A solve failed. The command line exits with 1."""


class CollapseError(SolveError):
    """No equilibrium exists, or none was found, beyond some load.

    Attributes:
        load_factor: The last one at which the solve converged; with channels, one for each name.
    """

    def __init__(self, message: str, load_factor: Any = 0.0) -> None:
        super().__init__(message)
        self.load_factor = load_factor

    def written_to(self, path: object) -> "CollapseError":
        """Return this error, saying where the states before the collapse are."""
        return CollapseError(f"{self} What was reached is in {path}.", self.load_factor)


class FenicsplasWarning(UserWarning):
    """A result was computed, but there is a reason to doubt it."""


def warn(message: str) -> None:
    """Issue a `FenicsplasWarning`, which the command line copies into its summary."""
    warnings.warn(message, FenicsplasWarning, stacklevel=3)


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """Make the error for a name that is not known, with the nearest and all known names."""
    names = list(known)
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    nearest = difflib.get_close_matches(str(name).lower(), by_lower_case, n=1)
    hint = f" Did you mean {by_lower_case[nearest[0]]!r}?" if nearest else ""
    return InputError(f"unknown {kind} {name!r}.{hint} Known: {', '.join(names) or 'none'}.")


def check_choice(kind: str, name: object, known: Iterable[str]) -> None:
    """Raise the error of `unknown` unless `name` is one of `known`."""
    names = list(known)
    if not isinstance(name, str) or name not in names:
        raise unknown(kind, name, names)


@contextmanager
def about(subject: object) -> Iterator[None]:
    """Start the message of any `InputError` inside with a file's name or a key."""
    try:
        yield
    except InputError as error:
        if isinstance(error, MissingPackageError) or str(error).startswith(str(subject)):
            raise
        raise InputError(f"{subject}: {error}") from error
