"""Write files in a hidden folder and then move them, so that a failed run spoils no results."""

from __future__ import annotations

import fcntl
import os
import re
import shutil
import socket
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from fenicsplas._core.parallel import ALONE, from_root, on_root
from fenicsplas.errors import InputError

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

_PREFIX = ".fenicsplas-staging"


class Staging:
    """A hidden folder inside the output folder.

    Attributes:
        folder: Where the files go in the end.
        path: The hidden folder, where they are written first.
    """

    def __init__(self, folder: Path, path: Path, comm: Comm) -> None:
        self.folder = folder
        self.path = path
        self._comm = comm

    def writing(self) -> AbstractContextManager[None]:
        """Turn a failure to write into an error that names the output folder."""
        return _writing(self.folder)

    def publish(self, outdated: Iterable[str] = (), last: str = "") -> None:
        """Move the files into place, `last` at the end, and remove outdated ones. Collective."""

        def move() -> None:
            names = sorted(os.listdir(self.path), key=lambda name: (name == last, name))
            for name in names:
                if (self.folder / name).is_dir():
                    raise InputError(f"{self.folder / name}: is a folder, and cannot be written.")
                with (self.path / name).open("rb") as file:
                    os.fsync(file.fileno())
            for name in names:
                xdmf_name = name.removesuffix(".h5") + ".xdmf"
                if name.endswith(".h5") and xdmf_name in names:
                    self._switch_pair(name, xdmf_name)
                else:
                    os.replace(self.path / name, self.folder / name)
            for name in set(outdated) - set(names):
                (self.folder / name).unlink(missing_ok=True)
            _remove_abandoned(self.folder)

        with self.writing():
            on_root(self._comm, move)

    def _switch_pair(self, h5_name: str, xdmf_name: str) -> None:
        """Replace an HDF5 file, while its XDMF index points at a hard link to the new data.

        Two files cannot be replaced in one atomic move. This way the index matches its data at
        every instant, whenever the run is killed.
        """
        twin = self.path / "twin"
        interim = self.path / "interim"
        with suppress(OSError):  # some file systems have no hard links
            os.link(self.path / h5_name, twin)
            text = (self.path / xdmf_name).read_text(encoding="utf-8")
            interim.write_text(re.sub(r">[^<>]*\.h5:", f">{self.path.name}/twin:", text), "utf-8")
            os.replace(interim, self.folder / xdmf_name)
        os.replace(self.path / h5_name, self.folder / h5_name)


@contextmanager
def staged(folder: Path, comm: Comm = ALONE) -> Iterator[Staging]:
    """Yield a staging folder, and delete it with any unpublished files at the end. Collective."""

    def create() -> tuple[list[Path], Path]:
        new_folders = [parent for parent in (folder, *folder.parents) if not parent.exists()]
        folder.mkdir(parents=True, exist_ok=True)
        return new_folders, Path(
            tempfile.mkdtemp(prefix=f"{_host_prefix()}{os.getpid()}-", dir=folder)
        )

    with _writing(folder):
        new_folders, path = from_root(comm, create)
    try:
        yield Staging(folder, path, comm)
    finally:
        if comm.rank == 0:
            shutil.rmtree(path, ignore_errors=True)
            for parent in new_folders:
                with suppress(OSError):
                    parent.rmdir()


@contextmanager
def in_use(folder: Path, comm: Comm) -> Iterator[None]:
    """Lock a folder, and refuse one that another run has locked. Collective.

    The system releases the lock if the process is killed.
    """
    with ExitStack() as stack:

        def lock() -> None:
            descriptor = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, descriptor)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                raise InputError(
                    f"{folder}: another run is writing into this folder. Wait for it, or choose "
                    "another."
                ) from None
            except OSError:  # some network file systems have no locks
                return

        on_root(comm, lock)
        yield


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path at which to write one file, and move it to `path` afterwards."""
    with staged(path.parent) as staging, staging.writing():
        yield staging.path / path.name
        staging.publish()


@contextmanager
def _writing(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"{folder}: this folder cannot be written ({error.strerror}). Choose another."
        ) from error


def _host_prefix() -> str:
    return f"{_PREFIX}-{re.sub(r'[^A-Za-z0-9]', '', socket.gethostname())}-"


def _remove_abandoned(folder: Path) -> None:
    """Remove the staging folders of this machine's killed runs, unless an index refers to one."""
    for path in folder.glob(f"{_host_prefix()}[0-9]*-*"):
        try:
            process_id = int(path.name.removeprefix(_host_prefix()).partition("-")[0])
            os.kill(process_id, 0)  # sends nothing, and raises if there is no such process
        except ProcessLookupError:
            if not any(path.name.encode() in index.read_bytes() for index in folder.glob("*.xdmf")):
                shutil.rmtree(path, ignore_errors=True)
        except (OSError, ValueError, OverflowError):
            continue
