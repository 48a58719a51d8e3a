"""The stock elastic solve: `LinearProblem` with the settings of dolfinx's elasticity demo.

python -m benchmarks.stock REFINEMENT DEGREE     prints its seconds, on the porous specimen
"""

from mpi4py import MPI  # isort: skip

import sys
import time

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import LinearProblem
from petsc4py import PETSc

import fenicsplas as fp

OPTIONS = {
    "ksp_type": "cg",
    "ksp_rtol": 1e-8,
    "ksp_norm_type": "unpreconditioned",  # the residual that fenicsplas goes by
    "ksp_error_if_not_converged": True,
    "pc_type": "gamg",
    "mg_levels_ksp_type": "chebyshev",
    "mg_levels_pc_type": "jacobi",
    "mg_levels_ksp_chebyshev_esteig_steps": 10,
}


def seconds(refinement: float, degree: int) -> float:
    """Time all from the function space to the solution."""
    part = fp.create_part(fp.PorousSpecimen(refinement=refinement), order=degree, cache=True)
    grips = [part.group(name)[3] for name in ("left_grip", "right_grip")]
    start = time.perf_counter()
    V = fem.functionspace(part.mesh, ("Lagrange", degree, (3,)))
    part.mesh.topology.create_connectivity(3, 3)
    bcs = [
        fem.dirichletbc(np.array([ux, 0, 0]), fem.locate_dofs_topological(V, 3, cells), V)
        for ux, cells in zip((0.0, 1.0), grips, strict=True)
    ]
    v = ufl.TestFunction(V)
    strain = ufl.sym(ufl.grad(ufl.TrialFunction(V)))
    stress = 200e3 / 1.3 * (strain + 0.75 * ufl.tr(strain) * ufl.Identity(3))
    dx = ufl.dx(degree=max(2 * degree - 2, 1))
    no_load = ufl.dot(fem.Constant(part.mesh, np.zeros(3)), v) * dx
    problem = LinearProblem(
        ufl.inner(stress, ufl.grad(v)) * dx,
        no_load,
        bcs=bcs,
        petsc_options_prefix="stock_",
        petsc_options=OPTIONS,
    )
    x = V.tabulate_dof_coordinates()[: V.dofmap.index_map.size_local].ravel()
    nodes = PETSc.Vec().createWithArray(x, bsize=3, comm=MPI.COMM_WORLD)
    problem.A.setNearNullSpace(PETSc.NullSpace().createRigidBody(nodes))
    problem.A.setOption(PETSc.Mat.Option.SPD, True)
    problem.solve()
    return time.perf_counter() - start


if __name__ == "__main__":
    seconds(0.6, int(sys.argv[2]))  # compiles the forms
    print(seconds(float(sys.argv[1]), int(sys.argv[2])))
