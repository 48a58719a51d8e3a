"""A part's whole surface as triangles with smooth fields, small enough for a web page."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas.mesh.cells import CellView, row_hashes
from fenicsplas.plot.scene import Piece, Scene, thinnest_axis, visible_faces
from fenicsplas.post.fields import describe

if TYPE_CHECKING:
    from mpi4py.MPI import Comm

MOST_TRIANGLES = 150_000  # about 6 MB with five fields
_KEPT_FINE = 0.03  # of the diagonal, around each hot spot


class Patches(NamedTuple):
    """Triangles or quadrilaterals by their corners, in order around, with one value each."""

    corners: Floats
    fields: dict[str, Floats]


class SurfaceMesh(NamedTuple):
    """Triangles on shared nodes.

    Attributes:
        fields: At the nodes.
        in_pores: The nodes of shells that lie within the largest one.
    """

    points: Floats
    triangles: Ints
    fields: dict[str, Floats]
    in_pores: Mask

    def as_scene(self) -> Scene:
        """Return it uncut, for a still picture."""
        axis = thinnest_axis(np.ptp(self.points, axis=0))
        piece = Piece("triangle", self.points, self.triangles, self.fields, at_nodes=True)
        return Scene([piece], [], self.points.mean(axis=0), axis)


def cell_patches(view: CellView, fields: Mapping[str, Floats]) -> list[Patches]:
    """Return plane cells, or the outer facets of solid ones on one rank, with their cell means."""
    means = {
        name: describe(name).averaged(view.to_cells, values) for name, values in fields.items()
    }
    return [
        Patches(view.points[corners], {name: values[cells] for name, values in means.items()})
        for corners, cells in visible_faces(view)
    ]


def join_patches(comm: Comm, patches: Sequence[Patches], hot_spots: Floats) -> SurfaceMesh | None:
    """Join the patches of all ranks on rank 0, and thin them away from hot spots. Collective."""
    by_rank = comm.gather(patches)
    if by_rank is None:
        return None
    blocks = [block for of_rank in by_rank for block in of_rank if len(block.corners)]
    if not blocks:
        return None
    x = np.vstack([block.corners.reshape(-1, 3) for block in blocks])
    grid = np.rint((x - x.min(axis=0)) / (1e-8 * np.ptp(x, axis=0).max())).astype(np.int64)
    _, distinct, nodes = np.unique(row_hashes(grid), return_index=True, return_inverse=True)
    points = x[distinct]
    triangles = _triangulate(blocks, nodes)
    fields = {}
    for name in blocks[0].fields:
        at_corners = [block.fields[name].repeat(block.corners.shape[1]) for block in blocks]
        fields[name] = describe(name).averaged(partial(_means, nodes), np.concatenate(at_corners))
    return thin_surface(
        SurfaceMesh(points, triangles, fields, _in_pores(points, triangles)), hot_spots
    )


def _triangulate(blocks: Sequence[Patches], nodes: Ints) -> Ints:
    """Divide each patch into a fan of triangles, given the node of every corner in turn."""
    triangles = []
    first = 0
    for block in blocks:
        count, corners, _ = block.corners.shape
        polygons = nodes[first : first + count * corners].reshape(count, corners)
        triangles += [polygons[:, [0, k, k + 1]] for k in range(1, corners - 1)]
        first += count * corners
    return np.vstack(triangles)


def _means(groups: Ints, values: Floats) -> Floats:
    return np.asarray(np.bincount(groups, values) / np.bincount(groups))


def _in_pores(x: Floats, triangles: Ints) -> Mask:
    """Tell which nodes belong to a shell whose box lies within that of the largest shell."""
    from scipy.sparse import coo_array, csgraph

    ends = triangles[:, :2].ravel(), triangles[:, 1:].ravel()
    graph = coo_array((np.ones(len(ends[0]), bool), ends), (len(x), len(x)))
    count, shell = csgraph.connected_components(graph, directed=False)
    lower = np.full((count, 3), np.inf)
    upper = np.full((count, 3), -np.inf)
    np.minimum.at(lower, shell, x)
    np.maximum.at(upper, shell, x)
    outer = np.argmax(np.prod(upper - lower, axis=1))
    is_pore = ((lower > lower[outer]) & (upper < upper[outer])).all(axis=1)
    return np.asarray(is_pore[shell])


def thin_surface(
    surface: SurfaceMesh, hot_spots: Floats, most: int = MOST_TRIANGLES
) -> SurfaceMesh:
    """Merge the nodes in boxes that grow with the distance from the hot spots.

    A merged node takes the worst value of its box, so no peak is lost.
    """
    x = surface.points
    triangles = surface.triangles
    if len(triangles) <= most:
        return surface
    diagonal = np.linalg.norm(np.ptp(x, axis=0))
    distances = np.min([np.linalg.norm(x - spot, axis=1) for spot in hot_spots], axis=0)
    doublings = np.ceil(np.log2(np.clip(distances / (_KEPT_FINE * diagonal), 1, 8)))[:, None]
    edges = np.linalg.norm(x[triangles[:, 0]] - x[triangles[:, 1]], axis=1)
    box_size = max(np.percentile(edges, 5) / 4, 1e-6 * diagonal)
    while len(triangles) > most:
        box_size *= max(1.25, np.sqrt(len(triangles) / most))
        indices = np.floor(x / (box_size * 2**doublings))
        boxes = np.hstack([indices, doublings, surface.in_pores[:, None]]).astype(np.int64)
        _, kept, merged = np.unique(row_hashes(boxes), return_index=True, return_inverse=True)
        triangles = merged[surface.triangles]
        triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    fields = {}
    for name, values in surface.fields.items():
        fields[name] = values[kept]
        worst = np.minimum if describe(name).worst == "smallest" else np.maximum
        worst.at(fields[name], merged, values)
    points = np.column_stack([_means(merged, column) for column in x.T])
    return SurfaceMesh(points, triangles, fields, surface.in_pores[kept])
