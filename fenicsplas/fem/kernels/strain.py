"""The strain of a displacement at some points, and its transpose: the nodal forces of a stress."""

import math
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import inline, kernel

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


@kernel
def strain(geometry: Kinematics, u: Floats, points: Ints) -> Floats:
    """Return Mandel strains, from a displacement of shape (nodes with ghosts, dimension)."""
    out = np.empty((len(points), 6))
    for k, point in enumerate(points):
        radial, xx, xy, xz = _gradient(geometry, point, u, 0)
        _, yx, yy, yz = _gradient(geometry, point, u, 1)
        if u.shape[1] == 3:
            _, zx, zy, zz = _gradient(geometry, point, u, 2)
        else:
            zx = zy = 0.0
            zz = radial * geometry.curvature[point] + (xx + yy) * geometry.thinning[point]
        out[k, 0], out[k, 1], out[k, 2] = xx, yy, zz
        out[k, 3] = _ROOT_HALF * (yz + zy)
        out[k, 4] = _ROOT_HALF * (xz + zx)
        out[k, 5] = _ROOT_HALF * (xy + yx)
    return out


@kernel
def add_forces(geometry: Kinematics, points: Ints, stress: Floats, out: Floats) -> None:
    """Add the nodal forces of Mandel stresses to `out`, of shape (nodes with ghosts, dimension)."""
    for k, point in enumerate(points):
        zz = stress[k, 2]
        xx = stress[k, 0] + geometry.thinning[point] * zz
        yy = stress[k, 1] + geometry.thinning[point] * zz
        yz, xz, xy = _ROOT_HALF * stress[k, 3], _ROOT_HALF * stress[k, 4], _ROOT_HALF * stress[k, 5]
        _add_component(geometry, point, (zz * geometry.curvature[point], xx, xy, xz), out, 0)
        _add_component(geometry, point, (0.0, xy, yy, yz), out, 1)
        if out.shape[1] == 3:
            _add_component(geometry, point, (0.0, xz, yz, zz), out, 2)


@inline
def _gradient(
    geometry: Kinematics, point: int, u: Floats, i: int
) -> tuple[float, float, float, float]:
    """Return component i of a displacement, and its derivatives along x, y and z."""
    cell = geometry.cell_of[point]
    q = geometry.shape_of[point]
    value = a = b = c = 0.0  # a, b and c are the derivatives on the reference cell
    for n in range(geometry.nodes.shape[1]):
        dof = u[geometry.nodes[cell, n], i]
        value += dof * geometry.shapes[q, n, 0]
        a += dof * geometry.shapes[q, n, 1]
        b += dof * geometry.shapes[q, n, 2]
        c += dof * geometry.shapes[q, n, 3]
    K = geometry.inverse_jacobian[point]
    return (
        value,
        a * K[0, 0] + b * K[1, 0] + c * K[2, 0],
        a * K[0, 1] + b * K[1, 1] + c * K[2, 1],
        a * K[0, 2] + b * K[1, 2] + c * K[2, 2],
    )


@inline
def _add_component(
    geometry: Kinematics, point: int, row: tuple[float, float, float, float], out: Floats, i: int
) -> None:
    """Apply the transpose of `_gradient` to a row of the stress, times the point's volume."""
    cell = geometry.cell_of[point]
    q = geometry.shape_of[point]
    K = geometry.inverse_jacobian[point]
    volume = geometry.weights[point]
    value, x, y, z = row
    a = K[0, 0] * x + K[0, 1] * y + K[0, 2] * z
    b = K[1, 0] * x + K[1, 1] * y + K[1, 2] * z
    c = K[2, 0] * x + K[2, 1] * y + K[2, 2] * z
    for n in range(geometry.nodes.shape[1]):
        N = geometry.shapes[q, n]
        out[geometry.nodes[cell, n], i] += volume * (value * N[0] + a * N[1] + b * N[2] + c * N[3])
