"""Strain from dofs, and nodal forces from stress, at a chosen few points.

A UFL form would visit every cell in every iteration, though few of them yield.
"""

import numpy as np
from dolfinx import la

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.fem.kernels.strain import Kinematics, add_forces, strain
from fenicsplas.fem.point_set import PointSet
from fenicsplas.fem.space import DisplacementSpace

__all__ = ["Kinematics", "forces", "strain", "tabulate"]


def tabulate(space: DisplacementSpace, *point_sets: PointSet) -> Kinematics:
    """Tabulate the shape functions and the geometry at some point sets of a solid. Collective."""
    quadrature = space.quadrature
    cells, shape_rows, weights = [], [], []
    first_row = 0
    for points in point_sets:
        cell, row = points.cells_and_rows()
        cells.append(cell)
        shape_rows.append(first_row + row)
        weights.append(points.weights if points is quadrature else np.zeros(points.size))
        first_row += len(points.points)
    cell_of = np.concatenate(cells).astype(np.int32)

    element = space.function_space.element.basix_element
    positions = np.concatenate([points.points for points in point_sets])
    shapes = element.tabulate(1, positions)[..., 0].transpose(1, 2, 0)
    inverse_jacobian = np.concatenate([points.inverse_jacobians() for points in point_sets])
    if space.dim == 2:
        shapes = np.pad(shapes, ((0, 0), (0, 0), (0, 1)))
        inverse_jacobian = np.pad(inverse_jacobian, ((0, 0), (0, 1), (0, 1)))

    curvature, thinning = np.zeros((2, len(cell_of)))
    if space.model == "axisymmetric":
        curvature[:] = 1 / np.concatenate([points.coordinates[:, 0] for points in point_sets])
    elif space.model == "plane_stress":
        nu = space.materials.constant("nu")[cell_of * quadrature.per_cell]
        thinning[:] = -nu / (1 - nu)
    return Kinematics(
        nodes=np.array(space.function_space.dofmap.list[: quadrature.cells]),
        cell_of=cell_of,
        shape_of=np.concatenate(shape_rows).astype(np.int32),
        shapes=np.ascontiguousarray(shapes),
        inverse_jacobian=inverse_jacobian,
        curvature=curvature,
        thinning=thinning,
        weights=np.concatenate(weights),
    )


def forces(space: DisplacementSpace, geometry: Kinematics, points: Ints, stress: Floats) -> Floats:
    """Return the nodal forces of Mandel stresses at some points, at the owned dofs. Collective."""
    vector = la.vector(space.function_space.dofmap.index_map, space.dim)
    add_forces(geometry, points, stress, vector.array.reshape(-1, space.dim))
    vector.scatter_reverse(la.InsertMode.add)
    return np.array(vector.array[: space.owned_nodes * space.dim])
