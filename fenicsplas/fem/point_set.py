"""Points that are fixed in the cells of a mesh: Gauss points, or points on the surface."""

from abc import ABC, abstractmethod

import basix
import numpy as np
from dolfinx import fem
from dolfinx.mesh import Mesh

from fenicsplas._core.aliases import Floats, Ints, Mask


class PointSet(ABC):
    """Some points in the cells that a rank owns. An array of values has a row for each.

    They come in equal groups, such as the points of a cell or of a facet.

    Attributes:
        mesh: The mesh.
        points: The reference positions that occur, with shape (positions, dimension).
        per_group: The number of points in a group.
        size: The number of points.
        coordinates: Shape (points, 3).
        weights: The volume or the area that each point stands for.
    """

    mesh: Mesh
    points: Floats
    per_group: int
    size: int
    coordinates: Floats
    weights: Floats

    @abstractmethod
    def cells_and_rows(self) -> tuple[Ints, Ints]:
        """Return each point's cell, and its row of `points`. Rank-local."""

    @abstractmethod
    def inverse_jacobians(self) -> Floats:
        """Return shape (points, dimension, dimension). Collective."""

    def rows_in(self, cells: Mask) -> Ints:
        """Return the points that lie in some of the owned cells. Rank-local."""
        cell_of_point, _ = self.cells_and_rows()
        return np.flatnonzero(cells[cell_of_point])

    def cell_means(self, values: Floats) -> Floats:
        """Return the weighted mean of some values over the points of each cell or facet."""
        if self.per_group == 1:
            return values
        weights = self.weights.reshape(-1, self.per_group)
        by_group = values.reshape(*weights.shape, *values.shape[1:])
        return np.einsum("cq,cq...->c...", weights / weights.sum(axis=1, keepdims=True), by_group)

    def interpolate(self, function: fem.Function) -> Floats:
        """Return a Lagrange Function at the points. Rank-local."""
        function_space = function.function_space
        cells, rows = self.cells_and_rows()
        basis = function_space.element.basix_element.tabulate(0, self.points)[0, :, :, 0]
        dofmap = function_space.dofmap
        at_nodes = function.x.array.reshape(-1, dofmap.bs)[dofmap.list[cells]]
        return np.einsum("pn,pni->pi", basis[rows], at_nodes)


def extrapolation_matrix(
    cell: basix.CellType, degree: int, known: Floats, wanted: Floats
) -> Floats:
    """Return the matrix that fits a polynomial at some reference points, and reads it at others."""
    legendre = basix.PolynomialType.legendre
    at_known = basix.tabulate_polynomials(legendre, cell, degree, np.array(known)).T
    at_wanted = basix.tabulate_polynomials(legendre, cell, degree, np.array(wanted)).T
    return at_wanted @ np.linalg.pinv(at_known)
