"""Find the local stress maxima on a surface mesh, and assign each facet to one."""

from functools import cached_property
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas.fem.adaptivity.singularities import FacetGeometry


class SurfacePeaks:
    """A stress on each facet, with its local maxima. Facets are neighbours if they share a corner.

    A peak is a local maximum with all facets from which steepest ascent leads to it.

    Args:
        geometry: The facets, whose vertices are numbered from 0.
        stress: The value on each facet, which is not negative.
        keys: Numbers that break ties, and are the same on any partition.
    """

    def __init__(self, geometry: FacetGeometry, stress: Floats, keys: Ints) -> None:
        self.geometry = geometry
        self.stress = stress
        self._ascending = np.lexsort([-keys, stress])

    @cached_property
    def centres(self) -> Floats:
        """The mean of each facet's corners."""
        return self.geometry.corners.mean(axis=1)

    @cached_property
    def sizes(self) -> Floats:
        """The mean length of each facet's edges."""
        corners = self.geometry.corners
        return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean(axis=1)

    @cached_property
    def tree(self) -> Any:
        """A k-d tree of the centres, to find the facet nearest to a position."""
        return position_tree(self.centres, balanced=False)

    @cached_property
    def maximum_of(self) -> Ints:
        """For each facet, the local maximum that steepest ascent from it reaches."""
        ranking = np.argsort(self._ascending)
        uphill = self._ascending[self.max_around(ranking)]
        while (uphill[uphill] != uphill).any():
            uphill = uphill[uphill]
        return uphill

    def maxima(self) -> Ints:
        """Return the facets whose stress no neighbour exceeds, the highest first."""
        descending = self._ascending[::-1]
        return descending[self.maximum_of[descending] == descending]

    def max_around(self, values: np.ndarray) -> np.ndarray:
        """Return the largest of some values, none negative, over the facets that touch each one."""
        vertices = self.geometry.vertices
        at_vertices = np.zeros(vertices.max(initial=0) + 1, dtype=values.dtype)
        np.maximum.at(at_vertices, vertices.ravel(), values.repeat(vertices.shape[1]))
        return at_vertices[vertices].max(axis=1)

    def rms_around(self, values: Floats, counted: Mask | None = None) -> Floats:
        """Return the root mean square over the facets that touch each one, or the counted ones."""
        weights = np.ones(len(values)) if counted is None else counted.astype(float)
        squares = self._sum_around(weights * values**2)
        return np.sqrt(squares / np.maximum(self._sum_around(weights), 1))

    def _sum_around(self, values: Floats) -> Floats:
        vertices = self.geometry.vertices
        return np.bincount(vertices.ravel(), values.repeat(vertices.shape[1]))[vertices].sum(axis=1)


def position_tree(positions: Floats, balanced: bool = True) -> Any:
    """Return scipy's k-d tree, whose import is slow and therefore waits until it is needed."""
    from scipy.spatial import KDTree

    return KDTree(positions, balanced_tree=balanced)
