"""Taylor's theory of critical distances, by the point method and the volume method.

The length L is defined on the largest principal stress ahead of a hot spot: its value at the
depth L / 2, or its mean over a hemisphere of 1.54 L (in 2D a half disc of 1.32 L), is what a
smooth specimen would have to carry. See D. Taylor, The Theory of Critical Distances (2007).
"""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.parallel import global_sum
from fenicsplas.errors import warn
from fenicsplas.post.points import Cloud, EvaluationPoints

_RADIUS = {2: 1.32, 3: 1.54}
_NEIGHBOURS = 12
_FEWEST = 4  # the fewest quadrature points over which a mean is taken


class _Paths(NamedTuple):
    """Where each hot spot meets the surface, its normal there, and the way in, or zero."""

    start: Floats
    normal: Floats
    inward: Floats


def supported(
    sites: EvaluationPoints, size: Floats, principal: Floats, length: float, method: str
) -> Floats:
    """Lower each hot spot to its effective stress. Collective.

    Only places that could limit the life are lowered. The others, and hot spots deeper than
    L / 2, keep their own value, which is on the safe side.

    Args:
        sites: The points. They must have a surface.
        size: At every point, the stress of a smooth bar that would last as long.
        principal: That stress, converted to a largest principal stress.
        length: Taylor's L.
        method: "point" or "volume".
    """
    cloud, surface = sites.everywhere, sites.surface
    assert surface is not None
    whole = _gathered(surface, surface.positions, surface.normals, surface.weights, surface.held)

    def effective(x: Floats) -> tuple[Floats, Floats]:
        paths = _paths(whole, x, length / 2)
        if method == "point":
            found = _interpolated(cloud, principal, paths.start + length / 2 * paths.inward)
            found[_leaves_the_metal(whole, paths, length / 2)] = np.inf
        else:
            found = _half_ball_means(sites.inside, sites.split(principal)[0], paths, length)
        return np.where(paths.inward.any(axis=1), found, np.inf), found

    top = cloud.largest(size)
    assert top is not None
    (level,), (unmasked,) = effective(np.array([top.position]))
    if unmasked == np.inf and method == "point":
        warn(
            f"the metal under the hot spot is thinner than half of taylor_length = {length:g}, so "
            "the point method lengthens no life."
        )
    elif unmasked == np.inf:
        warn(
            "the cells at the hot spot are too large for the volume method to average over "
            f"taylor_length = {length:g}, so it lengthens no life. Refine the mesh there."
        )
    rows = np.flatnonzero(size > level)
    x, values, keys = _gathered(cloud, cloud.positions[rows], size[rows], cloud.keys[rows])
    if not len(x):
        return size
    peaks = x[_peaks(x, np.lexsort([-keys, values]).argsort(), length)]
    nearest = KDTree(peaks).query(cloud.positions[rows])[1]
    lowered = size.copy()
    lowered[rows] = np.minimum(size[rows], effective(peaks)[0][nearest])
    return lowered


def _gathered(cloud: Cloud, *arrays: np.ndarray | None) -> list[np.ndarray]:
    return [np.concatenate(parts) for parts in zip(*cloud.comm.allgather(arrays), strict=True)]


def _pairs(centres: Floats, x: Floats, radius: float) -> tuple[Ints, Ints]:
    pairs = KDTree(centres).sparse_distance_matrix(KDTree(x), radius, output_type="ndarray")
    return pairs["i"], pairs["j"]


def _peaks(x: Floats, rank: Ints, radius: float) -> Ints:
    """Return the local maxima of `rank`, keeping only the highest of those within a radius."""
    near = KDTree(x).query(x, [*range(1, min(_NEIGHBOURS, len(x)) + 1)])
    close = near[0] <= 3 * near[0][:, :4].max(axis=1, keepdims=True)  # not another hot spot's
    rows = np.flatnonzero(rank >= (rank[near[1]] * close).max(axis=1))
    first, second = _pairs(x[rows], x[rows], radius)
    return np.setdiff1d(rows, rows[first[rank[rows[second]] > rank[rows[first]]]])


def _paths(surface: list[np.ndarray], peaks: Floats, radius: float) -> _Paths:
    """Return the path into the metal from the free surface point nearest to each peak.

    It runs against the mean normal nearby, which bisects a sharp notch, and stays parallel to any
    support or plane of symmetry. A peak deeper than `radius` gets no direction.
    """
    x, normals, areas, held = surface
    if held.all():
        return _Paths(peaks, 0 * peaks, 0 * peaks)
    distance, nearest = KDTree(x[~held]).query(peaks)
    start, own = x[~held][nearest], normals[~held][nearest]
    i, j = _pairs(start, x, radius)
    outward, planes = np.zeros((len(peaks), 3)), np.zeros((len(peaks), 3, 3))
    np.add.at(outward, i, (areas * ~held)[j, None] * normals[j])
    np.add.at(planes, i, (areas * held)[j, None, None] * normals[j, :, None] * normals[j, None])
    weights, axes = np.linalg.eigh(planes)
    axes *= weights[:, None] > 0.1 * weights[:, None, -1:]
    outward -= np.einsum("pik,pjk,pj->pi", axes, axes, outward)
    size = np.linalg.norm(outward, axis=1, keepdims=True)
    outward = np.where(size > 1e-6 * areas.min(), outward / np.maximum(size, 1e-300), own)
    return _Paths(start, own, -outward * (distance <= radius)[:, None])


def _leaves_the_metal(surface: list[np.ndarray], paths: _Paths, depth: float) -> Mask:
    """Tell where the path, or the start's own normal, crosses a free surface within a depth."""
    x, normals, _, held = surface
    directions = np.stack([paths.inward, -paths.normal])
    samples = paths.start + np.multiply.outer(depth * np.arange(1, 9) / 8, directions)
    distance, nearest = KDTree(x).query(samples)
    beyond = np.sum((samples - x[nearest]) * normals[nearest], axis=-1)
    outside = (beyond > np.maximum(distance / 2, depth / 16)) & ~held[nearest]
    return np.asarray(outside.any(axis=(0, 1)) & paths.inward.any(axis=1))


def _half_ball_means(cloud: Cloud, values: Floats, paths: _Paths, length: float) -> Floats:
    """Return the mean ahead of each start, or infinity where too few points lie there."""
    lower, upper = cloud.box()
    i, j = _pairs(paths.start, cloud.positions, length * _RADIUS[2 if upper[2] == lower[2] else 3])
    ahead = np.sum((cloud.positions[j] - paths.start[i]) * paths.inward[i], axis=1) >= 0
    assert cloud.weights is not None
    terms = ahead, ahead * cloud.weights[j], ahead * cloud.weights[j] * values[j]
    sums = [np.bincount(i, term, len(paths.start)) for term in terms]
    count, volume, total = global_sum(cloud.comm, sums)
    return np.where(count >= _FEWEST, total / np.maximum(volume, 1e-300), np.inf)


def _interpolated(cloud: Cloud, values: Floats, targets: Floats) -> Floats:
    """Interpolate a positive field by a weighted linear fit of its logarithm to nearby points."""
    count = [*range(1, min(_NEIGHBOURS, len(values)) + 1)]
    near = KDTree(cloud.positions).query(targets, count)[1] if count else np.empty((0, 0), int)
    rows = np.unique(near)
    x, known = _gathered(cloud, cloud.positions[rows], np.log(np.maximum(values[rows], 1e-300)))
    distance, near = KDTree(x).query(targets, [*range(1, min(_NEIGHBOURS, len(x)) + 1)])
    reach = distance[:, -1:] * (1 + 1e-6)
    # The weights vanish at the furthest point, so a tie there changes nothing.
    weights = (1 - distance / reach) / (1e-6 + distance / reach) ** 2
    basis = np.concatenate(
        [np.ones((*near.shape, 1)), (x[near] - targets[:, None]) / reach[..., None]], axis=2
    )
    fit = np.linalg.pinv(weights[..., None] * basis, 1e-9)[:, 0]
    found = np.sum(fit * weights * known[near], axis=1)
    return np.exp(np.clip(found, known[near].min(axis=1), known[near].max(axis=1)))
