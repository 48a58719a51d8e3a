"""Draw in a process of its own.

Without OpenGL, VTK ends its process instead of raising, and that must not cost a run its results.
The process also loads its libraries while the solver is still at work.
"""

import importlib.util
import time
from typing import Any, Self

from fenicsplas._core.worker import CrashError, Worker
from fenicsplas.errors import InputError

_TIME_LIMIT = 120.0  # seconds for one picture
_NEEDS = {"part": "pyvista", "groups": "pyvista", "load": "matplotlib"}
_NO_OPENGL = (
    "pyvista found no OpenGL to render with (on Debian: apt-get install libegl1 libgl1-mesa-dri)"
)
_WARM_UP = "from fenicsplas.plot import charts, pictures; charts.panels(1); pictures.plotter()"


class NoPictureError(InputError):
    """A picture cannot be drawn. The message says why."""


class Renderer:
    """Draws the pictures of `pictures` and `charts`, by their names, as PNG. Rank-local."""

    def __init__(self) -> None:
        self._absent = {name for name in _NEEDS.values() if not _is_installed(name)}
        self._worker = Worker()
        self._crashed = False

    def __enter__(self) -> Self:
        if "matplotlib" not in self._absent:
            self._worker.start(_WARM_UP)
        return self

    def __exit__(self, *_: object) -> None:
        self._worker.stop()

    def draw(self, kind: str, *arguments: Any) -> bytes:
        """Return a picture, or raise `NoPictureError`."""
        if self._absent & {_NEEDS[kind], "matplotlib"}:
            raise NoPictureError('pictures need the plot extra: pip install "fenicsplas[plot]"')
        if self._crashed and _NEEDS[kind] == "pyvista":
            raise NoPictureError(_NO_OPENGL)
        deadline = time.monotonic() + _TIME_LIMIT

        def watch() -> None:
            if time.monotonic() > deadline:
                raise CrashError

        try:
            return self._worker.call(_draw_in_worker, kind, arguments, watch=watch)
        except CrashError:
            if self._crashed:
                raise NoPictureError("the process that draws ended without an answer") from None
            self._crashed = True
            return self.draw(kind, *arguments)


def _is_installed(name: str) -> bool:
    try:
        return importlib.util.find_spec(name) is not None
    except (ImportError, ValueError):
        return False


def _draw_in_worker(kind: str, arguments: tuple[Any, ...]) -> bytes:
    from fenicsplas.plot import charts, pictures

    try:
        if _NEEDS[kind] == "pyvista":
            return bytes(getattr(pictures, kind)(*arguments))
        return charts.encode(getattr(charts, kind)(*arguments))
    except Exception as error:
        raise NoPictureError(f"drawing failed ({type(error).__name__}: {error})") from None
