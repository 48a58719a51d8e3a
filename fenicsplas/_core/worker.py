"""Call functions in a separate process, for libraries that may abort it: Gmsh and VTK."""

import os
import pickle
import select
import socket
import subprocess
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from fenicsplas._core.parallel import sendable
from fenicsplas.errors import FenicsplasWarning

_POLL_EVERY = 0.25  # seconds
_HEADER_BYTES = 8  # hold the length of a message
_caller: socket.socket | None = None


class CrashError(Exception):
    """The process ended without an answer."""


class Worker:
    """A Python process that starts on first use, and again after a crash. Rank-local.

    Attributes:
        stage: What the running call last passed to `report`.
        meanwhile: Functions that the caller's process runs once, while it waits for the next call.
    """

    def __init__(self) -> None:
        self._running: tuple[subprocess.Popen[bytes], socket.socket] | None = None
        self.stage = ""
        self.meanwhile: list[Callable[[], object]] = []

    def start(self, warm_up: str = "pass") -> tuple["subprocess.Popen[bytes]", socket.socket]:
        """Start the worker unless it is running, and return its process and socket.

        A new worker executes the statement `warm_up` while the caller goes on.
        """
        if self._running is None:
            code = f"from {__name__} import serve; serve({warm_up!r})"
            env = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
            # Writing to a dead process's pipe raises SIGPIPE, which Gmsh makes fatal.
            connection, worker_end = socket.socketpair()
            with worker_end:
                process = subprocess.Popen(
                    [sys.executable, "-P", "-c", code],
                    stdin=worker_end.fileno(),
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                    env=env,
                )
            self._running = process, connection
        return self._running

    def stop(self) -> None:
        """End the process."""
        if self._running is not None:
            process, connection = self._running
            self._running = None
            process.kill()
            process.wait()
            connection.close()

    def memory(self) -> int:
        """Return the worker's resident memory in bytes, or 0 if that is not known."""
        if self._running is None:
            return 0
        process, _ = self._running
        try:
            pages = Path(f"/proc/{process.pid}/statm").read_text().split()[1]
            return int(pages) * os.sysconf("SC_PAGE_SIZE")
        except OSError:
            return 0

    def call[T](self, function: Callable[..., T], *arguments: Any, watch: Callable[[], None]) -> T:
        """Run a function in the worker, and pass on its result, its warnings and its exception.

        Args:
            function: A function that the worker can import.
            *arguments: Its arguments.
            watch: Called several times a second during the wait. It may raise to cancel the call.

        Raises:
            CrashError: If the process ends.
        """
        question = pickle.dumps((os.getcwd(), dict(os.environ), function, arguments))
        _, connection = self.start()
        self.stage = ""
        try:
            connection.sendall(question, socket.MSG_NOSIGNAL)
            while self.meanwhile:
                self.meanwhile.pop()()
            while True:
                while not select.select([connection], [], [], _POLL_EVERY)[0]:
                    watch()
                answer = _receive(connection)
                if not isinstance(answer, str):
                    break
                self.stage = answer
        except BaseException as error:
            self.stop()
            if isinstance(error, ConnectionError | EOFError):
                raise CrashError from None
            raise
        result, failure, caught = answer
        for warning in caught:
            warnings.warn(warning, stacklevel=2)
        if failure is not None:
            raise failure
        return result


def _receive(connection: socket.socket) -> Any:
    """Read one message, and no more, so that `select` sees the next."""
    length = int.from_bytes(_read_exactly(connection, _HEADER_BYTES))
    return pickle.loads(_read_exactly(connection, length))


def _read_exactly(connection: socket.socket, count: int) -> bytearray:
    data = bytearray(count)
    done = 0
    while done < count:
        read = connection.recv_into(memoryview(data)[done:])
        if not read:
            raise EOFError
        done += read
    return data


def report(message: Any) -> None:
    """Send the caller the name of the stage that starts now, or the answer to its call.

    Outside a worker this does nothing.
    """
    if _caller is not None:
        data = pickle.dumps(message)
        _caller.sendall(len(data).to_bytes(_HEADER_BYTES) + data)


def serve(warm_up: str) -> None:
    """Run the worker's main loop: answer calls until the caller closes the socket."""
    import resource
    import threading

    global _caller
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    _caller = socket.socket(fileno=0)
    threading.Thread(target=_end_with_the_caller, daemon=True).start()
    with suppress(Exception):
        exec(warm_up, {})
    questions = _caller.makefile("rb")
    while questions.peek(1):
        folder, environment, function, arguments = pickle.load(questions)
        os.chdir(folder)
        os.environ.clear()
        os.environ.update(environment)
        result = failure = None
        with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
            try:
                result = function(*arguments)
            except Exception as error:
                failure = sendable(error)
        messages = [
            warning.message for warning in caught if issubclass(warning.category, FenicsplasWarning)
        ]
        report((result, failure, messages))


def _end_with_the_caller() -> None:
    """Exit once the caller's socket closes, so that a killed caller leaves no worker running."""
    watcher = select.poll()
    watcher.register(0, select.POLLHUP)
    watcher.poll()
    os._exit(0)
