"""The stiffness of tetrahedra as PETSc operators that hold no matrix."""

import numpy as np
from dolfinx import la
from petsc4py import PETSc

from fenicsplas._core.aliases import Floats, Mask
from fenicsplas.fem.solvers.coarse_spaces import CoarseSpace, coarse_space
from fenicsplas.fem.solvers.tetrahedra import tetrahedra_of
from fenicsplas.fem.space import DisplacementSpace


class MatrixFree:
    """A body's stiffness, with the identity at its Dirichlet dofs. Every method is collective.

    Args:
        space: A body of tetrahedra.
        held: The Dirichlet dofs, with shape (nodes with ghosts, 3).
    """

    def __init__(self, space: DisplacementSpace, held: Mask) -> None:
        self._body, self._held, self._cells = space, held, tetrahedra_of(space)
        self._size, self._fixed = 3 * space.owned_nodes, np.flatnonzero(held[: space.owned_nodes])
        self._u, self._forces = (
            la.vector(space.function_space.dofmap.index_map, 3) for _ in range(2)
        )

    def forces(self, u: Floats) -> Floats:
        """Return K u at the owned dofs, ignoring the Dirichlet conditions."""
        self._u.array[: self._size] = u
        return np.array(self._product(single=False))

    def _product(self, single: bool) -> Floats:
        self._u.scatter_forward()
        self._forces.array[:] = 0
        u, forces = (vector.array.reshape(-1, 3) for vector in (self._u, self._forces))
        self._cells.add_forces(u, forces, single)
        self._forces.scatter_reverse(la.InsertMode.add)
        return np.asarray(self._forces.array[: self._size])

    def multiply(self, x: Floats, out: Floats, single: bool) -> None:
        """Fill `out` with the stiffness times `x`, both at the owned dofs."""
        self._u.array[: self._size] = x
        self._u.array[self._fixed] = 0
        out[:] = self._product(single)
        out[self._fixed] = x[self._fixed]

    def diagonal(self) -> Floats:
        """Return the diagonal of the stiffness, at the owned dofs."""
        self._forces.array[:] = self._cells.diagonal.ravel()
        self._forces.scatter_reverse(la.InsertMode.add)
        return np.where(self._held.ravel(), 1, self._forces.array)[: self._size]

    def operator(self, single: bool = False) -> PETSc.Mat:
        """Return the stiffness as a PETSc shell matrix. `single` precision is for smoothing."""
        sizes = ((self._size, PETSc.DECIDE),) * 2
        matrix = PETSc.Mat().create(self._body.comm)
        matrix.setSizes(sizes, 3)
        matrix.setType("python")
        matrix.setPythonContext(_Shell(self, single))
        matrix.setUp()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    def coarse_space(self) -> CoarseSpace:
        """Build the coarse level. Call this only once: it frees the matrix that it starts from."""
        corners, self._cells.corners = self._cells.corners, None
        return coarse_space(self._body, corners, self._held)


class _Shell:
    def __init__(self, stiffness: MatrixFree, single: bool) -> None:
        self._stiffness, self._single = stiffness, single

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._stiffness.multiply(x.array_r, y.array_w, self._single)

    def getDiagonal(self, _: PETSc.Mat, out: PETSc.Vec) -> None:
        out.array_w[:] = self._stiffness.diagonal()
