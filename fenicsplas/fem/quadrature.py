"""Arrays at the quadrature points of the cells that a rank owns, and Functions made of them."""

from functools import cached_property
from typing import Any

import basix
import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.io.utils import cell_perm_vtk
from dolfinx.mesh import Mesh

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import raise_on_all_ranks
from fenicsplas.errors import InputError
from fenicsplas.fem.point_set import PointSet
from fenicsplas.mesh.cells import KINDS, CellView
from fenicsplas.post.points import Cloud

type Ufl = Any
"""A UFL expression, measure or form."""


class Quadrature(PointSet):
    """The Gauss points that integrate the stiffness of straight cells exactly. Collective.

    An array of values has one row per point of the owned cells, cell after cell.

    Args:
        mesh: The mesh.
        degree: The degree of the displacement.
        revolved: Whether the mesh is a section of a solid of revolution about the y axis.

    Attributes:
        cells: The number of owned cells.
        per_cell: The number of points in each.
    """

    def __init__(self, mesh: Mesh, degree: int, revolved: bool = False) -> None:
        self.mesh = mesh
        self.comm = mesh.comm
        self.revolved = revolved
        simplex = mesh.ufl_cell().is_simplex
        self.degree = max(2 * degree - 2, 1) if simplex else 2 * degree
        if revolved and simplex and degree == 1:
            self.degree = 2  # one point would miss a mode of the hoop strain
        self.points, reference_weights = basix.make_quadrature(mesh.basix_cell(), self.degree)
        self.cells = mesh.topology.index_map(mesh.topology.dim).size_local
        self.per_cell = self.per_group = len(self.points)
        self.size = self.cells * self.per_cell
        self.circumference: Ufl = 2 * np.pi * ufl.SpatialCoordinate(mesh)[0] if revolved else 1
        self._spaces: dict[tuple[str, tuple[int, ...]], fem.FunctionSpace] = {}
        self.coordinates, volume_factors = self._map_points()
        self._check_not_tangled(volume_factors)
        self.weights = np.abs(volume_factors) * np.tile(reference_weights, self.cells)

    def cells_and_rows(self) -> tuple[Ints, Ints]:
        """Return each point's cell, and its row of `points`. Rank-local."""
        return np.divmod(np.arange(self.size, dtype=np.int32), self.per_cell)

    def inverse_jacobians(self) -> Floats:
        """Return shape (points, dimension, dimension). Collective."""
        return self.evaluate(ufl.JacobianInverse(self.mesh))

    def integral(self, integrand: Ufl) -> Ufl:
        """Return the form that integrates over the solid with these points."""
        return integrand * self.circumference * ufl.dx(self.mesh, degree=self.degree)

    def evaluate(self, expression: Ufl) -> Floats:
        """Return a UFL expression at the points; a test function adds a last axis. Collective."""
        compiled = fem.Expression(expression, self.points, comm=self.comm)
        values = compiled.eval(self.mesh, np.arange(self.cells, dtype=np.int32))
        return np.asarray(values).reshape(self.size, *values.shape[2:])

    def _map_points(self) -> tuple[Floats, Floats]:
        """Return each point's position, and its Jacobian determinant times the circumference."""
        x = ufl.SpatialCoordinate(self.mesh)
        position = [x[0], x[1], x[2] if len(x) == 3 else 0]
        volume_factor = ufl.JacobianDeterminant(self.mesh) * self.circumference
        columns = self.evaluate(ufl.as_vector([*position, volume_factor]))
        return columns[:, :3], columns[:, 3]

    def _check_not_tangled(self, volume_factors: Floats) -> None:
        """Refuse a cell that has both orientations. Either one alone will do."""
        by_cell = volume_factors.reshape(self.cells, self.per_cell)
        tangled = np.flatnonzero(~((by_cell > 0).all(axis=1) | (by_cell < 0).all(axis=1)))
        with raise_on_all_ranks(self.comm):
            if tangled.size:
                number = self.cell_numbers()[tangled[0]]
                centre = self.coordinates[self.points_of(tangled[:1])].mean(axis=0)
                raise InputError(
                    f"cell {number} (counted from 0), at "
                    f"({', '.join(f'{x:.6g}' for x in centre)}), is tangled: its Jacobian "
                    "vanishes or changes sign. Mend or refine the mesh there."
                )

    @cached_property
    def cell_volumes(self) -> Floats:
        """The volume of each owned cell."""
        return self.weights.reshape(self.cells, self.per_cell).sum(axis=1)

    @property
    def keys(self) -> Ints:
        """A number for each point that is the same on any partition. Rank-local."""
        return self.points_of(self.cell_numbers())

    def cell_numbers(self) -> Ints:
        """Return each owned cell's number, which is the same on any partition. Rank-local."""
        topology = self.mesh.topology
        try:
            return np.asarray(topology.original_cell_index[: self.cells], np.int64)
        except RuntimeError:  # a submesh has no such numbers
            return np.arange(*topology.index_map(topology.dim).local_range)

    def points_of(self, cells: Ints) -> Ints:
        """Return the rows of some cells' points. Rank-local."""
        return np.add.outer(cells * self.per_cell, np.arange(self.per_cell)).ravel()

    @cached_property
    def cloud(self) -> Cloud:
        """The points with their positions and volumes."""
        return Cloud(self.comm, self.keys, self.coordinates, self.weights)

    def cell_view(self) -> CellView:
        """Return the owned cells for a picture. Rank-local."""
        geometry = self.mesh.geometry
        shape = self.mesh.topology.cell_type
        kind = next(kind for kind in KINDS.values() if kind.shape == shape.name)
        to_vtk = np.argsort(cell_perm_vtk(shape, kind.corners))
        corners = geometry.dofmaps[0][: self.cells, to_vtk]
        return CellView(geometry.x, [(kind.linear, corners)], self.cell_means)

    def function_space(self, family: str, shape: tuple[int, ...]) -> fem.FunctionSpace:
        """Return the "points", "cells" or "nodes" space of a value shape. Collective."""
        if (family, shape) not in self._spaces:
            cell = self.mesh.basix_cell()
            if family == "points":
                element = basix.ufl.quadrature_element(cell, shape, degree=self.degree)
            elif family == "cells":
                element = basix.ufl.element("DG", cell, 0, shape=shape or None)
            else:
                element = basix.ufl.element("Lagrange", cell, 1, shape=shape or None)
            self._spaces[family, shape] = fem.functionspace(self.mesh, element)
        return self._spaces[family, shape]

    def function(self, values: Floats, name: str, family: str = "points") -> fem.Function:
        """Return values as a Function in the "points", "cells" or "nodes" space. Collective."""
        if family == "cells":
            return self.on_cells(self.cell_means(values), name)
        if family == "nodes":
            return self.on_nodes(values, name)
        return self.on_points(values, name)

    def on_points(self, values: Floats, name: str) -> fem.Function:
        """Return values as a Function on a quadrature space, with its ghosts. Collective."""
        return cell_function(self.function_space("points", values.shape[1:]), values, name)

    def on_cells(self, values: Floats, name: str) -> fem.Function:
        """Return one value per owned cell as a DG0 Function, with its ghosts. Collective."""
        return cell_function(self.function_space("cells", values.shape[1:]), values, name)

    def values_of(self, function: fem.Function) -> Floats:
        """Invert `on_points`. Any other Function on this mesh is evaluated. Collective."""
        function_space = function.function_space
        if function_space.mesh is not self.mesh:
            raise InputError(f"the Function {function.name!r} lives on another mesh.")
        at_points = self.function_space("points", tuple(function_space.value_shape))
        if function_space.ufl_element() != at_points.ufl_element():
            return self.evaluate(function)
        by_dof = function.x.array.reshape(-1, *function_space.value_shape)
        return np.asarray(by_dof[function_space.dofmap.list[: self.cells].ravel()])

    def on_nodes(self, values: Floats, name: str) -> fem.Function:
        """Project values onto continuous linear elements, with a lumped mass. Collective.

        That keeps the integral, and never leaves the range of the values.
        """
        mass = self._moments(np.ones(self.size), "mass").x.array
        function = self._moments(values, name)
        function.x.array[:] /= np.repeat(mass, function.function_space.dofmap.bs)
        return function

    def _moments(self, values: Floats, name: str) -> fem.Function:
        """Integrate values against each linear shape function."""
        function = fem.Function(self.function_space("nodes", values.shape[1:]), name=name)
        dofmap = function.function_space.dofmap
        element = self.function_space("nodes", ()).element.basix_element
        basis = element.tabulate(0, self.points)[0, :, :, 0]
        weighted = self.weights[:, None] * values.reshape(-1, dofmap.bs)
        by_node = basis.T @ weighted.reshape(self.cells, self.per_cell, dofmap.bs)
        np.add.at(function.x.array.reshape(-1, dofmap.bs), dofmap.list[: self.cells], by_node)
        function.x.scatter_reverse(la.InsertMode.add)
        function.x.scatter_forward()
        return function


def cell_function(function_space: fem.FunctionSpace, values: Floats, name: str) -> fem.Function:
    """Fill a Function whose dofs lie inside the cells, from the owned ones' values. Collective."""
    function = fem.Function(function_space, name=name)
    width = function_space.dofmap.bs
    dofs = function_space.dofmap.list.ravel()[: len(values)]
    function.x.array.reshape(-1, width)[dofs] = values.reshape(-1, width)
    function.x.scatter_forward()
    return function
