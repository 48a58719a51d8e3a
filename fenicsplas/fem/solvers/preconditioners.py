"""PETSc set-ups for elasticity, from the cheapest to the sturdiest."""

import itertools
from collections.abc import Mapping
from typing import Any

import basix.ufl
from dolfinx import fem
from dolfinx.fem import petsc
from petsc4py import PETSc

from fenicsplas.errors import warn
from fenicsplas.fem.solvers.matrix_free import MatrixFree
from fenicsplas.fem.space import DisplacementSpace

# Numbers of dofs, by dimension, up to which a factorisation is the fastest, and is affordable.
_DIRECT_IS_FAST = {2: 500_000, 3: 20_000}
_DIRECT_FITS = {2: 10_000_000, 3: 1_000_000}

_KRYLOV = {"ksp_type": "cg", "ksp_norm_type": "unpreconditioned", "ksp_atol": 0}
_SMOOTHER = {"mg_levels_ksp_type": "chebyshev", "mg_levels_pc_type": "jacobi"}
_SMOOTHED = _SMOOTHER | {
    "pc_type": "gamg",
    "pc_use_amat": True,
    "pc_gamg_threshold": 0.0,  # the rows of Dirichlet dofs hold stored zeros
    "pc_gamg_coarse_eq_limit": 1000,
}
# Against smoothed aggregation, this takes 1.5 times the iterations and an eighth of the set-up.
_AGGREGATION = _SMOOTHED | {"pc_gamg_agg_nsmooths": 0}
_QUICK_SET_UP = {"pc_gamg_aggressive_square_graph": False, "pc_gamg_esteig_ksp_max_it": 5}
# MUMPS' extra working space in percent, to try in turn; its default of 20 can fail on two ranks.
# Then its error codes for too little working space.
_MUMPS_ROOM, _NO_ROOM = (100, 400, 1600), (-8, -9, -14, -15, -17, -20)
_prefixes = (f"fenicsplas{number}_" for number in itertools.count())


def candidates(space: DisplacementSpace, options: Mapping[str, Any]) -> list[str]:
    """Name the preconditioners to try in turn. A user's options get no fall-back."""
    if "pc_type" in options:
        return [str(options["pc_type"])]
    dofs = space.function_space.dofmap.index_map.size_global * space.dim
    if dofs <= _DIRECT_IS_FAST[space.dim]:
        return ["direct"]
    names = ["aggregation" if space.degree == 1 else "two-level", "smoothed aggregation"]
    names += ["direct"] if dofs <= _DIRECT_FITS[space.dim] else []
    return names[:1] if options else names


def create_ksp(
    name: str, space: DisplacementSpace, matrix: PETSc.Mat, user: Mapping[str, Any]
) -> PETSc.KSP:
    """Set up conjugate gradients with one of the preconditioners of `candidates`. Collective."""
    for room in _MUMPS_ROOM:
        ksp = _assembled_ksp(name, space, matrix, user, room)
        if room == _MUMPS_ROOM[-1] or not (name == "direct" and _lacks_room(ksp.getPC())):
            break
        ksp.destroy()
    return ksp


def _lacks_room(pc: PETSc.PC) -> bool:
    """Tell, alike on all ranks, whether MUMPS has underestimated its working space."""
    return pc.getFactorSolverType() == "mumps" and pc.getFactorMatrix().getMumpsInfog(1) in _NO_ROOM


def _assembled_ksp(
    name: str, space: DisplacementSpace, matrix: PETSc.Mat, user: Mapping[str, Any], room: int
) -> PETSc.KSP:
    ksp = _new_ksp(space)
    by_entries = matrix.convert("aij", PETSc.Mat())
    by_entries.setOption(PETSc.Mat.Option.SPD, True)
    if name == "two-level":
        ksp.setOperators(matrix)
        options = _two_levels(ksp.getPC(), space, *_linear_level(space, by_entries))
    else:
        by_entries.setNearNullSpace(_rigid_modes(space.function_space))
        ksp.setOperators(matrix, by_entries)
        recipes = {"direct": _direct(room), "aggregation": _AGGREGATION}
        options = (recipes | {"smoothed aggregation": _SMOOTHED}).get(name, {})
    by_entries.destroy()
    return _set_up(ksp, options, user)


def matrix_free_ksp(space: DisplacementSpace, stiffness: MatrixFree) -> PETSc.KSP:
    """Set up the first of `candidates` without a matrix, smoothing in single precision."""
    ksp, single = _new_ksp(space), stiffness.operator(single=True)
    ksp.setOperators(stiffness.operator(), single)
    options = _two_levels(ksp.getPC(), space, *stiffness.coarse_space())
    return _set_up(ksp, options | {"pc_use_amat": False, "mg_levels_ksp_max_it": space.degree}, {})


def _new_ksp(space: DisplacementSpace) -> PETSc.KSP:
    ksp = PETSc.KSP().create(space.comm)
    ksp.setOptionsPrefix(next(_prefixes))
    return ksp


def _set_up(ksp: PETSc.KSP, ours: Mapping[str, Any], user: Mapping[str, Any]) -> PETSc.KSP:
    options = ({} if "ksp_type" in user else _KRYLOV) | dict(ours) | dict(user)
    database = PETSc.Options(ksp.getOptionsPrefix())
    for key, value in options.items():
        database[key] = value
    try:
        ksp.setFromOptions()
        ksp.setUp()
        ksp.getPC().setUpOnBlocks()
        if unused := [key for key in user if not database.used(ksp.getOptionsPrefix() + key)]:
            warn(f"PETSc has no use for these petsc_options here: {', '.join(unused)}.")
    finally:
        for key in options:
            del database[key]
    return ksp


def _direct(room: int) -> dict[str, Any]:
    if PETSc.Sys.hasExternalPackage("mumps"):
        options = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
        return options | {"mat_mumps_icntl_14": room}
    return {"pc_type": "redundant"}


def _linear_level(space: DisplacementSpace, matrix: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat]:
    """Return the prolongation from the linear elements inside a space, and their matrix."""
    element = basix.ufl.element("Lagrange", space.mesh.basix_cell(), 1, shape=(space.dim,))
    linear = fem.functionspace(space.mesh, element)
    prolongation = petsc.interpolation_matrix(linear, space.function_space)
    prolongation.assemble()
    product = matrix.ptap(prolongation)
    coarse = product.copy()  # the product holds on to the fine matrix
    product.destroy()
    coarse.setOption(PETSc.Mat.Option.SPD, True)
    coarse.setNearNullSpace(_rigid_modes(linear))
    return prolongation, coarse


def _two_levels(
    pc: PETSc.PC, space: DisplacementSpace, prolongation: PETSc.Mat, coarse: PETSc.Mat
) -> dict[str, Any]:
    """Smooth on the body's own space, and correct on a coarse one."""
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, prolongation)
    pc.getMGCoarseSolve().setOperators(coarse)
    small = coarse.getSize()[0] <= _DIRECT_IS_FAST[space.dim]
    below = {"ksp_type": "preonly"} | (
        _direct(_MUMPS_ROOM[1]) if small else _SMOOTHED | _QUICK_SET_UP
    )
    return _SMOOTHER | {f"mg_coarse_{key}": value for key, value in below.items()}


def _rigid_modes(function_space: fem.FunctionSpace) -> PETSc.NullSpace:
    dim, owned = function_space.dofmap.bs, function_space.dofmap.index_map.size_local
    x = function_space.tabulate_dof_coordinates()[:owned, :dim].ravel()
    vector = PETSc.Vec().createWithArray(x, (len(x), PETSc.DECIDE), dim, function_space.mesh.comm)
    return PETSc.NullSpace().createRigidBody(vector)
