"""Refine a simplex mesh that has no geometry behind it, with its groups. Rank-local."""

from dataclasses import replace

import numpy as np
from dolfinx import mesh
from mpi4py import MPI

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.fem.part import create_mesh
from fenicsplas.mesh.arrays import MeshArrays
from fenicsplas.mesh.cells import EDGES, FACETS, KINDS, row_hashes
from fenicsplas.mesh.generation.size_field import SizeMap

_SWEEPS = 4
_LONGEST = 1.5  # times the wanted size: a longer edge is halved


def bisected(arrays: MeshArrays, sizes: SizeMap, max_cells: int) -> MeshArrays:
    """Halve the edges that are too long, as long as the cells stay within a limit.

    New nodes lie on the cells that they divide, so curved cells keep their shape.
    """
    for _ in range(_SWEEPS):
        finer = _bisected_once(arrays, sizes)
        if finer is arrays or len(finer.cells) > max_cells:
            break
        arrays = finer
    return arrays


def _bisected_once(arrays: MeshArrays, sizes: SizeMap) -> MeshArrays:
    kind, straight = KINDS[arrays.kind], arrays.linear()
    coarse = create_mesh(MPI.COMM_SELF, kind.linear, straight.cells, straight.points)
    coarse.topology.create_connectivity(1, kind.dim)
    edges = np.arange(coarse.topology.index_map(1).size_local, dtype=np.int32)
    ends = coarse.geometry.x[mesh.entities_to_geometry(coarse, 1, edges)]
    long = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1) > _LONGEST * sizes.at(ends.mean(axis=1))
    if not long.any():
        return arrays
    fine, parent, _ = mesh.refine(coarse, edges[long])
    # The parents are listed in the order of the children before dolfinx renumbers them.
    parent = coarse.topology.original_cell_index[parent[fine.topology.original_cell_index]]
    cells = np.array(fine.geometry.dofmaps[0])

    # Each child's corners in barycentric coordinates of its parent: 0, 1/2 or 1.
    corners = straight.points[straight.cells[parent]]
    offsets = fine.geometry.x[cells, : kind.dim] - corners[:, :1]
    local = np.round(2 * offsets @ np.linalg.inv(corners[:, 1:] - corners[:, :1])) / 2
    local = np.concatenate([1 - local.sum(axis=2, keepdims=True), local], axis=2)
    groups = {
        name: {
            dim: _refined_group(arrays, dim, members, parent, cells, local)
            for dim, members in by.items()
        }
        for name, by in arrays.groups.items()
    }
    if kind.order == 2:
        pairs = np.array(EDGES[kind.linear])
        middles = np.unique(
            row_hashes(np.sort(cells[:, pairs]).reshape(-1, 2)), return_inverse=True
        )
        cells = np.hstack([cells, cells.max() + 1 + middles[1].reshape(len(cells), -1)])
        local = np.concatenate([local, local[:, pairs].mean(axis=2)], axis=1)
    points = np.empty((cells.max() + 1, kind.dim))
    points[cells] = _shape_functions(arrays.kind, local) @ arrays.points[arrays.cells[parent]]
    return replace(arrays, points=points, cells=cells.astype(np.int64), groups=groups)


def _shape_functions(kind: str, L: Floats) -> Floats:
    if KINDS[kind].order == 1:
        return L
    i, j = np.array(EDGES[KINDS[kind].linear]).T
    return np.concatenate([L * (2 * L - 1), 4 * L[..., i] * L[..., j]], axis=-1)


def _refined_group(
    arrays: MeshArrays, dim: int, members: Ints, parent: Ints, cells: Ints, local: Floats
) -> Ints:
    """Return the entities of the refined mesh that lie within a group of the coarse one."""
    kind = KINDS[arrays.kind]
    if dim == kind.dim:
        return np.flatnonzero(np.isin(parent, members))
    near = np.flatnonzero(np.isin(arrays.cells[parent], members).any(axis=1))
    table = (
        [[i] for i in range(kind.corners)] if dim == 0 else (EDGES, FACETS)[dim - 1][kind.linear]
    )
    spans = local[near][:, np.array(table)].sum(axis=2) > 0
    within = spans.sum(axis=2) == dim + 1
    owners = np.broadcast_to(arrays.cells[parent[near], None, : kind.corners], spans.shape)
    old = np.sort(owners[within][spans[within]].reshape(-1, dim + 1))
    found = cells[near][:, np.array(table)][within]
    listed = np.isin(row_hashes(old), row_hashes(np.sort(members)))
    return np.unique(np.sort(found[listed]), axis=0).astype(np.int64)
