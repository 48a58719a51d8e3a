"""The one way in which this package calls numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, cast

import numba
from numba.core import event

_OPTIONS = {"nogil": True, "error_model": "numpy"}


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function on first use, and cache the machine code if any folder is writable."""
    try:
        return cast("F", numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast("F", numba.njit(**_OPTIONS)(function))


def inline[F: Callable[..., Any]](function: F) -> F:
    """Mark a helper of kernels, to be compiled into its callers.

    It may not allocate arrays. That spares the reference counting of its array arguments,
    which would cost more than its arithmetic.
    """
    return cast("F", numba.njit(forceinline=True, _nrt=False, **_OPTIONS)(function))


@contextmanager
def announcing(say: Callable[[str], None]) -> Iterator[None]:
    """Explain the wait, once, if a kernel has to be compiled."""

    class Listener(event.Listener):
        said = False

        def on_start(self, _: event.Event) -> None:
            if not self.said:
                self.said = True
                say("Compiling kernels, which later runs will reuse...")

        def on_end(self, _: event.Event) -> None:
            pass

    with event.install_listener("numba:compile", Listener()):
        yield
