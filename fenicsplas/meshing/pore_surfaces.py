"""Smooth, evenly meshed surfaces around the voxels of pores. Lengths are in voxels."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, sparse, spatial
from skimage import measure

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.meshing.segmentation import Pore

_RELAXATIONS = 12


class Surface(NamedTuple):
    """A closed surface of triangles."""

    points: Floats
    triangles: Ints

    @property
    def volume(self) -> float:
        """What it encloses."""
        return abs(float(np.linalg.det((self.points - self.points[0])[self.triangles]).sum())) / 6


def _skin(pore: Pore) -> Ints:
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


def surfaces_of(pore: Pore, spacing: float, smoothing: float) -> list[Surface]:
    """Wrap a pore in triangles of about one size, keeping its volume.

    The voxels are blurred, and the surface is the level that encloses as many of them.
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
        return surfaces_of(pore, spacing / 2, smoothing)
    points, triangles, *_ = measure.marching_cubes(coarse, level)
    points = step * (points.astype(np.float64) + 0.137)

    ends = triangles.ravel(), np.roll(triangles, 1, axis=1).ravel()
    links = sparse.csr_array((np.ones(triangles.size), ends), shape=(len(points),) * 2)
    count, piece = sparse.csgraph.connected_components(links, directed=False)
    triangles, points = triangles.astype(np.int64), _relaxed(points, links, field, level, step)
    pieces = []
    for number in range(count):
        used, corners = np.unique(triangles[piece[triangles[:, 0]] == number], return_inverse=True)
        if len(used) >= 12 or count == 1:
            pieces.append(Surface(points[used] - pad + pore.first, corners.reshape(-1, 3)))
    return _inflated(pieces, pore.voxels, 0.25 * step) or surfaces_of(pore, spacing / 2, smoothing)


def _relaxed(
    points: Floats, links: sparse.csr_array, field: Floats, level: float, step: float
) -> Floats:
    """Move each node towards the middle of its neighbours, and back onto the level."""
    spline = ndimage.spline_filter(field)
    slopes = np.gradient(field)
    for _ in range(_RELAXATIONS):
        points = 0.4 * points + 0.6 * (links @ points) / links.sum(axis=1)[:, None]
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


def _inflated(pieces: list[Surface], volume: float, limit: float) -> list[Surface]:
    """Flat triangles cut corners, so move them along their normals until the volume is right."""

    def normals(piece: Surface) -> tuple[Floats, float]:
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
