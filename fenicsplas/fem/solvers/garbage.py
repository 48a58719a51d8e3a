"""Free the PETSc objects of earlier problems, on several ranks.

In parallel, petsc4py does not destroy an unused object. It queues the object on its communicator
until all ranks call `garbage_cleanup` there. Each mesh has a communicator of its own, and once the
mesh is gone nothing would make that call. A loop over meshes would then keep every matrix, and
exhaust MPI's communicators after about 300 solves.
"""

import gc
import weakref
from collections import defaultdict

from mpi4py import MPI
from petsc4py import PETSc

from fenicsplas._core.parallel import global_sum

type _Entry = tuple[weakref.ref[object], PETSc.Comm]

_WATCHED = defaultdict[tuple[int, ...], list[_Entry]](list)  # by the ranks that share them
_COLLECT_EVERY = 16  # problems; those in a reference cycle wait for Python's collector


def clean_up_after(owner: object, comm: MPI.Comm) -> None:
    """Free what earlier owners on the same ranks have left, and watch this one. Collective."""
    if comm.size == 1:
        return
    entries = _WATCHED[tuple(comm.allgather(MPI.COMM_WORLD.rank))]
    if len(entries) % _COLLECT_EVERY == _COLLECT_EVERY - 1:
        gc.collect()
    ranks_using = global_sum(comm, [reference() is not None for reference, _ in entries])
    still_used = []
    for (reference, petsc_comm), ranks in zip(entries, ranks_using, strict=True):
        PETSc.garbage_cleanup(petsc_comm)
        if ranks:
            still_used.append((reference, petsc_comm))
        else:
            petsc_comm.destroy()
    entries[:] = still_used
    entries.append((weakref.ref(owner), PETSc.Comm(comm).duplicate()))
