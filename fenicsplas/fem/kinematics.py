"""Strain from dofs, and nodal forces from stress, at a chosen few points.

A UFL form would visit every cell in every iteration, though few of them yield.
"""

import math
from typing import NamedTuple

import numpy as np
from dolfinx import la

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import inline, kernel
from fenicsplas.fem.point_set import PointSet
from fenicsplas.fem.space import DisplacementSpace

_ROOT_HALF = math.sqrt(0.5)


class Kinematics(NamedTuple):
    """The geometry of some point sets, one after the other, padded to three dimensions.

    Attributes:
        nodes: Shape (cells, nodes per cell).
        cell_of: Each point's cell.
        shape_of: Its row of `shapes`.
        shapes: Shape (reference positions, nodes per cell, 4): each shape function and its
            gradient on the reference cell.
        inverse_jacobian: Shape (points, 3, 3).
        curvature: 1 / r in axisymmetry, and otherwise 0.
        thinning: In plane stress, the elastic strain zz over xx + yy, and otherwise 0.
        weights: The volume of each quadrature point. It is zero for surface points.
    """

    nodes: Ints
    cell_of: Ints
    shape_of: Ints
    shapes: Floats
    inverse_jacobian: Floats
    curvature: Floats
    thinning: Floats
    weights: Floats


def tabulate(space: DisplacementSpace, *sets: PointSet) -> Kinematics:
    """Tabulate the shape functions and the geometry at some point sets of a body. Collective."""
    rule, pad = space.quadrature, (0, 3 - space.dim)
    element = space.function_space.element.basix_element
    table = element.tabulate(1, np.concatenate([one.points for one in sets]))[..., 0]
    firsts = np.cumsum([0, *(len(one.points) for one in sets)])
    cells, rows = zip(*(one.cells_and_rows() for one in sets), strict=True)
    cell_of = np.concatenate(cells).astype(np.int32)
    inverse = np.concatenate([one.inverse_jacobians() for one in sets])
    curvature, thinning = np.zeros((2, len(cell_of)))
    if space.model == "axisymmetric":
        curvature[:] = 1 / np.concatenate([one.coordinates[:, 0] for one in sets])
    elif space.model == "plane_stress":
        nu = space.materials.constant("nu")[cell_of * rule.per_cell]
        thinning[:] = -nu / (1 - nu)
    return Kinematics(
        np.array(space.function_space.dofmap.list[: rule.cells]),
        cell_of,
        np.concatenate([a + b for a, b in zip(firsts, rows, strict=False)]).astype(np.int32),
        np.ascontiguousarray(np.pad(table.transpose(1, 2, 0), ((0, 0), (0, 0), pad))),
        inverse if space.dim == 3 else np.pad(inverse, ((0, 0), pad, pad)),
        curvature,
        thinning,
        np.concatenate([one.weights * (one is rule) for one in sets]),
    )


@inline
def _gradient(mesh: Kinematics, point: int, u: Floats, i: int) -> tuple[float, float, float, float]:
    """Return component i of a displacement, and its derivatives along x, y and z."""
    cell, q = mesh.cell_of[point], mesh.shape_of[point]
    value = a = b = c = 0.0
    for n in range(mesh.nodes.shape[1]):
        dof = u[mesh.nodes[cell, n], i]
        value, a = value + dof * mesh.shapes[q, n, 0], a + dof * mesh.shapes[q, n, 1]
        b, c = b + dof * mesh.shapes[q, n, 2], c + dof * mesh.shapes[q, n, 3]
    K = mesh.inverse_jacobian[point]
    return (
        value,
        a * K[0, 0] + b * K[1, 0] + c * K[2, 0],
        a * K[0, 1] + b * K[1, 1] + c * K[2, 1],
        a * K[0, 2] + b * K[1, 2] + c * K[2, 2],
    )


@kernel
def strain(mesh: Kinematics, u: Floats, points: Ints) -> Floats:
    """Return Mandel strains, from a displacement of shape (nodes with ghosts, dimension)."""
    out = np.empty((len(points), 6))
    for k, point in enumerate(points):
        radial, xx, xy, xz = _gradient(mesh, point, u, 0)
        _, yx, yy, yz = _gradient(mesh, point, u, 1)
        zx, zy, zz = 0.0, 0.0, radial * mesh.curvature[point] + (xx + yy) * mesh.thinning[point]
        if u.shape[1] == 3:
            _, zx, zy, zz = _gradient(mesh, point, u, 2)
        out[k, 0], out[k, 1], out[k, 2] = xx, yy, zz
        out[k, 3], out[k, 4], out[k, 5] = (
            _ROOT_HALF * (yz + zy),
            _ROOT_HALF * (xz + zx),
            _ROOT_HALF * (xy + yx),
        )
    return out


@inline
def _spread(
    mesh: Kinematics, point: int, row: tuple[float, float, float, float], out: Floats, i: int
) -> None:
    """Apply the transpose of `_gradient`, times the point's volume."""
    cell, q = mesh.cell_of[point], mesh.shape_of[point]
    K, w = mesh.inverse_jacobian[point], mesh.weights[point]
    value, x, y, z = row
    a = K[0, 0] * x + K[0, 1] * y + K[0, 2] * z
    b = K[1, 0] * x + K[1, 1] * y + K[1, 2] * z
    c = K[2, 0] * x + K[2, 1] * y + K[2, 2] * z
    for n in range(mesh.nodes.shape[1]):
        N = mesh.shapes[q, n]
        out[mesh.nodes[cell, n], i] += w * (value * N[0] + a * N[1] + b * N[2] + c * N[3])


def forces(space: DisplacementSpace, mesh: Kinematics, points: Ints, stress: Floats) -> Floats:
    """Return the nodal forces of Mandel stresses at some points, at the owned dofs. Collective."""
    vector = la.vector(space.function_space.dofmap.index_map, space.dim)
    _add_forces(mesh, points, stress, vector.array.reshape(-1, space.dim))
    vector.scatter_reverse(la.InsertMode.add)
    return np.array(vector.array[: space.owned_nodes * space.dim])


@kernel
def _add_forces(mesh: Kinematics, points: Ints, stress: Floats, out: Floats) -> None:
    for k, point in enumerate(points):
        zz, thinning = stress[k, 2], mesh.thinning[point]
        xx, yy = stress[k, 0] + thinning * zz, stress[k, 1] + thinning * zz
        yz, xz, xy = _ROOT_HALF * stress[k, 3], _ROOT_HALF * stress[k, 4], _ROOT_HALF * stress[k, 5]
        _spread(mesh, point, (zz * mesh.curvature[point], xx, xy, xz), out, 0)
        _spread(mesh, point, (0.0, xy, yy, yz), out, 1)
        if out.shape[1] == 3:
            _spread(mesh, point, (0.0, xz, yz, zz), out, 2)
