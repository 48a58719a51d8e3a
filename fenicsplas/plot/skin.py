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


def patches_of(view: CellView, fields: Mapping[str, Floats]) -> list[Patches]:
    """Return plane cells, or the outer facets of solid ones on one rank, with their cell means."""
    means = {name: describe(name).averaged(view.to_cells, one) for name, one in fields.items()}
    return [
        Patches(view.points[corners], {name: one[cells] for name, one in means.items()})
        for corners, cells in visible_faces(view)
    ]


def skin_of(comm: Comm, patches: Sequence[Patches], hot_spots: Floats) -> SurfaceMesh | None:
    """Join the patches of all ranks on rank 0, and thin them away from hot spots. Collective."""
    every = [one for rank in comm.gather(patches) or () for one in rank if len(one.corners)]
    if not every:
        return None
    x = np.vstack([one.corners.reshape(-1, 3) for one in every])
    grid = np.rint((x - x.min(axis=0)) / (1e-8 * np.ptp(x, axis=0).max())).astype(np.int64)
    _, rows, nodes = np.unique(row_hashes(grid), return_index=True, return_inverse=True)
    triangles, first = [], 0
    for count, corners, _ in (one.corners.shape for one in every):
        own, first = nodes[first:][: count * corners].reshape(count, -1), first + count * corners
        triangles += [own[:, [0, k, k + 1]] for k in range(1, corners - 1)]
    fields = {}
    for name in every[0].fields:
        values = np.concatenate([one.fields[name].repeat(one.corners.shape[1]) for one in every])
        fields[name] = describe(name).averaged(partial(_means, nodes), values)
    joined = np.vstack(triangles)
    return thinned(SurfaceMesh(x[rows], joined, fields, _in_pores(x[rows], joined)), hot_spots)


def _means(groups: Ints, values: Floats) -> Floats:
    return np.asarray(np.bincount(groups, values) / np.bincount(groups))


def _in_pores(x: Floats, triangles: Ints) -> Mask:
    from scipy.sparse import coo_array, csgraph

    ends = triangles[:, :2].ravel(), triangles[:, 1:].ravel()
    graph = coo_array((np.ones(len(ends[0]), bool), ends), (len(x), len(x)))
    count, shell = csgraph.connected_components(graph, directed=False)
    lower, upper = np.full((count, 3), np.inf), np.full((count, 3), -np.inf)
    np.minimum.at(lower, shell, x)
    np.maximum.at(upper, shell, x)
    outer = np.argmax(np.prod(upper - lower, axis=1))
    return np.asarray(((lower > lower[outer]) & (upper < upper[outer])).all(axis=1)[shell])


def thinned(skin: SurfaceMesh, hot_spots: Floats, most: int = MOST_TRIANGLES) -> SurfaceMesh:
    """Merge the nodes in boxes that grow with the distance from the hot spots.

    A merged node takes the worst value of its box, so no peak is lost.
    """
    x, triangles = skin.points, skin.triangles
    if len(triangles) <= most:
        return skin
    diagonal = np.linalg.norm(np.ptp(x, axis=0))
    away = np.min([np.linalg.norm(x - spot, axis=1) for spot in hot_spots], axis=0)
    level = np.ceil(np.log2(np.clip(away / (_KEPT_FINE * diagonal), 1, 8)))[:, None]
    size = np.percentile(np.linalg.norm(x[triangles[:, 0]] - x[triangles[:, 1]], axis=1), 5) / 4
    size = max(size, 1e-6 * diagonal)
    while len(triangles) > most:
        size *= max(1.25, np.sqrt(len(triangles) / most))
        boxes = np.hstack([np.floor(x / (size * 2**level)), level, skin.in_pores[:, None]])
        _, rows, merged = np.unique(row_hashes(boxes.astype(np.int64)), True, True)
        triangles = merged[skin.triangles]
        triangles = triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]
    fields = {}
    for name, values in skin.fields.items():
        fields[name] = values[rows]
        worst = np.minimum if describe(name).worst == "smallest" else np.maximum
        worst.at(fields[name], merged, values)
    points = np.column_stack([_means(merged, column) for column in x.T])
    return SurfaceMesh(points, triangles, fields, skin.in_pores[rows])
