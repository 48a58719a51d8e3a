"""Improve quadratic simplices that a curved face has squeezed, by bending their inner edges."""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.mesh.cells import EDGES, KINDS, edges_on_facets, find_unshared, list_facets

POOR = 0.25
"""A cell is improved if its Jacobian falls below this share of the straight cell's."""

_GOOD = 0.6  # the share that the improvement aims at
_MOVE_PENALTY = 0.02  # the penalty on a node's move, which is measured in lengths of its edge


def bubble_gradients(kind: str, barycentric: Floats) -> Floats:
    """Return the gradient of each edge's bubble 4 L_i L_j: shape (points, edges, dimension)."""
    dim = KINDS[kind].dim
    i, j = np.array(EDGES[KINDS[kind].linear]).T
    slopes = np.vstack([-np.ones(dim), np.eye(dim)])
    return 4 * (barycentric[:, i, None] * slopes[j] + barycentric[:, j, None] * slopes[i])


class _Jacobians:
    """The Jacobians of some cells at their nodes, relative to those of the straight cells."""

    def __init__(self, points: Floats, kind: str, cells: Ints) -> None:
        corners = KINDS[kind].corners
        edges = np.array(EDGES[KINDS[kind].linear])
        x = points[cells]
        at_corners = np.eye(corners)  # barycentric coordinates
        self._gradients = bubble_gradients(
            kind, np.vstack([at_corners, at_corners[edges].mean(axis=1)])
        )
        self._inverse = np.linalg.inv(x[:, 1:corners] - x[:, :1])
        self._middles = x[:, edges].mean(axis=2)

    def matrices(self, edge_nodes: Floats) -> Floats:
        bulge = (edge_nodes - self._middles) @ self._inverse
        return np.eye(bulge.shape[2]) + self._gradients.swapaxes(1, 2) @ bulge[:, None]

    def shortfall(self, edge_nodes: Floats) -> tuple[float, Floats]:
        """Return the sum of squared shortfalls from `_GOOD`, and its gradient by edge node."""
        matrices = self.matrices(edge_nodes)
        ratios = np.linalg.det(matrices)
        shortfalls = np.maximum(_GOOD - ratios, 0)
        cofactors = ratios[..., None, None] * np.linalg.pinv(matrices).swapaxes(2, 3)
        by_bulge = np.einsum("cq,qea,cqab->ceb", -2 * shortfalls, self._gradients, cofactors)
        return float(np.sum(shortfalls**2)), by_bulge @ self._inverse.swapaxes(1, 2)


def least_jacobians(points: Floats, kind: str, cells: Ints) -> Floats:
    """Return each cell's smallest nodal Jacobian, relative to that of the straight cell."""
    nodes = points[cells[:, KINDS[kind].corners :]]
    return np.linalg.det(_Jacobians(points, kind, cells).matrices(nodes)).min(axis=1)


def bend_inner_edges(points: Floats, kind: str, cells: Ints, poor: Ints, pinned: Ints) -> Floats:
    """Return the points after moving the inner edge nodes around some cells.

    Args:
        points: Shape (nodes, dimension).
        kind: "triangle6" or "tetra10".
        cells: All cells.
        poor: The rows of the cells to improve.
        pinned: Nodes that must stay, such as those on a face between two solids.
    """
    from scipy.optimize import minimize

    corners = KINDS[kind].corners
    starts, ends = np.array(EDGES[KINDS[kind].linear]).T
    # The patch is the poor cells with all that touch them. The nodes on its outside stay.
    patch = cells[np.isin(cells[:, :corners], cells[poor, :corners]).any(axis=1)]
    edge_nodes = patch[:, corners:]
    outer_facets = find_unshared(list_facets(kind, patch)).reshape(len(patch), -1)
    outer_edges = outer_facets @ edges_on_facets(KINDS[kind])
    free = np.setdiff1d(edge_nodes, np.append(edge_nodes[outer_edges], pinned))
    if not len(free):
        return points
    lengths = np.zeros((len(points), 1))
    lengths[edge_nodes, 0] = np.linalg.norm(
        points[patch[:, starts]] - points[patch[:, ends]], axis=2
    )
    jacobians = _Jacobians(points, kind, patch)
    moved = points.copy()

    def move(shift: Floats) -> None:
        moved[free] = points[free] + lengths[free] * shift.reshape(len(free), -1)

    def cost(shift: Floats) -> tuple[float, Floats]:
        move(shift)
        shortfalls, by_node = jacobians.shortfall(moved[edge_nodes])
        gradient = np.zeros_like(points)
        np.add.at(gradient, edge_nodes, by_node)
        slope = (lengths * gradient)[free].ravel() + 2 * _MOVE_PENALTY * shift
        return shortfalls + _MOVE_PENALTY * float(shift @ shift), slope

    start = np.zeros(len(free) * points.shape[1])
    move(minimize(cost, start, jac=True, method="L-BFGS-B", options={"maxiter": 60}).x)
    return moved
