"""Corrections among all finite element displacements."""

import copy
import math
from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import global_sum
from fenicsplas.fem import kinematics
from fenicsplas.fem.point_set import PointSet
from fenicsplas.fem.solvers.stiffness import Stiffness
from fenicsplas.materials.return_mapping import plastic_stress_change
from fenicsplas.materials.state import PlasticIncrement, PlasticState
from fenicsplas.methods.response import ElasticPoints

_ITERATIONS = 150


class FullSpace:
    """A `Space` whose unknowns are the owned dofs.

    The tangent is never assembled. It is the elastic matrix less a term from the points that
    flow, and the elastic preconditioner serves every solve.

    Attributes:
        solves: The number of linear solves so far.
        iterations: The total number of their iterations.
    """

    def __init__(self, stiffness: Stiffness, surface: PointSet, points: ElasticPoints) -> None:
        self.stiffness, self._dofs, self.comm = stiffness, stiffness.space, stiffness.comm
        self.quadrature = stiffness.space.quadrature
        self.kinematics = kinematics.tabulate(self._dofs, self.quadrature, surface)
        self.weights, self.size = self.kinematics.weights, stiffness.size
        self.all_points = np.arange(len(self.weights))
        self.inside, self.surface = points.inside_rows, points.surface_rows
        channels = points.basis.swapaxes(0, 1)
        energies = [
            [self.weights @ tensors.contract(stress, strain) for stress in channels]
            for strain in map(points.materials.strain, channels)
        ]
        self._energies = global_sum(self.comm, energies)
        self.solves = self.iterations = 0
        self._preconditioner_checked = False

    def uncounted(self) -> "FullSpace":
        """Return the same space, with no solves counted yet."""
        other = copy.copy(self)
        other.solves = other.iterations = 0
        return other

    def elastic_norm(self, f: Floats) -> float:
        """Return the energy norm of the elastic stress under some factors. Rank-local."""
        return math.sqrt(abs(float(f @ self._energies @ f)))

    def candidates(self, state: PlasticState, f: Floats, x: Floats, rows: slice) -> Ints:
        """Return all points in `rows`: here any point may flow."""
        return self.all_points[rows]

    def displacement(self, x: Floats) -> Floats:
        """Return the dofs of a correction, with shape (nodes with ghosts, dimension)."""
        return self._dofs.with_ghosts(x).reshape(-1, self._dofs.dim)

    def strain(self, x: Floats, points: Ints) -> Floats:
        """Return the strain of a correction at some points."""
        return kinematics.strain(self.kinematics, self.displacement(x), points)

    def strain_everywhere(self, displacement: Floats) -> Floats:
        """Return the strain at all points, given a result of `displacement`. Rank-local."""
        return kinematics.strain(self.kinematics, displacement, self.all_points)

    def forces(self, points: Ints, stress: Floats, size: int) -> Floats:
        """Return the nodal forces of a stress."""
        forces = kinematics.forces(self._dofs, self.kinematics, points, stress)
        return self.stiffness.constraints.reduce(forces)

    def multiply(self, x: Floats) -> Floats:
        """Apply the elastic stiffness."""
        return self.stiffness.multiply(x)

    def dot(self, x: Floats, forces: Floats) -> float:
        """Return the work of forces on a correction."""
        return float(global_sum(self.comm, x @ forces))

    def norm(self, forces: Floats) -> float:
        """Estimate the energy norm of the elastic response to some forces."""
        return math.sqrt(abs(self.dot(self.stiffness.precondition(forces), forces)))

    def solve_elastic(self, forces: Floats, rtol: float) -> Floats:
        """Return the elastic response to some forces."""
        x = self.stiffness.solve(forces, rtol)
        self.solves += 1
        self.iterations += self.stiffness.iterations
        return x

    def solve_tangent(self, flow: PlasticIncrement, forces: Floats, rtol: float) -> Floats:
        """Solve the tangent problem by conjugate gradients.

        An iteration that is cut short still lowers the energy, and Newton's method judges it.
        """

        def tangent(x: Floats) -> Floats:
            plastic_stress = plastic_stress_change(flow.tangent, self.strain(x, flow.points))
            return self.multiply(x) - self.forces(flow.points, plastic_stress, self.size)

        sizes = (self.size, PETSc.DECIDE)
        matrix = PETSc.Mat().createPython((sizes, sizes), _Shell(tangent), self.comm)
        matrix.setUp()
        ksp = PETSc.KSP().create(self.comm)
        ksp.setOperators(matrix)
        ksp.setType("cg")
        ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        ksp.setTolerances(rtol=rtol, atol=0, max_it=_ITERATIONS)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(_Shell(self.stiffness.precondition))
        x = self.stiffness.apply(ksp.solve, forces)
        self.solves += 1
        self.iterations += ksp.getIterationNumber()
        converged = ksp.getConvergedReason() > 0
        ksp.destroy()
        matrix.destroy()
        if not converged and not self._preconditioner_checked:
            # If the preconditioner is to blame, an elastic solve replaces it by a sturdier one.
            self._preconditioner_checked = True
            self.stiffness.solve(forces, rtol=1e-4)
        return x


class _Shell:
    """A function of arrays, as PETSc calls a matrix or a preconditioner."""

    def __init__(self, function: Callable[[Floats], Floats]) -> None:
        self._function = function

    def mult(self, _: PETSc.Object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        y.array_w[:] = self._function(np.array(x.array_r))

    apply = mult
