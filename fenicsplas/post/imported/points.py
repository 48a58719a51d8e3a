"""The positions and volumes of the nodes or cells of another solver's mesh."""

import re

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import ALONE
from fenicsplas.io.imported.stresses import Stresses
from fenicsplas.mesh.cells import FACETS, NODES, CellView
from fenicsplas.post.points import Cloud


def _corners(kind: str, cells: Ints) -> tuple[str, Ints]:
    linear = re.sub(r"\d", "", kind)
    return linear, cells[:, : NODES[linear]]


def _sizes(points: Floats, kind: str, corners: Ints) -> tuple[int, Floats]:
    """Return the dimension of some cells, and their areas or volumes with straight edges."""
    x = points[corners] - points[corners].mean(axis=1, keepdims=True)
    if kind not in FACETS:
        return 0, np.ones(len(x))
    if kind in ("triangle", "quad"):
        return 2, np.linalg.norm(np.cross(x, np.roll(x, 1, axis=1)).sum(axis=1), axis=1) / 2
    fans = (
        np.cross(x[:, f], np.roll(x[:, f], 1, axis=1)).sum(axis=1) * x[:, f].mean(axis=1)
        for f in FACETS[kind]
    )
    return 3, np.abs(np.sum(sum(fans), axis=1)) / 6


def is_plane(stresses: Stresses) -> bool:
    """Tell whether the weights of `cloud_of` are areas."""
    kinds = {_corners(*block)[0] for block in stresses.content.blocks} & set(FACETS)
    return stresses.center != "Row" and bool(kinds) and kinds <= {"triangle", "quad"}


def cloud_of(stresses: Stresses, revolved: bool = False) -> Cloud:
    """Return the points that carry the stress, weighted by area or volume.

    A node gets an equal share of each of its cells. With `revolved`, a plane mesh is weighted as a
    solid of revolution about the y axis.
    """
    keys, points, blocks = (
        np.arange(len(stresses.mandel)),
        stresses.content.points,
        stresses.content.blocks,
    )
    if stresses.center == "Row":
        return Cloud(ALONE, keys, stresses.step.positions)
    measured = [_sizes(points, *_corners(*block)) for block in blocks]
    top = max(dim for dim, _ in measured)
    sizes = [size * (dim == top) for dim, size in measured]
    if revolved and top == 2:
        radii = (np.abs(points[_corners(*block)[1], 0]).mean(axis=1) for block in blocks)
        sizes = [2 * np.pi * radius * size for radius, size in zip(radii, sizes, strict=True)]
    if stresses.center == "Cell":
        positions = np.vstack([points[_corners(*block)[1]].mean(axis=1) for block in blocks])
        weights = np.concatenate(sizes)
    else:
        positions, weights = points, np.zeros(len(points))
        for (_, cells), size in zip(blocks, sizes, strict=True):
            np.add.at(weights, cells, size[:, None] / cells.shape[1])
    return Cloud(ALONE, keys, positions, np.maximum(weights, 1e-12 * weights.max() or 1.0))


def view_of(stresses: Stresses) -> CellView:
    """Return the cells for a picture."""
    blocks = stresses.content.blocks

    def to_cells(values: Floats) -> Floats:
        if stresses.center == "Cell":
            return values
        return np.concatenate([values[cells].mean(axis=1) for _, cells in blocks])

    return CellView(stresses.content.points, [_corners(*block) for block in blocks], to_cells)


def same_points(first: Stresses, second: Stresses, tolerance: float = 1e-4) -> bool:
    """Tell whether two fields have the same rows, by their numbers and their positions.

    The tolerance is a share of the part's size.
    """
    if first is second:
        return True
    if (first.center, first.mandel.shape) != (second.center, second.mandel.shape):
        return False
    ours, theirs = (one.step.labels.get(one.center, {}) for one in (first, second))
    if not all(np.array_equal(ours[n], theirs[n]) for n in ours.keys() & theirs.keys() - {"line"}):
        return False
    if first.center != "Row" and first.content.points is second.content.points:
        return True
    x, y = (cloud_of(one).coordinates for one in (first, second))
    if x is None or y is None:
        return True
    return bool(np.abs(x - y).max() <= tolerance * np.ptp(x, axis=0).max())
