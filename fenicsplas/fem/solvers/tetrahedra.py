"""The elastic stiffness of the tetrahedra that a rank owns, without a global matrix. Rank-local.

Displacements and forces have a row for each node, ghosts included, and no dof is held.
"""

from abc import ABC, abstractmethod

import basix
import numpy as np
from scipy.sparse import bsr_array

from fenicsplas._core import lanes
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.fem.kernels import tetrahedra as kernels
from fenicsplas.fem.space import DisplacementSpace


def has_tetrahedra(space: DisplacementSpace) -> bool:
    """Tell whether a solid is made of Lagrange tetrahedra of degree 1 or 2."""
    element = space.function_space.element.basix_element
    is_lagrange = element.family == basix.ElementFamily.P and not element.discontinuous
    return bool(is_lagrange and element.dim in (4, 10) and element.cell_type.name == "tetrahedron")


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
    """Tabulate the cells of a solid. Collective."""
    quadrature = space.quadrature
    nodes = np.ascontiguousarray(space.function_space.dofmap.list[: quadrature.cells])
    # With the root of its volume in each point's inverse Jacobian, the energy is a plain sum.
    inverses = quadrature.inverse_jacobians()
    inverses *= np.sqrt(quadrature.weights)[:, None, None]
    inverses = inverses.reshape(quadrature.cells, quadrature.per_cell, 3, 3)
    mu = space.materials.constant("mu")[:: quadrature.per_cell]
    bulk_modulus = space.materials.constant("bulk_modulus")[:: quadrature.per_cell]
    lame = np.column_stack([bulk_modulus - 2 * mu / 3, mu])
    node_count = len(space.node_coordinates)
    corner_matrix = bsr_array(
        kernels.assemble_linear(np.ascontiguousarray(nodes[:, :4]), inverses, lame, node_count),
        shape=(3 * node_count, 3 * node_count),
    )
    if space.degree == 1:
        return _Linear(corner_matrix)
    table = space.function_space.element.basix_element.tabulate(1, quadrature.points)
    gradients = np.ascontiguousarray(table[1:, :, :, 0].transpose(1, 2, 0))
    return _Quadratic(corner_matrix, nodes, gradients, inverses, lame)


class _Linear(Tetrahedra):
    """A rank-local block matrix: a node's row is less data to read than its six or so cells."""

    def __init__(self, matrix: bsr_array) -> None:
        self.corner_matrix = matrix
        self.diagonal = matrix.diagonal().reshape(-1, 3)
        self._starts = matrix.indptr
        self._columns = matrix.indices
        self._double = matrix.data
        # Single precision has a narrow range, so the blocks and u are scaled to about one.
        self._scale = float(np.abs(self.diagonal).max(initial=0)) or 1.0
        self._single = np.empty(matrix.data.shape, np.float32)
        np.divide(matrix.data, self._scale, out=self._single, casting="same_kind")

    def add_forces(self, u: Floats, out: Floats, single: bool) -> None:
        if not single:
            kernels.add_block_product(self._starts, self._columns, self._double, u, 1.0, out)
            return
        largest = float(max(u.max(initial=0), -u.min(initial=0))) or 1.0
        scaled = np.divide(u, largest, out=np.empty(u.shape, np.float32), casting="same_kind")
        scale = self._scale * largest
        kernels.add_block_product(self._starts, self._columns, self._single, scaled, scale, out)


class _Quadratic(Tetrahedra):
    """Integrates sixteen cells at a time, and reads a twentieth of the data of a matrix."""

    def __init__(
        self,
        corner_matrix: bsr_array,
        nodes: Ints,
        gradients: Floats,
        inverses: Floats,
        lame: Floats,
    ) -> None:
        self.corner_matrix = corner_matrix
        self.diagonal = np.zeros((corner_matrix.shape[0] // 3, 3))
        kernels.add_diagonal(nodes, gradients, inverses, lame, self.diagonal)
        self._nodes = lanes.batched(nodes, np.uint32)
        self._double = (
            gradients,
            lanes.batched(inverses, np.float64),
            lanes.batched(lame, np.float64),
        )
        self._single = tuple(array.astype(np.float32) for array in self._double)

    def add_forces(self, u: Floats, out: Floats, single: bool) -> None:
        gradients, inverses, lame = self._single if single else self._double
        kernels.add_quadratic_forces(self._nodes, gradients, inverses, lame, u, out)
