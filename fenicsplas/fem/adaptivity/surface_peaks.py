"""The local maxima of a stress over a surface, and the facets that lead up to each."""

from functools import cached_property
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas.fem.adaptivity.singularities import Shape


class SurfacePeaks:
    """A value on each facet, seen as a height. Facets are neighbours if they share a corner.

    Args:
        shape: The facets, whose vertices are numbered from 0.
        height: The value on each facet.
        keys: Numbers that break ties, and are the same on any partition.
    """

    def __init__(self, shape: Shape, height: Floats, keys: Ints) -> None:
        self.shape, self.height = shape, height
        self._by_rank = np.lexsort([-keys, height])

    @cached_property
    def centres(self) -> Floats:
        """The mean of each facet's corners."""
        return self.shape.corners.mean(axis=1)

    @cached_property
    def sizes(self) -> Floats:
        """The mean length of each facet's edges."""
        corners = self.shape.corners
        return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean(axis=1)

    @cached_property
    def tree(self) -> Any:
        """A k-d tree of the centres, to find the facet nearest to a position."""
        from scipy.spatial import KDTree

        return KDTree(self.centres, balanced_tree=False)

    @cached_property
    def summit(self) -> Ints:
        """For each facet, the local maximum that steepest ascent from it reaches."""
        above = self._by_rank[self.highest_around(np.argsort(self._by_rank))]
        while (above[above] != above).any():
            above = above[above]
        return above

    def highest_around(self, values: np.ndarray) -> np.ndarray:
        """Return the largest of some values, none negative, over the facets that touch each one."""
        vertices = self.shape.vertices
        highest = np.zeros(vertices.max(initial=0) + 1, dtype=values.dtype)
        np.maximum.at(highest, vertices.ravel(), values.repeat(vertices.shape[1]))
        return highest[vertices].max(axis=1)

    def summits(self) -> Ints:
        """Return the facets that no neighbour is above, the highest first."""
        falling = self._by_rank[::-1]
        return falling[self.summit[falling] == falling]

    def around(self, values: Floats, counted: Mask | bool = True) -> Floats:
        """Return the root mean square over the counted facets that touch each one."""
        vertices = self.shape.vertices
        weights = np.broadcast_to(counted, len(values)).astype(float)
        square, count = (
            np.bincount(vertices.ravel(), term.repeat(vertices.shape[1]))[vertices].sum(axis=1)
            for term in (weights * values**2, weights)
        )
        return np.sqrt(square / np.maximum(count, 1))
