"""What holds a part, as algebra on arrays of dofs: u = T û + g, and springs.

Some dofs are eliminated: each is prescribed, or follows from the others. The rest are the unknowns
û. With the stiffness K of the solid and S of the springs, equilibrium under the forces f is

    Tᵀ (K + S) T û = Tᵀ (f − (K + S) g).

T and S belong to the part, and the prescribed values g to each load channel.

û has the layout of u, so T is square. It keeps each unknown and fills in the eliminated dofs, and
therefore T T = T. A method can thus work with whole displacements T û and reduced forces Tᵀ f: the
dot product of the two is their work. A fixed dof is the simplest case, with a row of zeros in T.
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from fenicsplas._core.aliases import Floats, Mask


@dataclass(frozen=True, eq=False)
class Springs:
    """Linear springs, between nodes or to the ground.

    Attributes:
        matrix: Their stiffness S, on the dofs of the displacement, with none eliminated.
        dofs: The dofs that they act on, with shape (nodes with ghosts, dimension).
        across_cells: Whether any joins two nodes that share no cell, where K has no entry.
    """

    matrix: PETSc.Mat
    dofs: Mask
    across_cells: bool


class Constraints:
    """The map T from the unknowns to the displacement, and the springs.

    Vectors are arrays of the owned dofs. Call every method on all ranks.

    Args:
        held: The fixed dofs, with shape (nodes with ghosts, dimension).
        owned_nodes: The number of nodes that this rank owns.
        springs: The springs, if there are any.

    Attributes:
        eliminated: The owned dofs that are no unknowns.
        supported: The dofs that are held or rest on a spring, in the shape of `held`.
    """

    def __init__(self, held: Mask, owned_nodes: int, springs: Springs | None = None) -> None:
        self.held = held
        self.springs = springs
        self.eliminated = np.flatnonzero(held[:owned_nodes])
        self.supported = held if springs is None else held | springs.dofs

    def expand(self, unknowns: Floats) -> Floats:
        """Turn û into the displacement T û in place, and return it."""
        unknowns[self.eliminated] = 0
        return unknowns

    def reduce(self, forces: Floats) -> Floats:
        """Turn f into the forces on the unknowns, Tᵀ f, in place, and return them."""
        forces[self.eliminated] = 0
        return forces

    def reduce_matrix(self, matrix: PETSc.Mat) -> PETSc.Mat:
        """Return Tᵀ A T as a new matrix."""
        is_unknown = matrix.createVecRight()
        is_unknown.set(1)
        is_unknown.array[self.eliminated] = 0
        reduced = matrix.copy()
        reduced.diagonalScale(is_unknown, is_unknown)
        is_unknown.destroy()
        return reduced

    def unknowns_of(self, displacement: Floats) -> Floats:
        """Return the û of a displacement as a new array, with zeros at the eliminated dofs."""
        unknowns = displacement.copy()
        unknowns[self.eliminated] = 0
        return unknowns
