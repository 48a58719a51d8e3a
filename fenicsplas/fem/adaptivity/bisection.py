"""Refine a simplex mesh that has no geometry behind it, with its groups. Rank-local."""

from dataclasses import replace
from typing import NamedTuple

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


class _Children(NamedTuple):
    """The straight cells of a refined mesh.

    Attributes:
        cells: The corners of each.
        parents: The coarse cell that each lies in.
        barycentric: The coordinates of each corner in that parent, which are 0, 1/2 or 1.
    """

    cells: Ints
    parents: Ints
    barycentric: Floats


def bisect_cells(arrays: MeshArrays, sizes: SizeMap, max_cells: int) -> MeshArrays:
    """Halve the edges that are too long, as long as the cells stay within a limit.

    New nodes lie on the cells that they divide, so curved cells keep their shape. If nothing can be
    halved, the result is `arrays` itself.
    """
    for _ in range(_SWEEPS):
        children = _halve_long_edges(arrays, sizes)
        if children is None or len(children.cells) > max_cells:
            break
        arrays = _mesh_of_children(arrays, children)
    return arrays


def _halve_long_edges(arrays: MeshArrays, sizes: SizeMap) -> _Children | None:
    kind = KINDS[arrays.kind]
    straight = arrays.linear()
    coarse = create_mesh(MPI.COMM_SELF, kind.linear, straight.cells, straight.points)
    coarse.topology.create_connectivity(1, kind.dim)
    edges = np.arange(coarse.topology.index_map(1).size_local, dtype=np.int32)
    ends = coarse.geometry.x[mesh.entities_to_geometry(coarse, 1, edges)]
    lengths = np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1)
    too_long = lengths > _LONGEST * sizes.at(ends.mean(axis=1))
    if not too_long.any():
        return None
    fine, parents, _ = mesh.refine(coarse, edges[too_long])
    # The parents are listed in the order of the children before dolfinx renumbers them.
    parents = coarse.topology.original_cell_index[parents[fine.topology.original_cell_index]]
    cells = np.array(fine.geometry.dofmaps[0])

    corners = straight.points[straight.cells[parents]]
    offsets = fine.geometry.x[cells, : kind.dim] - corners[:, :1]
    reference = np.round(2 * offsets @ np.linalg.inv(corners[:, 1:] - corners[:, :1])) / 2
    barycentric = np.concatenate([1 - reference.sum(axis=2, keepdims=True), reference], axis=2)
    return _Children(cells, parents, barycentric)


def _mesh_of_children(arrays: MeshArrays, children: _Children) -> MeshArrays:
    """Give the children their parents' order, shape and groups."""
    kind = KINDS[arrays.kind]
    groups = {
        name: {
            dim: _refine_group(arrays, dim, members, children) for dim, members in by_dim.items()
        }
        for name, by_dim in arrays.groups.items()
    }
    cells, parents, barycentric = children
    if kind.order == 2:
        edges = np.array(EDGES[kind.linear])
        edge_hashes = row_hashes(np.sort(cells[:, edges]).reshape(-1, 2))
        _, edge_numbers = np.unique(edge_hashes, return_inverse=True)
        cells = np.hstack([cells, cells.max() + 1 + edge_numbers.reshape(len(cells), -1)])
        barycentric = np.concatenate([barycentric, barycentric[:, edges].mean(axis=2)], axis=1)
    points = np.empty((cells.max() + 1, kind.dim))
    parent_nodes = arrays.points[arrays.cells[parents]]
    points[cells] = _shape_functions(arrays.kind, barycentric) @ parent_nodes
    return replace(arrays, points=points, cells=cells.astype(np.int64), groups=groups)


def _shape_functions(kind: str, barycentric: Floats) -> Floats:
    if KINDS[kind].order == 1:
        return barycentric
    first, second = np.array(EDGES[KINDS[kind].linear]).T
    of_corners = barycentric * (2 * barycentric - 1)
    of_edges = 4 * barycentric[..., first] * barycentric[..., second]
    return np.concatenate([of_corners, of_edges], axis=-1)


def _refine_group(arrays: MeshArrays, dim: int, members: Ints, children: _Children) -> Ints:
    """Return the entities of the refined mesh that lie within a group of the coarse one."""
    kind = KINDS[arrays.kind]
    if dim == kind.dim:
        return np.flatnonzero(np.isin(children.parents, members))
    if dim == 0:
        local_entities = np.arange(kind.corners)[:, None]
    elif dim == 1:
        local_entities = np.array(EDGES[kind.linear])
    else:
        local_entities = np.array(FACETS[kind.linear])

    # A child's entity lies within one of its parent's if it depends on as many of those corners.
    parent_nodes = arrays.cells[children.parents]
    near = np.flatnonzero(np.isin(parent_nodes, members).any(axis=1))
    depends_on = children.barycentric[near][:, local_entities].sum(axis=2) > 0
    is_within = depends_on.sum(axis=2) == dim + 1
    corners = np.broadcast_to(parent_nodes[near, None, : kind.corners], depends_on.shape)
    coarse = np.sort(corners[is_within][depends_on[is_within]].reshape(-1, dim + 1))
    fine = children.cells[near][:, local_entities][is_within]
    in_group = np.isin(row_hashes(coarse), row_hashes(np.sort(members)))
    return np.unique(np.sort(fine[in_group]), axis=0).astype(np.int64)
