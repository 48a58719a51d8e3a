"""Draw in a process of its own.

Without OpenGL, VTK ends its process instead of raising, and that must not cost a run its results.
The process also loads its libraries while the solver is still at work.
"""

import importlib.util
import os
import pickle
import socket
import subprocess
import sys
import threading
from contextlib import suppress
from typing import Any, Self

from fenicsplas.errors import InputError

_PATIENCE = 120.0  # seconds for one picture
_NEEDS = {"part": "pyvista", "groups": "pyvista", "load": "matplotlib", "loop": "matplotlib"}
_NO_OPENGL = (
    "pyvista found no OpenGL to render with (on Debian: apt-get install libegl1 libgl1-mesa-dri)"
)


class NoPictureError(InputError):
    """A picture cannot be drawn. The message says why."""


class Renderer:
    """Draws the pictures of `pictures` and `charts`, by their names, as PNG. Rank-local."""

    def __init__(self) -> None:
        self._absent = {name for name in _NEEDS.values() if not _installed(name)}
        self._process: subprocess.Popen[bytes] | None = None
        self._line: socket.socket | None = None
        self._crashed = False

    def __enter__(self) -> Self:
        if "matplotlib" not in self._absent:
            self._start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._process is not None and self._line is not None:
            self._process.kill()
            self._process.wait()
            self._line.close()
        self._process = self._line = None

    def _start(self) -> tuple["subprocess.Popen[bytes]", socket.socket]:
        if self._process is None or self._line is None:
            warm = [] if self._crashed or "pyvista" in self._absent else ["pyvista"]
            command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", *warm]
            env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            # Writing to a dead process's pipe raises SIGPIPE, which Gmsh has made fatal.
            self._line, theirs = socket.socketpair()
            with theirs:
                quiet = subprocess.DEVNULL
                self._process = subprocess.Popen(
                    command, stdin=theirs.fileno(), stdout=quiet, stderr=quiet, env=env
                )
        return self._process, self._line

    def draw(self, kind: str, *arguments: Any) -> bytes:
        """Return a picture, or raise `NoPictureError`."""
        if self._absent & {_NEEDS[kind], "matplotlib"}:
            raise NoPictureError('pictures need the plot extra: pip install "fenicsplas[plot]"')
        if self._crashed and _NEEDS[kind] == "pyvista":
            raise NoPictureError(_NO_OPENGL)
        process, line = self._start()
        watchdog = threading.Timer(_PATIENCE, process.kill)
        watchdog.start()
        try:
            line.sendall(pickle.dumps((kind, arguments)), socket.MSG_NOSIGNAL)
            with line.makefile("rb") as answers:
                answer = pickle.load(answers)
        except (OSError, EOFError, pickle.UnpicklingError):
            self.__exit__()
            if self._crashed:
                raise NoPictureError("the process that draws ended without an answer") from None
            self._crashed = True
            return self.draw(kind, *arguments)
        finally:
            watchdog.cancel()
        if isinstance(answer, str):
            raise NoPictureError(answer)
        return bytes(answer)


def _installed(name: str) -> bool:
    try:
        return importlib.util.find_spec(name) is not None
    except (ImportError, ValueError):
        return False


def serve() -> None:
    """Answer a `Renderer` until it hangs up."""
    import resource

    from fenicsplas.plot import charts, pictures

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with suppress(Exception):
        charts.panels(1)
        if "pyvista" in sys.argv:
            pictures.plotter()
    line = socket.socket(fileno=0)
    questions = line.makefile("rb")
    while questions.peek(1):
        kind, arguments = pickle.load(questions)
        try:
            if _NEEDS[kind] == "pyvista":
                answer = getattr(pictures, kind)(*arguments)
            else:
                answer = charts.encoded(getattr(charts, kind)(*arguments))
        except Exception as error:
            answer = f"drawing failed ({type(error).__name__}: {error})"
        line.sendall(pickle.dumps(answer))
