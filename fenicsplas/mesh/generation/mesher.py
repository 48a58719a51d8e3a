"""Run Gmsh in a worker process, so that a crash is survived, and retry with other settings."""

import atexit
import time
from dataclasses import replace

from fenicsplas._core.log import logger
from fenicsplas._core.optional import require
from fenicsplas._core.worker import CrashError, Worker
from fenicsplas.errors import InputError, SolveError
from fenicsplas.io.mesh_file import MESH_READERS, PartFile
from fenicsplas.mesh.arrays import MeshArrays
from fenicsplas.mesh.generation.gmsh import ATTEMPTS, FaultyMeshError, MesherSettings
from fenicsplas.mesh.generation.size_field import SizeMap
from fenicsplas.mesh.generation.specimens import Specimen
from fenicsplas.mesh.limits import memory

type Source = PartFile | Specimen

_LINE_EVERY = 5.0  # seconds
_LARGEST_IDLE = 400e6  # bytes; a larger worker is not kept for the next mesh
_MEMORY_SHARE = 0.25  # the share that Gmsh may use, since a solve needs several times more

worker = Worker()
atexit.register(worker.stop)


def is_meshed(source: Source) -> bool:
    """Tell whether a source is a mesh already."""
    return isinstance(source, PartFile) and source.suffix in MESH_READERS


def make_mesh(
    source: Source, order: int | None, sizes: SizeMap | None = None, progress: bool = True
) -> MeshArrays:
    """Read or make a mesh. Rank-local.

    Args:
        source: A file or a specimen.
        order: 1 or 2; by default that of a mesh that is read, and else 2.
        sizes: A size map that replaces the source's own cell sizes.
        progress: Whether long meshing says what it is doing.

    Raises:
        SolveError: If no attempt gives a sound mesh.
    """
    if is_meshed(source):
        return source.mesh_arrays(order)
    require("gmsh")
    faults: list[str] = []
    for attempt in range(len(ATTEMPTS)):
        try:
            arrays = _mesh_in_worker(source, order, MesherSettings(attempt, sizes), progress)
        except FaultyMeshError as fault:
            faults.append(str(fault))
            continue
        if faults:
            note = f"Gmsh's first mesh was not used ({faults[0]}), so it meshed again."
            arrays = replace(arrays, notes=(*arrays.notes, note))
        return arrays
    name = source.file if isinstance(source, PartFile) else "the specimen"
    raise SolveError(
        f"Gmsh gave no sound mesh of {name} with any of {len(ATTEMPTS)} settings "
        f"({'; '.join(dict.fromkeys(faults))}). Try another mesh_size, or give a mesh of your own."
    )


def _mesh_in_worker(
    source: Source, order: int | None, settings: MesherSettings, progress: bool
) -> MeshArrays:
    """Make one meshing attempt in the worker, while watching its memory and logging progress."""
    if type(source).__module__.partition(".")[0] != "fenicsplas":
        return source.mesh_arrays(order, settings)  # the worker could not import a user's subclass
    started = last_logged = time.monotonic()

    def watch() -> None:
        nonlocal last_logged
        now = time.monotonic()
        held = worker.memory()
        if held > max(_MEMORY_SHARE * memory(), _LARGEST_IDLE):
            raise InputError(
                f"Gmsh holds {held / 1e9:.1f} GB and has not finished, so a solve would not fit in "
                f"this machine's {memory() / 1e9:,.0f} GB of memory. Raise the cell sizes."
            )
        if progress and now - last_logged >= max(_LINE_EVERY, (now - started) / 10):
            last_logged = now
            stage = worker.stage or "building the shape"
            logger.info(f"  meshing: {stage}, {now - started:.0f} s, {held / 1e9:.1f} GB")

    try:
        return worker.call(type(source).mesh_arrays, source, order, settings, watch=watch)
    except CrashError:
        raise FaultyMeshError(f"Gmsh aborted at the stage: {worker.stage or 'reading'}") from None
    finally:
        if worker.memory() > _LARGEST_IDLE:
            worker.stop()
