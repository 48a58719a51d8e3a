"""Nodal values that reach the peak on the surface, and the surface stress recovered from them."""

import math

import basix
import basix.ufl
import numpy as np
from dolfinx import fem, la

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.jit import inline, kernel
from fenicsplas._core.parallel import global_max, global_min
from fenicsplas.fem.point_set import extrapolation
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.fem.surface.points import SurfacePoints

_SMOOTH = 0.25  # the largest standard deviation of the normal at a node of one face


def extrapolate_to_nodes(
    space: DisplacementSpace,
    surface: SurfacePoints,
    held: Mask,
    inside: Floats,
    outside: Floats,
    name: str,
) -> fem.Function:
    """Extrapolate within each cell and facet, and average at the nodes. Collective.

    A node of the free or loaded surface takes its value from the surface points alone.

    Args:
        space: The mesh. The result has the degree of its displacement.
        surface: The surface points.
        held: The surface points that lie on a support.
        inside: The values at the quadrature points.
        outside: The values at the surface points.
        name: The name of the Function.
    """
    rule, cell, shape = space.quadrature, space.mesh.basix_cell(), inside.shape[1:]
    element = basix.ufl.element("Lagrange", cell, space.degree, shape=shape or None)
    function_space, width = fem.functionspace(space.mesh, element), int(np.prod(shape))
    positions = function_space.element.basix_element.points
    in_cells = extrapolation(cell, _strain_degree(space), rule.points, positions)
    by_cell = in_cells @ inside.reshape(rule.cells, rule.per_cell, width)
    from_cells, _ = _means(function_space, function_space.dofmap.list[: rule.cells], by_cell)

    by_facet = at_facet_nodes(space, surface, outside.reshape(-1, width))
    free = ~held.reshape(-1, surface.per_group).any(axis=1)
    from_facets, reached = _means(
        function_space, surface.nodes(function_space)[free], by_facet[free]
    )

    function = fem.Function(function_space, name=name)
    function.x.array[:] = np.where(reached[:, None], from_facets, from_cells).ravel()
    if not shape and global_min(space.comm, np.append(inside, outside)) >= 0:
        np.maximum(function.x.array, 0, out=function.x.array)
    return function


def _strain_degree(space: DisplacementSpace) -> int:
    return space.degree - space.mesh.ufl_cell().is_simplex


def at_facet_nodes(space: DisplacementSpace, surface: SurfacePoints, values: Floats) -> Floats:
    """Extrapolate shape (surface points, k) within each facet, to shape (facets, nodes, k)."""
    positions = space.function_space.element.basix_element.points[
        surface.local_nodes(space.function_space)
    ]
    corners = surface.in_cell(np.eye(space.dim, space.dim - 1, -1))
    on_facet = (positions - corners[:, :1]) @ np.linalg.pinv(corners[:, 1:] - corners[:, :1])
    degree = _strain_degree(space)
    degree = min(degree, 1) if surface.facet_type == basix.CellType.triangle else degree
    by_side = [extrapolation(surface.facet_type, degree, surface.rule.points, x) for x in on_facet]
    return np.array(by_side)[surface.sides] @ values.reshape(-1, surface.per_group, values.shape[1])


def recovered(
    space: DisplacementSpace, surface: SurfacePoints, stress: Floats, kind: Floats
) -> Floats:
    """Return a surface stress after averaging it at the nodes, within each smooth face. Collective.

    Args:
        space: The mesh.
        surface: The surface points.
        stress: Shape (points, 6).
        kind: Shape (points, k): numbers of order one that jump where the stress may, such as the
            normal. Nodes at such a jump are not averaged.
    """
    function_space, nodes = space.function_space, surface.nodes(space.function_space)
    own, kinds = (at_facet_nodes(space, surface, values) for values in (stress, kind))
    both = np.concatenate([own, kinds, np.sum(kinds**2, axis=2, keepdims=True)], axis=2)
    means = _means(function_space, nodes, both)[0][nodes]
    smooth = means[..., -1] - np.sum(means[..., 6:-1] ** 2, axis=2) < _SMOOTH**2
    change = smooth[..., None] * (means[..., :6] - own)
    return stress + (surface.shape_functions(function_space) @ change).reshape(-1, 6)


def _means(function_space: fem.FunctionSpace, nodes: Ints, values: Floats) -> tuple[Floats, Mask]:
    """Return the mean at each node over all ranks, and which nodes got any value."""
    counted = np.concatenate([values, np.ones((*nodes.shape, 1))], axis=2)
    sums = summed_at_nodes(function_space, nodes, counted)
    return sums[:, :-1] / np.maximum(sums[:, -1:], 1), sums[:, -1] > 0


def summed_at_nodes(function_space: fem.FunctionSpace, nodes: Ints, values: Floats) -> Floats:
    """Add up values of shape (*nodes.shape, k) at each node, ghosts included. Collective."""
    width = values.shape[-1]
    vector = la.vector(function_space.dofmap.index_map, width)
    sums = vector.array.reshape(-1, width)
    for column, entries in enumerate(values.reshape(-1, width).T):
        sums[:, column] = np.bincount(nodes.ravel(), entries, len(sums))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return np.array(sums)


def cell_scatter(space: DisplacementSpace, stress: Floats) -> Floats:
    """Return how far each cell's stress lies from the averages at its corners. Collective.

    Corners between two materials, or at a block that is held rigid, do not count.
    """
    rule, cell = space.quadrature, space.mesh.basix_cell()
    corners = basix.geometry(cell)
    by_cell = np.ascontiguousarray(stress).reshape(rule.cells, rule.per_cell, 6)
    to_corners = np.ascontiguousarray(
        extrapolation(cell, _strain_degree(space), rule.points, corners)
    )
    flat = by_cell.reshape(rule.cells, 6 * rule.per_cell)
    size = tensors.contract(flat, flat)
    rigid = size <= 1e-18 * global_max(space.comm, size)
    kind = 2.0 * space.materials.index[:: rule.per_cell] + rigid
    nodes, vector = (
        space.function_space.dofmap.list,
        la.vector(space.function_space.dofmap.index_map, 9),
    )
    _sum_at_corners(by_cell, to_corners, kind, nodes, vector.array.reshape(-1, 9))
    vector.scatter_reverse(la.InsertMode.add)
    vector.scatter_forward()
    return _scatter(by_cell, to_corners, nodes, vector.array.reshape(-1, 9))


@inline
def _at_corner(values: Floats, weights: Floats, component: int) -> float:
    total = 0.0
    for q in range(len(weights)):
        total += weights[q] * values[q, component]
    return total


@kernel
def _sum_at_corners(
    by_cell: Floats, weights: Floats, kind: Floats, nodes: Ints, sums: Floats
) -> None:
    """Add to each corner node its cells' stress (6 columns), `kind`, `kind` squared, and count."""
    for cell in range(len(by_cell)):
        for corner in range(len(weights)):
            node = nodes[cell, corner]
            for c in range(6):
                sums[node, c] += _at_corner(by_cell[cell], weights[corner], c)
            for c, value in enumerate((kind[cell], kind[cell] ** 2, 1.0)):
                sums[node, 6 + c] += value


@kernel
def _scatter(by_cell: Floats, weights: Floats, nodes: Ints, sums: Floats) -> Floats:
    squares = np.zeros(len(by_cell))
    for cell in range(len(by_cell)):
        for corner in range(len(weights)):
            node = nodes[cell, corner]
            share = 1 / sums[node, 8]
            if share * sums[node, 7] - (share * sums[node, 6]) ** 2 < 1e-6:
                for c in range(6):
                    own = _at_corner(by_cell[cell], weights[corner], c)
                    squares[cell] += (own - share * sums[node, c]) ** 2
        squares[cell] = math.sqrt(squares[cell] / len(weights))
    return squares
