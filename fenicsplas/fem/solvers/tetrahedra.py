"""The elastic stiffness of the tetrahedra that a rank owns, without a global matrix. Rank-local.

Displacements and forces have a row for each node, ghosts included, and no dof is held.
"""

from abc import ABC, abstractmethod
from typing import Any

import basix
import numpy as np
from scipy.sparse import bsr_array

from fenicsplas._core import lanes
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import kernel
from fenicsplas._core.lanes import WIDTH, as_lanes
from fenicsplas.fem.space import DisplacementSpace


def has_tetrahedra(space: DisplacementSpace) -> bool:
    """Tell whether a body is made of Lagrange tetrahedra of degree 1 or 2."""
    element = space.function_space.element.basix_element
    lagrange = element.family == basix.ElementFamily.P and not element.discontinuous
    return bool(lagrange and element.dim in (4, 10) and element.cell_type.name == "tetrahedron")


class Tetrahedra(ABC):
    """The stiffness operator of linear or quadratic tetrahedra.

    Attributes:
        corner_matrix: The stiffness of linear displacements on the same cells, in 3 x 3 blocks.
        diagonal: The diagonal of the stiffness, with shape (nodes, 3).
    """

    corner_matrix: bsr_array | None
    diagonal: Floats

    @abstractmethod
    def add_forces(self, u: Floats, out: Floats, single: bool) -> None:
        """Add K u to `out`, computed in single precision if `single` is set."""


def tabulate_tetrahedra(space: DisplacementSpace) -> Tetrahedra:
    """Tabulate the cells of a body. Collective."""
    rule, element = space.quadrature, space.function_space.element.basix_element
    nodes = np.ascontiguousarray(space.function_space.dofmap.list[: rule.cells])
    # With the root of its volume in each point's inverse Jacobian, the energy is a plain sum.
    inverse = rule.inverse_jacobians()
    inverse *= np.sqrt(rule.weights)[:, None, None]
    inverse = inverse.reshape(rule.cells, rule.per_cell, 3, 3)
    mu, bulk = (space.materials.constant(name)[:: rule.per_cell] for name in ("mu", "bulk_modulus"))
    lame, count = np.column_stack([bulk - 2 * mu / 3, mu]), len(space.node_coordinates)
    corners = bsr_array(
        _corner_matrix(np.ascontiguousarray(nodes[:, :4]), inverse, lame, count),
        shape=(3 * count, 3 * count),
    )
    if space.degree == 1:
        return _Linear(corners)
    table = np.ascontiguousarray(element.tabulate(1, rule.points)[1:, :, :, 0].transpose(1, 2, 0))
    return _Quadratic(corners, nodes, table, inverse, lame)


class _Linear(Tetrahedra):
    """A rank-local block matrix: a node's row is less data to read than its six or so cells."""

    def __init__(self, matrix: bsr_array) -> None:
        self.corner_matrix, self.diagonal = matrix, matrix.diagonal().reshape(-1, 3)
        self._pattern = matrix.indptr, matrix.indices
        self._scale = float(np.abs(self.diagonal).max(initial=0)) or 1.0
        self._double, self._single = matrix.data, np.empty(matrix.data.shape, np.float32)
        np.divide(matrix.data, self._scale, out=self._single, casting="same_kind")

    def add_forces(self, u: Floats, out: Floats, single: bool) -> None:
        if single:
            size = float(max(u.max(initial=0), -u.min(initial=0))) or 1.0
            scaled = np.divide(u, size, out=np.empty(u.shape, np.float32), casting="same_kind")
            _by_rows(*self._pattern, self._single, scaled, self._scale * size, out)
        else:
            _by_rows(*self._pattern, self._double, u, 1.0, out)


class _Quadratic(Tetrahedra):
    """Integrates sixteen cells at a time, and reads a twentieth of the data of a matrix."""

    def __init__(
        self, corners: bsr_array, nodes: Ints, table: Floats, inverse: Floats, lame: Floats
    ) -> None:
        self.corner_matrix, self.diagonal = corners, np.zeros((corners.shape[0] // 3, 3))
        _add_diagonal(nodes, table, inverse, lame, self.diagonal)
        self._nodes = lanes.batched(nodes, np.uint32)
        self._double = table, lanes.batched(inverse, np.float64), lanes.batched(lame, np.float64)
        self._single = tuple(one.astype(np.float32) for one in self._double)

    def add_forces(self, u: Floats, out: Floats, single: bool) -> None:
        table, inverse, lame = self._single if single else self._double
        _by_cells(self._nodes, table, inverse, lame, u, out)


@kernel
def _by_rows(starts: Ints, columns: Ints, blocks: Any, u: Any, scale: float, out: Floats) -> None:
    a, x, zero = blocks.reshape(-1, 9), u, blocks.dtype.type(0)
    for row in range(len(out)):
        fx = fy = fz = zero
        for k in range(np.uint32(starts[row]), np.uint32(starts[row + 1])):
            j = np.uint32(columns[k])
            ux, uy, uz = x[j, 0], x[j, 1], x[j, 2]
            fx += a[k, 0] * ux + a[k, 1] * uy + a[k, 2] * uz
            fy += a[k, 3] * ux + a[k, 4] * uy + a[k, 5] * uz
            fz += a[k, 6] * ux + a[k, 7] * uy + a[k, 8] * uz
        out[row, 0] += scale * fx
        out[row, 1] += scale * fy
        out[row, 2] += scale * fz


@kernel
def _by_cells(nodes: Ints, table: Any, inverses: Any, lames: Any, u: Floats, out: Floats) -> None:
    inverse, lame = as_lanes(inverses), as_lanes(lames)
    values, sums = np.empty((10, 3, WIDTH), table.dtype), np.empty((10, 3, WIDTH), table.dtype)
    own, forces, g = (
        as_lanes(values),
        as_lanes(sums),
        as_lanes(np.empty((3, 3, WIDTH), table.dtype)),
    )
    for batch in range(len(nodes)):
        # Displacements are taken relative to the first node, so a translation costs no digits.
        for lane in range(WIDTH):
            first = nodes[batch, 0, lane]
            x, y, z = u[first, 0], u[first, 1], u[first, 2]
            for n in range(1, 10):
                node = nodes[batch, n, lane]
                moved = u[node, 0] - x, u[node, 1] - y, u[node, 2] - z
                values[n, 0, lane], values[n, 1, lane], values[n, 2, lane] = moved
        lam, mu = lame[batch, 0], lame[batch, 1]
        for n in range(10):
            for i in range(3):
                forces[n, i] = 0 * mu
        for q in range(len(table)):
            K, N = inverse[batch, q], table[q]
            for i in range(3):
                a = b = c = 0 * mu
                for n in range(1, 10):
                    a, b, c = (
                        a + own[n, i] * N[n, 0],
                        b + own[n, i] * N[n, 1],
                        c + own[n, i] * N[n, 2],
                    )
                for j in range(3):
                    g[i, j] = a * K[0, j] + b * K[1, j] + c * K[2, j]
            pressure = lam * (g[0, 0] + g[1, 1] + g[2, 2])
            for i in range(3):
                a, b, c = pressure * K[0, i], pressure * K[1, i], pressure * K[2, i]
                for j in range(3):
                    stress = mu * (g[i, j] + g[j, i])
                    a, b, c = a + stress * K[0, j], b + stress * K[1, j], c + stress * K[2, j]
                for n in range(10):
                    forces[n, i] = forces[n, i] + a * N[n, 0] + b * N[n, 1] + c * N[n, 2]
        for n in range(10):
            for lane in range(WIDTH):
                node = nodes[batch, n, lane]
                x, y, z = out[node, 0], out[node, 1], out[node, 2]
                x, y, z = x + sums[n, 0, lane], y + sums[n, 1, lane], z + sums[n, 2, lane]
                out[node, 0], out[node, 1], out[node, 2] = x, y, z


@kernel
def _add_diagonal(nodes: Ints, table: Floats, inverse: Floats, lame: Floats, out: Floats) -> None:
    for cell in range(len(nodes)):
        lam, mu = lame[cell, 0], lame[cell, 1]
        for q in range(len(table)):
            K = inverse[cell, q]
            for n in range(nodes.shape[1]):
                a, b, c = table[q, n, 0], table[q, n, 1], table[q, n, 2]
                x = (a * K[0, 0] + b * K[1, 0] + c * K[2, 0]) ** 2
                y = (a * K[0, 1] + b * K[1, 1] + c * K[2, 1]) ** 2
                z = (a * K[0, 2] + b * K[1, 2] + c * K[2, 2]) ** 2
                for i, square in enumerate((x, y, z)):
                    out[nodes[cell, n], i] += (lam + mu) * square + mu * (x + y + z)


@kernel
def _corner_matrix(
    nodes: Ints, inverse: Floats, lame: Floats, count: int
) -> tuple[Floats, Ints, Ints]:
    """Assemble row by row, and return the blocks, their columns and the start of each row."""
    ends = np.zeros(count + 2, np.int32)
    for node in nodes.flat:
        ends[node + 2] += 1
    for row in range(count):
        ends[row + 2] += ends[row + 1]
    around = np.empty(nodes.size, np.int32)  # 4 * cell + corner, sorted by node
    for number, node in enumerate(nodes.flat):
        around[ends[node + 1]] = number
        ends[node + 1] += 1
    starts, slot = np.zeros(count + 1, np.int32), np.full(count, -1, np.int32)
    for row in range(count):
        starts[row + 1] = starts[row]
        for region in around[ends[row] : ends[row + 1]]:
            for n in range(4):
                starts[row + 1] += slot[nodes[region // 4, n]] != -2 - row
                slot[nodes[region // 4, n]] = -2 - row
    blocks, columns = np.zeros((starts[count], 3, 3)), np.empty(starts[count], np.int32)
    g, used = np.empty((4, 3)), 0
    for row in range(count):
        for region in around[ends[row] : ends[row + 1]]:
            cell, m = region // 4, region % 4
            lam, mu = lame[cell, 0], lame[cell, 1]
            for q in range(inverse.shape[1]):
                for j in range(3):
                    for n in range(3):
                        g[n + 1, j] = inverse[cell, q, n, j]
                    g[0, j] = -g[1, j] - g[2, j] - g[3, j]
                for n in range(4):
                    if slot[nodes[cell, n]] < starts[row]:
                        slot[nodes[cell, n]], columns[used], used = used, nodes[cell, n], used + 1
                    k = slot[nodes[cell, n]]
                    shear = mu * (g[m, 0] * g[n, 0] + g[m, 1] * g[n, 1] + g[m, 2] * g[n, 2])
                    for i in range(3):
                        blocks[k, i, i] += shear
                        for j in range(3):
                            blocks[k, i, j] += lam * g[m, i] * g[n, j] + mu * g[m, j] * g[n, i]
    return blocks, columns, starts
