"""Smooth, evenly meshed surfaces around the voxels of pores. Lengths are in voxels."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse, spatial
from skimage import measure

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.mesh.generation.segmentation import Pore

_RELAXATIONS = 12


class PoreShell(NamedTuple):
    """A closed surface of triangles, and the function that moves points onto its true shape."""

    points: Floats
    triangles: Ints
    onto_shape: Callable[[Floats], Floats] = np.asarray

    def mapped(self, scale: float, middle: Floats, axes: list[int]) -> "PoreShell":
        """Return the surface centred on `middle`, scaled, and with its axes reordered."""

        def onto_shape(x: Floats) -> Floats:
            return (
                scale * (self.onto_shape(x[:, np.argsort(axes)] / scale + middle) - middle)[:, axes]
            )

        return PoreShell(scale * (self.points - middle)[:, axes], self.triangles, onto_shape)

    def refined(self, size_at: Callable[[Floats], Floats]) -> "PoreShell":
        """Halve the edges that are too long, and put the new nodes on the true shape."""
        points, triangles = self.points, self.triangles
        while True:
            ends = np.stack([triangles, np.roll(triangles, -1, axis=1)], axis=2)
            edges, sides = np.unique(np.sort(ends).reshape(-1, 2), axis=0, return_inverse=True)
            lengths = np.linalg.norm(points[edges[:, 0]] - points[edges[:, 1]], axis=1)
            middles, sides = points[edges].mean(axis=1), sides.reshape(-1, 3)
            split = lengths > 1.5 * size_at(middles)
            if not split.any():
                return self._replace(points=points, triangles=triangles)
            # Start each triangle at its longest edge. Halving that one first keeps its angles.
            turn = (lengths[sides].argmax(axis=1)[:, None] + np.arange(3)) % 3
            triangles = np.take_along_axis(triangles, turn, axis=1)
            sides = np.take_along_axis(sides, turn, axis=1)
            while (lacking := split[sides].any(axis=1) & ~split[sides[:, 0]]).any():
                split[sides[lacking, 0]] = True
            new = np.where(split, len(points) + np.cumsum(split) - 1, -1)[sides]
            points = np.vstack([points, self.onto_shape(middles[split])])
            triangles = _divided(triangles, new)

    @property
    def volume(self) -> float:
        """The enclosed volume."""
        return abs(float(np.linalg.det((self.points - self.points[0])[self.triangles]).sum())) / 6


def _divided(triangles: Ints, new: Ints) -> Ints:
    """Split triangles at their new mid-side nodes.

    `new` holds the node of each side, or -1. A triangle with any new node has one on its first
    side.
    """
    whole = new[:, 0] < 0
    (a, b, c), (ab, bc, ca) = triangles[~whole].T, new[~whole].T
    parts = [triangles[whole]]
    for first, second, middle in ((b, c, bc), (c, a, ca)):
        halved = middle >= 0
        parts.append(np.column_stack([ab, first, np.where(halved, middle, second)]))
        parts.append(np.column_stack([ab, middle, second])[halved])
    return np.concatenate(parts)


def _skin(pore: Pore) -> Ints:
    """Return the indices, in the volume, of the voxels on a pore's surface."""
    return np.argwhere(pore.mask & ~ndimage.binary_erosion(pore.mask)) + pore.first


def spacings(pores: Sequence[Pore], wanted: float | None, refinement: float) -> list[float]:
    """Choose each pore's triangle size: by its thickness, and small enough to clear the others."""
    skins = list(map(_skin, pores))
    tree = spatial.KDTree(np.concatenate(skins))
    owner = np.repeat(np.arange(len(skins)), list(map(len, skins)))
    found = []
    for number, (pore, skin) in enumerate(zip(pores, skins, strict=True)):
        depth = float(ndimage.distance_transform_edt(np.pad(pore.mask, 1)).max())
        size = min((wanted or 0.5 * depth) / refinement, 0.8 * depth)
        reach = np.linalg.norm(np.ptp(skin, axis=0)) / 2 + size + 1
        near = np.array(tree.query_ball_point((skin.min(axis=0) + skin.max(axis=0)) / 2, reach))
        others = tree.data[near[owner[near] != number]]
        gap = spatial.KDTree(skin).query(others)[0].min(initial=np.inf) - 1
        found.append(min(size, float(gap)))
    return found


def surfaces_of(
    pore: Pore, spacing: float, smoothing: float, curved: bool = False
) -> list[PoreShell]:
    """Wrap a pore in triangles of about one size, keeping its volume.

    The voxel mask is blurred, and the surface is the iso-level that encloses as many voxels as the
    pore has. Flat triangles are then moved outwards to enclose that volume, unless they will be
    `curved` onto the iso-surface later.
    """
    blur = max(smoothing, 0.4 * spacing)
    pad = math.ceil(3 * blur + spacing) + 1
    field = ndimage.gaussian_filter(np.pad(pore.mask, pad).astype(float), blur)
    level = np.sort(field, axis=None)[-pore.voxels - 1 :][:2].mean()
    step = min(spacing, 0.5 * min(pore.mask.shape))
    # The odd offset keeps the grid's nodes off the level, where triangles would have no area.
    axes = [np.arange(0.137 * step, size - 1, step) for size in field.shape]
    coarse = ndimage.map_coordinates(field, np.meshgrid(*axes, indexing="ij"), order=1)
    coarse[ndimage.binary_fill_holes(coarse > level) & (coarse <= level)] = field.max()
    if coarse.max() <= level:
        return surfaces_of(pore, spacing / 2, smoothing, curved)
    points, triangles, *_ = measure.marching_cubes(coarse, level)
    points = step * (points.astype(np.float64) + 0.137)

    ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    links = sparse.csr_array((np.ones(triangles.size), ends), shape=(len(points),) * 2)
    count, piece = sparse.csgraph.connected_components(links, directed=False)
    onto_level, origin = _projector(field, level, step), pore.first - pad
    for _ in range(_RELAXATIONS):  # Laplacian smoothing, then projection onto the iso-surface
        points = onto_level(0.4 * points + 0.6 * (links @ points) / links.sum(axis=1)[:, None])

    def onto_shape(x: Floats) -> Floats:
        return onto_level(onto_level(x - origin)) + origin

    triangles = triangles.astype(np.int64)
    pieces = []
    for number in range(count):
        used, corners = np.unique(triangles[piece[triangles[:, 0]] == number], return_inverse=True)
        if len(used) >= 12 or count == 1:
            x = points[used] - pad + pore.first
            pieces.append(PoreShell(x, corners.reshape(-1, 3), onto_shape))
    pieces = pieces if curved else _inflated(pieces, pore.voxels, 0.25 * step)
    return pieces or surfaces_of(pore, spacing / 2, smoothing, curved)


def _projector(field: Floats, level: float, step: float) -> Callable[[Floats], Floats]:
    """Return a function that moves points towards an iso-surface, by two Newton steps."""
    spline, slopes = ndimage.spline_filter(field), np.gradient(field)

    def onto_level(points: Floats) -> Floats:
        for _ in range(2):
            gap = level - ndimage.map_coordinates(spline, points.T, prefilter=False)
            normal = np.column_stack(
                [ndimage.map_coordinates(s, points.T, order=1) for s in slopes]
            )
            size = np.maximum(np.linalg.norm(normal, axis=1), 1e-12)
            points = (
                points + (np.clip(gap / size, -0.3 * step, 0.3 * step) / size)[:, None] * normal
            )
        return points

    return onto_level


def _inflated(pieces: list[PoreShell], volume: float, limit: float) -> list[PoreShell]:
    """Flat triangles cut corners, so move them along their normals until the volume is right."""

    def normals(piece: PoreShell) -> tuple[Floats, float]:
        a, b, c = (piece.points - piece.points[0])[piece.triangles.T]
        areas, total = np.cross(b - a, c - a) / 2, np.zeros_like(piece.points)
        np.add.at(total, piece.triangles, areas[:, None] * np.sign(np.sum(areas * a)))
        return total / np.linalg.norm(total, axis=1)[:, None], np.linalg.norm(areas, axis=1).sum()

    for _ in range(2 if pieces else 0):
        directions, areas = zip(*map(normals, pieces), strict=True)
        shift = np.clip(
            (volume - sum(p.volume for p in pieces)) / sum(areas), -limit / 2, limit / 2
        )
        pieces = [
            p._replace(points=p.points + shift * n) for p, n in zip(pieces, directions, strict=True)
        ]
    return pieces
