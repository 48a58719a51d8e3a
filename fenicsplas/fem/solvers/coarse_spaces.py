"""The coarse level under tetrahedra: linear displacements, or rigid motions of small patches."""

from typing import NamedTuple

import basix
import numpy as np
from dolfinx import la
from petsc4py import PETSc
from scipy.sparse import bsr_array, csr_array

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.jit import kernel
from fenicsplas.fem.space import DisplacementSpace

_OVERSHOOT = 1.7  # divides the coarse stiffness, since rigid patches are too stiff


class CoarseSpace(NamedTuple):
    """A coarse level: its prolongation, and its stiffness with the rigid-body modes attached."""

    prolongation: PETSc.Mat
    matrix: PETSc.Mat


def build_coarse_space(space: DisplacementSpace, corners: bsr_array, held: Mask) -> CoarseSpace:
    """Return rigid patches for degree 1, or linear displacements for degree 2. Collective.

    Args:
        space: A body of tetrahedra.
        corners: The stiffness of linear displacements on this rank's cells.
        held: The Dirichlet dofs, with shape (nodes with ghosts, 3).
    """
    return (_patches if space.degree == 1 else _vertices)(space, corners, held)


def _vertices(space: DisplacementSpace, corners: bsr_array, held: Mask) -> CoarseSpace:
    cells, owned, count = space.function_space.dofmap.list, space.owned_nodes, len(held)
    parents = np.arange(count).repeat(2).reshape(count, 2)
    parents[cells[:, 4:]] = cells[:, basix.topology(basix.CellType.tetrahedron)[1]]
    vertices = np.flatnonzero(parents[:, 0] == parents[:, 1])
    own = vertices[vertices < owned]
    numbers = _global(space, np.searchsorted(own, np.arange(owned)), len(own))
    weights = np.where(held[:owned, :, None] | held[parents[:owned]].swapaxes(1, 2), 0.0, 0.5)
    columns = 3 * numbers[parents[:owned, None]] + np.arange(3)[:, None]
    prolongation = _prolongation(space, weights, columns, 3, len(own))
    kept = np.eye(3) * ~held[vertices, None]
    local = _galerkin(corners, vertices, np.arange(len(vertices)), kept, len(vertices))
    matrix = _assembled(space, local, numbers[vertices], len(own))
    _set_rigid_motions(matrix, _rigid_motions(space.node_coordinates[own]) * ~held[own, :, None])
    return CoarseSpace(prolongation, matrix)


def _patches(space: DisplacementSpace, corners: bsr_array, held: Mask) -> CoarseSpace:
    owned, x, free = space.owned_nodes, space.node_coordinates, ~held.all(axis=1)
    patch = _aggregate(corners.indptr, corners.indices, free[:owned])
    count, members = patch.max(initial=-1) + 1, np.flatnonzero(patch >= 0)
    sums = [np.bincount(patch[members], column[members], count) for column in x.T]
    centres = np.transpose(sums) / np.bincount(patch[members], minlength=count)[:, None]
    arms = np.zeros((owned, 3))
    arms[members] = x[members] - centres[patch[members]]
    motions = _rigid_motions(space.with_ghosts(arms.ravel()).reshape(-1, 3)) * ~held[..., None]
    numbers = _global(space, np.maximum(patch, 0), count) * free
    columns = np.broadcast_to(6 * numbers[:owned, None, None] + np.arange(6), (owned, 3, 6))
    prolongation = _prolongation(space, motions[:owned], columns, 6, count)
    nodes = np.flatnonzero(free)
    present, local_patch = np.unique(numbers[nodes], return_inverse=True)
    local = _galerkin(corners, nodes, local_patch, motions[nodes], len(present))
    local.data /= _OVERSHOOT
    matrix = _assembled(space, local, present, count)
    turns = np.broadcast_to(np.eye(3, 6, 3), (count, 3, 6))
    _set_rigid_motions(matrix, np.concatenate([_rigid_motions(centres), turns], axis=1))
    return CoarseSpace(prolongation, matrix)


@kernel
def _aggregate(starts: Ints, columns: Ints, free: Mask) -> Ints:
    """Group the free nodes into patches: first seeds with their neighbours, then the rest."""
    patch, count = np.full(len(free), -1), 0
    for node in range(len(free)):
        untouched = free[node]
        for other in columns[starts[node] : starts[node + 1]]:
            untouched &= other >= len(free) or patch[other] < 0
        if untouched:
            patch[node] = count
            for other in columns[starts[node] : starts[node + 1]]:
                if other < len(free) and free[other]:
                    patch[other] = count
            count += 1
    seeded, votes = patch.copy(), np.zeros(count, np.int64)
    for node in range(len(free)):
        if free[node] and seeded[node] < 0:
            for change in (1, -1):
                for other in columns[starts[node] : starts[node + 1]]:
                    if other < len(free) and seeded[other] >= 0:
                        votes[seeded[other]] += change
                        if patch[node] < 0 or (
                            change > 0 and votes[seeded[other]] > votes[patch[node]]
                        ):
                            patch[node] = seeded[other]
    return patch


def _rigid_motions(x: Floats) -> Floats:
    """Return shape (points, 3, 6): three translations, and three rotations about the origin."""
    motions = np.zeros((len(x), 3, 6))
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        motions[:, i, i], motions[:, j, 3 + i], motions[:, k, 3 + i] = 1, -x[:, k], x[:, j]
    return motions


def _global(space: DisplacementSpace, own: Ints, count: int) -> Ints:
    """Make the owned nodes' coarse numbers global, and add the ghosts'. This rank has `count`."""
    vector = la.vector(space.function_space.dofmap.index_map, dtype=np.int64)
    vector.array[: len(own)] = own + sum(space.comm.allgather(count)[: space.comm.rank])
    vector.scatter_forward()
    return np.array(vector.array, dtype=PETSc.IntType)


def _prolongation(
    space: DisplacementSpace, weights: Floats, columns: Ints, width: int, count: int
) -> PETSc.Mat:
    """Build the prolongation from `weights` and `columns` of shape (owned nodes, 3, entries).

    This rank owns `count` coarse blocks, each of `width` unknowns.
    """
    used, rows = weights != 0, 3 * len(weights)
    starts = np.append(0, np.cumsum(used.sum(axis=2)))
    local = csr_array((weights[used], columns[used], starts), (rows, columns.max(initial=0) + 1))
    local.sum_duplicates()
    sizes = (rows, PETSc.DECIDE), (width * count, PETSc.DECIDE)
    return PETSc.Mat().createAIJ(sizes, (3, width), csr=_csr(local), comm=space.comm)


def _csr(matrix: csr_array) -> tuple[Ints, Ints, Floats]:
    starts, columns = (np.asarray(one, PETSc.IntType) for one in (matrix.indptr, matrix.indices))
    return starts, columns, matrix.data


def _galerkin(
    matrix: bsr_array, nodes: Ints, targets: Ints, blocks: Floats, count: int
) -> bsr_array:
    """Return P^T A P, where P ties each of `nodes` to one coarse block, its entry of `targets`."""
    starts = np.searchsorted(nodes, np.arange(matrix.shape[0] // 3 + 1)).astype(np.int32)
    shape = matrix.shape[0], blocks.shape[2] * count
    spread = bsr_array((blocks, targets.astype(np.int32), starts), shape=shape)
    return spread.T @ (matrix @ spread)


def _assembled(space: DisplacementSpace, local: bsr_array, numbers: Ints, count: int) -> PETSc.Mat:
    """Sum the ranks' matrices. `numbers` are the global block numbers; this rank owns `count`."""
    width, comm = local.blocksize[0], space.comm
    local.sort_indices()
    entries = local.tocsr()
    diagonal = entries.diagonal()  # fully held coarse dofs would make the matrix singular
    entries.setdiag(np.where(diagonal > 0, diagonal * (1 + 1e-13), diagonal.max(initial=0) or 1))
    matrix = PETSc.Mat().createAIJ(entries.shape, width, csr=_csr(entries), comm=PETSc.COMM_SELF)
    if comm.size > 1:
        mapping = PETSc.LGMap().create(np.asarray(numbers, PETSc.IntType), width, comm)
        sizes = ((width * count, PETSc.DECIDE),) * 2
        shared = PETSc.Mat().createIS(sizes, width, mapping, mapping, comm)
        shared.setISLocalMat(matrix)
        shared.assemble()
        matrix = shared.convert("aij", PETSc.Mat())
        shared.destroy()
    matrix.setOption(PETSc.Mat.Option.SPD, True)
    return matrix


def _set_rigid_motions(matrix: PETSc.Mat, motions: Floats) -> None:
    """Set rigid-body modes of shape (owned blocks, width, 6) as multigrid's near null space."""
    vectors: list[PETSc.Vec] = []
    for motion in motions.reshape(-1, 6).T:
        vector = matrix.createVecRight()
        vector.array[:] = motion
        for earlier in 2 * vectors:
            vector.axpy(-vector.dot(earlier), earlier)
        if vector.normalize() > 0:
            vectors.append(vector)
    matrix.setNearNullSpace(PETSc.NullSpace().create(vectors=vectors, comm=matrix.comm))
