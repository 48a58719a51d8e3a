"""Draw in a process of its own.

Without OpenGL, VTK ends its process instead of raising, and that must not cost a run its results.
The process also loads its libraries while the solver is still at work.
"""

import importlib.util
import os
import pickle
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
        self._crashed = False

    def __enter__(self) -> Self:
        if "matplotlib" not in self._absent:
            self._start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._process is not None:
            with suppress(OSError), self._process:
                self._process.kill()
        self._process = None

    def _start(self) -> "subprocess.Popen[bytes]":
        warm = [] if self._crashed or "pyvista" in self._absent else ["pyvista"]
        command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", *warm]
        env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        pipe = subprocess.PIPE
        self._process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=env
        )
        return self._process

    def draw(self, kind: str, *arguments: Any) -> bytes:
        """Return a picture, or raise `NoPictureError`."""
        if self._absent & {_NEEDS[kind], "matplotlib"}:
            raise NoPictureError('pictures need the plot extra: pip install "fenicsplas[plot]"')
        if self._crashed and _NEEDS[kind] == "pyvista":
            raise NoPictureError(_NO_OPENGL)
        process = self._process or self._start()
        assert process.stdin is not None
        assert process.stdout is not None
        watchdog = threading.Timer(_PATIENCE, process.kill)
        watchdog.start()
        try:
            pickle.dump((kind, arguments), process.stdin)
            process.stdin.flush()
            answer = pickle.load(process.stdout)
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
    """Answer a `Renderer` until it closes the pipe."""
    import resource

    from fenicsplas.plot import charts, pictures

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever the libraries print must stay out of the answers
    with suppress(Exception):
        charts.panels(1)
        if "pyvista" in sys.argv:
            pictures.plotter()
    questions = os.fdopen(0, "rb")
    while questions.peek(1):
        kind, arguments = pickle.load(questions)
        try:
            if _NEEDS[kind] == "pyvista":
                answer = getattr(pictures, kind)(*arguments)
            else:
                answer = charts.encoded(getattr(charts, kind)(*arguments))
        except Exception as error:
            answer = f"drawing failed ({type(error).__name__}: {error})"
        pickle.dump(answer, answers)
        answers.flush()
