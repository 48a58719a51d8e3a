"""The elastic stiffness with its preconditioner, built once for every solve."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from petsc4py import PETSc

from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.parallel import global_sum
from fenicsplas.errors import InputError, SolveError
from fenicsplas.fem.quadrature import Ufl
from fenicsplas.fem.solvers import preconditioners, tetrahedra
from fenicsplas.fem.solvers.dirichlet import held_dofs
from fenicsplas.fem.solvers.garbage import clean_up_after
from fenicsplas.fem.solvers.matrix_free import MatrixFree
from fenicsplas.fem.solvers.rigid_body import check_held
from fenicsplas.fem.space import DisplacementSpace

type PetscOptions = Mapping[str, Any]

_ITERATIONS_PER_DIGIT = 25  # a preconditioner that needs more gives way to a sturdier one
_REASONS = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items() if name.isupper()}


class Stiffness:
    """The stiffness of a body, with its Dirichlet dofs taken out. Every method is collective.

    Vectors are arrays of the owned dofs, and are zero at the Dirichlet ones. Tetrahedra are
    solved without a matrix, unless a user's options, springs or a fall-back need one.

    Args:
        space: The solid.
        bcs: The Dirichlet conditions.
        petsc_options: Options of the linear solver, which override the defaults.
        extra: A bilinear form to add, such as springs.
        on_springs: The dofs that `extra` acts on, which need no other support.

    Attributes:
        held: The Dirichlet dofs, with shape (nodes with ghosts, dimension).
        fixed: The owned ones among them.
        iterations: The number of iterations of the latest solve.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        bcs: Sequence[fem.DirichletBC],
        petsc_options: PetscOptions | None = None,
        extra: Ufl | None = None,
        on_springs: Mask | None = None,
    ) -> None:
        self.space, self.comm, self._extra = space, space.comm, extra
        self.size = space.owned_nodes * space.dim
        self.held = held = held_dofs(space, bcs)
        self.fixed = np.flatnonzero(held.ravel()[: self.size])
        supported = held if on_springs is None else held | on_springs
        check_held(space, np.flatnonzero(supported.ravel()[: self.size]))
        self._options = {key.lstrip("-"): value for key, value in (petsc_options or {}).items()}
        self._candidates = preconditioners.candidates(space, self._options)
        plain = extra is None and not self._options and self._candidates[0] != "direct"
        self._matrix_free = plain and tetrahedra.suits(space)
        self.iterations = 0
        clean_up_after(self, self.comm)

    @property
    def bilinear_form(self) -> Ufl:
        """The UFL form of the solid's elasticity, plus any extra stiffness."""
        solid = self.space.stiffness_form()
        return solid if self._extra is None else solid + self._extra

    @cached_property
    def form(self) -> fem.Form:
        """The compiled bilinear form."""
        return fem.form(self.bilinear_form)

    @cached_property
    def matrix(self) -> PETSc.Mat:
        """The assembled matrix. BAIJ assembles and multiplies about twice as fast as AIJ."""
        matrix = petsc.create_matrix(self.form, "baij")
        petsc.assemble_matrix(matrix, self.form, bcs=self._homogeneous())
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        return matrix

    def _homogeneous(self) -> list[fem.DirichletBC]:
        """Return zero conditions on our own space: dolfinx ignores those made on a copy of it."""
        dofs, dim = np.flatnonzero(self.held).astype(np.int32), self.space.dim
        return [
            fem.dirichletbc(
                np.float64(0), dofs[dofs % dim == axis], self.space.function_space.sub(axis)
            )
            for axis in range(dim)
        ]

    @cached_property
    def _cells(self) -> MatrixFree:
        return MatrixFree(self.space, self.held)

    @cached_property
    def _ksp(self) -> PETSc.KSP:
        with _petsc_errors():
            if self._matrix_free:
                return preconditioners.matrix_free_ksp(self.space, self._cells)
            name = self._candidates[0]
            return preconditioners.create_ksp(name, self.space, self.matrix, self._options)

    @property
    def preconditioner(self) -> str:
        """The name of the preconditioner in use."""
        return self._candidates[0]

    def _wrap(self, values: Floats) -> PETSc.Vec:
        """Return a PETSc vector that shares an array's memory."""
        size = (self.size, PETSc.DECIDE)
        return PETSc.Vec().createWithArray(values, size, self.space.dim, self.comm)

    def multiply(self, x: Floats) -> Floats:
        """Return K x, with zeros at the Dirichlet dofs."""
        if not self._matrix_free:
            return self.apply(self.matrix.mult, x)
        forces = self._cells.forces(x)
        forces[self.fixed] = 0
        return forces

    def internal_forces(self, u: Floats) -> Floats:
        """Return K u at all owned dofs, the Dirichlet ones included, where u may be nonzero."""
        if self._matrix_free and "_cells" in vars(self):
            return self._cells.forces(u[: self.size])
        self._displacement.x.array[:] = self.space.with_ghosts(u[: self.size])
        forces = fem.assemble_vector(self._action)
        forces.scatter_reverse(la.InsertMode.add)
        return np.array(forces.array[: self.size])

    @cached_property
    def _displacement(self) -> fem.Function:
        return fem.Function(self.space.function_space)

    @cached_property
    def _action(self) -> fem.Form:
        return fem.form(ufl.action(self.bilinear_form, self._displacement))

    def precondition(self, forces: Floats) -> Floats:
        """Return an approximate displacement under some forces."""
        return self.apply(self._ksp.getPC().apply, forces)

    def apply(self, operator: Callable[[PETSc.Vec, PETSc.Vec], None], x: Floats) -> Floats:
        """Call a PETSc operation, such as a solve, on an array."""
        y = np.zeros(self.size)
        vectors = self._wrap(x), self._wrap(y)
        with _petsc_errors():
            operator(*vectors)
        for vector in vectors:
            vector.destroy()
        y[self.fixed] = 0
        return y

    def lifted(self, forces: Floats, prescribed: Floats) -> Floats:
        """Return the right-hand side after lifting: the forces less K times the given values."""
        inner = self._cells.forces if self._matrix_free else self.internal_forces
        total = forces - inner(prescribed)
        total[self.fixed] = 0
        return total

    def solve(self, forces: Floats, rtol: float = 1e-8) -> Floats:
        """Return the displacement under some forces, falling back on sturdier preconditioners.

        Raises:
            SolveError: If none of them converges.
        """
        while True:
            x, failure = self._attempt(forces, rtol)
            if failure is None:
                return x
            if len(self._candidates) == 1:
                cure = "the petsc_options, " if self._options else ""
                raise SolveError(
                    f"the linear solve did not converge ({failure}). Check {cure}the supports, "
                    "and that no two solids are joined at one node or edge alone."
                )
            self._candidates.pop(0)
            self._matrix_free = False
            self.__dict__.pop("_ksp").destroy()
            self.__dict__.pop("_cells", None)

    def _attempt(self, forces: Floats, rtol: float) -> tuple[Floats, str | None]:
        ksp = self._ksp
        if "ksp_rtol" not in self._options:
            ksp.setTolerances(rtol=rtol)
        if "ksp_max_it" not in self._options:
            patient = len(self._candidates) == 1 and self.preconditioner != "direct"
            budget = round(-math.log10(rtol) * _ITERATIONS_PER_DIGIT)
            ksp.setTolerances(max_it=10_000 if patient else budget)
        x = self.apply(ksp.solve, forces)
        self.iterations, reason = ksp.getIterationNumber(), ksp.getConvergedReason()
        # Check the true residual: the solver's own comes from a recurrence, or does not exist.
        squares = [np.sum((forces - self.multiply(x)) ** 2), np.sum(forces**2)]
        residual, scale = np.sqrt(global_sum(self.comm, squares))
        if reason > 0 and residual <= max(1e-4, 100 * ksp.getTolerances()[0]) * scale:
            return x, None
        return x, (
            f"{_REASONS[reason]} after {self.iterations} iterations, "
            f"with a relative residual of {residual / scale:.2g}"
        )


@contextmanager
def _petsc_errors() -> Iterator[None]:
    try:
        yield
    except PETSc.Error as error:
        if error.__cause__ is not None:  # raised in one of our operators, such as by Ctrl-C
            raise error.__cause__ from None
        cause = str(error).splitlines()[-1].partition("] ")[2]
        raise InputError(f"PETSc failed: {cause}. Check the petsc_options.") from error
