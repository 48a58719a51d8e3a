"""Cell sizes that grow away from some points, and the number of cells that a size field gives."""

import itertools
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Mask
from fenicsplas.mesh.limits import CELLS_PER_CUBE

_SAMPLES = 4000


class SizeMap(NamedTuple):
    """The size at x is the least of `size + growth * distance` over some sources.

    Attributes:
        points: The positions of the sources, with shape (sources, 3).
        sizes: The size within about half a cell of each.
        growth: The size gained per unit of distance beyond that.
    """

    points: Floats
    sizes: Floats
    growth: Floats

    def scaled(self, factor: float) -> "SizeMap":
        """Return the map in another unit of length."""
        return SizeMap(factor * self.points, factor * self.sizes, self.growth)

    def joined(self, other: "SizeMap") -> "SizeMap":
        """Return the map whose size is everywhere the smaller of two."""
        return SizeMap(*map(np.concatenate, zip(self, other, strict=True)))

    def classes(self) -> Iterator[tuple[Floats, float, float]]:
        """Yield the sources in groups of about equal size and growth, with those two values.

        Each group is thinned to about one point per cell.
        """
        steps = np.column_stack([np.round(3 * np.log2(self.sizes)), self.growth])
        for step, growth in np.unique(steps, axis=0):
            size = 2 ** (step / 3)
            points = self.points[(steps == (step, growth)).all(axis=1)]
            yield thin_points(points, spacing=0.7 * size), size, growth

    def at(self, x: Floats) -> Floats:
        """Return the size at positions of shape (n, 3)."""
        from scipy.spatial import KDTree

        least = np.full(len(x), np.inf)
        for points, size, growth in self.classes():
            beyond = np.maximum(KDTree(points).query(x)[0] - size / 2, 0)
            least = np.minimum(least, size + growth * beyond)
        return least


def thin_points(points: Floats, spacing: float) -> Floats:
    """Keep one point in each cube of a grid."""
    _, first = np.unique(np.floor(points / spacing), axis=0, return_index=True)
    return points[first]


def count_cells(
    size_at: Callable[[Floats], Floats],
    inside: Callable[[Floats], Mask],
    lower: Floats,
    upper: Floats,
    dim: int,
) -> tuple[float, float]:
    """Estimate the number of cells that a size field gives in a box, and its smallest size.

    The box is divided as an octree until each part is smaller than the local cell size. At each
    level a random sample stands for all remaining parts, so that even a thin, very fine zone is
    found quickly.
    """
    rng = np.random.default_rng(0)
    edge = float((upper - lower).max())
    octants = np.pad(np.array(list(itertools.product((-1, 1), repeat=dim))), ((0, 0), (0, 3 - dim)))
    centres = (lower + upper)[None] / 2
    weight = 1.0  # the parts that each sampled one stands for
    positions, counts, sizes = [], [], []
    for _ in range(40):
        edge /= 2
        centres = (centres[:, None] + edge / 2 * octants).reshape(-1, 3)
        centres = centres[((centres + edge >= lower) & (centres - edge <= upper)).all(axis=1)]
        if not len(centres):
            break
        size = np.maximum(size_at(centres), 1e-300)
        resolved = size > 1.5 * edge
        jitter = edge * rng.uniform(-0.5, 0.5, (resolved.sum(), 3))
        jitter[:, dim:] = 0
        positions.append(centres[resolved] + jitter)
        counts.append(CELLS_PER_CUBE[dim] * weight * (edge / size[resolved]) ** dim)
        sizes.append(size[resolved])
        weight *= max((~resolved).sum() / _SAMPLES, 1)
        centres = rng.permutation(centres[~resolved])[:_SAMPLES]
    x = np.concatenate(positions)
    count = np.concatenate(counts)
    if not count.sum() > 0:
        return np.inf, edge
    drawn = rng.choice(len(x), 60, p=count / count.sum())
    return float(count.sum() * inside(x[drawn]).mean()), float(np.concatenate(sizes).min())
