"""The one way in which this package calls numba."""

import functools
import re
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import numba
from numba.core import event
from numba.core.registry import cpu_target
from numba.extending import register_jitable

_OPTIONS = {"nogil": True, "error_model": "numpy"}
INLINE_OPTIONS = {"forceinline": True, "_nrt": False, **_OPTIONS}
_IMPORT = re.compile(r"^from (fenicsplas\S*) import (\([^)]*\)|.*)", re.MULTILINE)


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function on first use, and cache the machine code if any folder is writable.

    numba notices a change to the kernel's own file only. It names its cache files after the
    function, so a checksum of the imported sources in that name covers the helpers too.
    """
    function.__qualname__ += f"_{checksum(function.__module__):08x}"
    try:
        return cast("F", numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast("F", numba.njit(**_OPTIONS)(function))


@functools.cache
def checksum(module: str) -> int:
    """Return a checksum of a module's source and its imports; 0 if it is not one of ours."""
    path = Path(__file__).parents[2].joinpath(*module.split(".")).with_suffix(".py")
    if not path.is_file():
        return 0
    text = path.read_text(encoding="utf-8")
    imported = [
        [checksum(parent), *(checksum(f"{parent}.{name}") for name in re.findall(r"\w+", names))]
        for parent, names in _IMPORT.findall(text)
    ]
    return zlib.crc32(f"{imported}{text}".encode())


def inline[F: Callable[..., Any]](function: F) -> F:
    """Mark a helper of kernels, to be compiled into its callers.

    It may not allocate arrays. That spares the reference counting of its array arguments,
    which would cost more than its arithmetic.
    """
    return cast("F", register_jitable(**INLINE_OPTIONS)(function))


def helper[F: Callable[..., Any]](function: F) -> F:
    """Mark a helper of kernels like `inline`, but for one too long to copy into each caller."""
    return cast("F", register_jitable(_nrt=False, **_OPTIONS)(function))


def start_numba() -> None:
    """Load numba's own tables, which takes half a second before the first kernel."""
    cpu_target.typing_context.refresh()
    cpu_target.target_context.refresh()


@contextmanager
def announcing(say: Callable[[str], None]) -> Iterator[None]:
    """Call `say` with a message the first time that numba has to compile a kernel."""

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
