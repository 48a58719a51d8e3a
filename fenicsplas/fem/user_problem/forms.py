"""A user's own elastic problem: their displacements, their extra stiffness and their loads."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.fem import petsc
from ufl.algorithms import expand_derivatives, extract_type

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_max, global_sum
from fenicsplas.errors import InputError
from fenicsplas.fem.eigenstrain import Eigenstrain, equivalent_forces
from fenicsplas.fem.quadrature import Ufl
from fenicsplas.fem.solvers.constraints import Springs
from fenicsplas.fem.solvers.garbage import clean_up_after
from fenicsplas.fem.solvers.stiffness import Stiffness
from fenicsplas.fem.space import DisplacementSpace

_MISMATCH = 0.02  # the allowed error of u in the energy norm; a different quadrature gives far less


def own_copies(u: fem.Function | Mapping[str, fem.Function]) -> dict[str | None, fem.Function]:
    """Copy a displacement, under the name None, or one for each channel, onto one space."""
    given: Mapping[Any, Any] = u if isinstance(u, Mapping) and u else {None: u}
    copies: dict[str | None, fem.Function] = {}
    for name, one in given.items():
        if not isinstance(one, fem.Function):
            raise InputError(f"u must be a dolfinx Function, not {type(one).__name__}.")
        copy = one.collapse() if len(one.function_space.component()) else one.copy()
        copy.x.scatter_forward()
        function_space = next(iter(copies.values()), copy).function_space
        if (
            copy.function_space.mesh is not function_space.mesh
            or copy.ufl_element() != function_space.ufl_element()
        ):
            raise InputError(f"the displacement {name!r} is on another mesh or element.")
        copies[name] = fem.Function(function_space) if copies else copy
        if copies[name] is not copy:
            copies[name].interpolate(copy)
            copies[name].x.scatter_forward()
    return copies


def restated(name: str, form: Ufl, rank: int, space: DisplacementSpace) -> Ufl:
    """Return a user's form on our own space, which may number its dofs differently."""
    arguments = form.arguments() if isinstance(form, ufl.Form) else ()
    element = space.function_space.ufl_element()
    if len(arguments) != rank or any(one.ufl_element() != element for one in arguments):
        raise InputError(
            f"{name} must be a {('linear', 'bilinear')[rank - 1]} UFL form, not yet compiled, on a "
            "space with the element of the displacement."
        )
    ours = ufl.TestFunction(space.function_space), ufl.TrialFunction(space.function_space)
    return ufl.replace(form, dict(zip(arguments, ours, strict=False)))


def _strains_the_cells(form: Ufl) -> bool:
    """Tell whether a volume integral holds the gradient of the test function."""
    return any(
        extract_type(gradient, ufl.Argument)
        for integral in expand_derivatives(form).integrals_by_type("cell")
        for gradient in extract_type(integral.integrand(), ufl.classes.Grad)
    )


def check_extra(extra: Ufl) -> None:
    """Refuse the user's whole bilinear form, which would count the solid twice."""
    if _strains_the_cells(extra):
        raise InputError(
            "extra_stiffness holds a volume integral of strains. Give only what you added to the "
            "elasticity of the solid, such as springs or a penalty."
        )


def assemble_springs(form: Ufl, space: DisplacementSpace) -> Springs:
    """Assemble a user's extra stiffness. Collective."""
    compiled = fem.form(form)
    matrix = petsc.create_matrix(compiled, "baij")
    petsc.assemble_matrix(matrix, compiled)
    matrix.assemble()
    diagonal = np.abs(matrix.getDiagonal().array)
    acts = diagonal > 1e-12 * max(global_max(space.comm, diagonal), 0)
    springs = Springs(
        matrix,
        dofs=space.with_ghosts(acts.astype(float)).reshape(-1, space.dim) > 0,
        across_cells=bool(form.integrals_by_type("interior_facet")),
    )
    clean_up_after(springs, space.comm)
    return springs


def check_against_loads(
    load_form: Ufl, stiffness: Stiffness, u: fem.Function, stress: Floats, free: Eigenstrain | None
) -> None:
    """Refuse a displacement that does not solve the problem as we see it. Collective."""
    space = stiffness.space
    if _strains_the_cells(load_form) and free is None:
        raise InputError(
            "load_form holds a thermal or initial strain. Give that strain as eigenstrain too, or "
            "the stress would be wrong."
        )
    loads = fem.assemble_vector(fem.form(load_form))
    loads.scatter_reverse(la.InsertMode.add)
    residual = loads.array[: stiffness.size] - stiffness.internal_forces(u.x.array)
    if free is not None and not _strains_the_cells(load_form):
        residual += equivalent_forces(space, free)
    stiffness.constraints.reduce(residual)
    density = tensors.contract(stress, space.materials.strain(stress))
    parts = [residual @ stiffness.solve(residual, rtol=1e-3), space.quadrature.weights @ density]
    error, energy = global_sum(space.comm, parts)
    if error > _MISMATCH**2 * energy:
        raise InputError(
            f"u does not solve elasticity with this load_form and these bcs: it is "
            f"{math.sqrt(error / (energy or error)):.0%} off. Is a support missing from bcs, or a "
            "spring or a penalty from extra_stiffness? Are E and nu those of your solve, and does "
            "an axisymmetric form hold the factor 2 pi r?"
        )
