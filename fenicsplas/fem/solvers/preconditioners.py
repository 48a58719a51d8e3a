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
_MUMPS_ROOM = (100, 400, 1600)
_MUMPS_NO_ROOM = (-8, -9, -14, -15, -17, -20)  # its error codes for too little working space
_prefixes = (f"fenicsplas{number}_" for number in itertools.count())


def candidates(space: DisplacementSpace, options: Mapping[str, Any]) -> list[str]:
    """Name the preconditioners to try in turn. A user's options get no fall-back."""
    if "pc_type" in options:
        return [str(options["pc_type"])]
    dofs = space.function_space.dofmap.index_map.size_global * space.dim
    if dofs <= _DIRECT_IS_FAST[space.dim]:
        return ["direct"]
    cheapest = "aggregation" if space.degree == 1 else "two-level"
    if options:
        return [cheapest]
    names = [cheapest, "smoothed aggregation"]
    if dofs <= _DIRECT_FITS[space.dim]:
        names.append("direct")
    return names


def create_ksp(
    name: str, space: DisplacementSpace, matrix: PETSc.Mat, user_options: Mapping[str, Any]
) -> PETSc.KSP:
    """Set up conjugate gradients with one of the preconditioners of `candidates`. Collective."""
    for room in _MUMPS_ROOM[:-1]:
        ksp = _assembled_ksp(name, space, matrix, user_options, room)
        if name != "direct" or not _lacks_room(ksp.getPC()):
            return ksp
        ksp.destroy()
    return _assembled_ksp(name, space, matrix, user_options, _MUMPS_ROOM[-1])


def matrix_free_ksp(space: DisplacementSpace, stiffness: MatrixFree) -> PETSc.KSP:
    """Set up the first of `candidates` without a matrix, smoothing in single precision."""
    ksp = _new_ksp(space)
    ksp.setOperators(stiffness.operator(), stiffness.operator(single=True))
    coarse = stiffness.coarse_space()
    options = _set_two_levels(ksp.getPC(), space, coarse.prolongation, coarse.matrix)
    options |= {"pc_use_amat": False, "mg_levels_ksp_max_it": space.degree}
    _set_up(ksp, options, user_options={})
    return ksp


def _lacks_room(pc: PETSc.PC) -> bool:
    """Tell, alike on all ranks, whether MUMPS has underestimated its working space."""
    if pc.getFactorSolverType() != "mumps":
        return False
    return pc.getFactorMatrix().getMumpsInfog(1) in _MUMPS_NO_ROOM


def _assembled_ksp(
    name: str,
    space: DisplacementSpace,
    matrix: PETSc.Mat,
    user_options: Mapping[str, Any],
    room: int,
) -> PETSc.KSP:
    ksp = _new_ksp(space)
    aij = matrix.convert("aij", PETSc.Mat())
    aij.setOption(PETSc.Mat.Option.SPD, True)
    if name == "two-level":
        ksp.setOperators(matrix)
        prolongation, coarse = _linear_level(space, aij)
        options = _set_two_levels(ksp.getPC(), space, prolongation, coarse)
    else:
        aij.setNearNullSpace(_rigid_modes(space.function_space))
        ksp.setOperators(matrix, aij)
        by_name = {
            "direct": _direct_options(room),
            "aggregation": _AGGREGATION,
            "smoothed aggregation": _SMOOTHED,
        }
        options = by_name.get(name, {})  # any other name is a user's own pc_type
    aij.destroy()
    _set_up(ksp, options, user_options)
    return ksp


def _new_ksp(space: DisplacementSpace) -> PETSc.KSP:
    ksp = PETSc.KSP().create(space.comm)
    ksp.setOptionsPrefix(next(_prefixes))
    return ksp


def _set_up(ksp: PETSc.KSP, defaults: Mapping[str, Any], user_options: Mapping[str, Any]) -> None:
    """Set up a solver from options, and take them out of PETSc's global database again."""
    options = {**defaults, **user_options}
    if "ksp_type" not in user_options:
        options = _KRYLOV | options
    prefix = ksp.getOptionsPrefix()
    database = PETSc.Options(prefix)
    for key, value in options.items():
        database[key] = value
    try:
        ksp.setFromOptions()
        ksp.setUp()
        ksp.getPC().setUpOnBlocks()
        unused = [key for key in user_options if not database.used(prefix + key)]
        if unused:
            warn(f"PETSc has no use for these petsc_options here: {', '.join(unused)}.")
    finally:
        for key in options:
            del database[key]


def _direct_options(room: int) -> dict[str, Any]:
    if not PETSc.Sys.hasExternalPackage("mumps"):
        return {"pc_type": "redundant"}
    return {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps", "mat_mumps_icntl_14": room}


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


def _set_two_levels(
    pc: PETSc.PC, space: DisplacementSpace, prolongation: PETSc.Mat, coarse: PETSc.Mat
) -> dict[str, Any]:
    """Smooth on the solid's own space, and correct on a coarse one. Return the options for it."""
    pc.setType("mg")
    pc.setMGLevels(2)
    pc.setMGInterpolation(1, prolongation)
    pc.getMGCoarseSolve().setOperators(coarse)
    if coarse.getSize()[0] <= _DIRECT_IS_FAST[space.dim]:
        coarse_options = _direct_options(_MUMPS_ROOM[1])
    else:
        coarse_options = _SMOOTHED | _QUICK_SET_UP
    prefixed = {f"mg_coarse_{key}": value for key, value in coarse_options.items()}
    return _SMOOTHER | {"mg_coarse_ksp_type": "preonly"} | prefixed


def _rigid_modes(function_space: fem.FunctionSpace) -> PETSc.NullSpace:
    dim = function_space.dofmap.bs
    owned = function_space.dofmap.index_map.size_local
    x = function_space.tabulate_dof_coordinates()[:owned, :dim].ravel()
    vector = PETSc.Vec().createWithArray(x, (len(x), PETSc.DECIDE), dim, function_space.mesh.comm)
    return PETSc.NullSpace().createRigidBody(vector)
