"""A plain dolfinx script, a cantilever under its own weight, with plasticity added at its end.

mpirun -n 2 python demos/own_dolfinx_script.py
"""

from mpi4py import MPI  # isort: skip

import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem

import fenicsplas as fp

E, nu, weight = 200e3, 0.3, 0.05
domain = mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [100, 10, 10]], [30, 3, 3])
V = fem.functionspace(domain, ("Lagrange", 2, (3,)))
wall = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
bcs = [fem.dirichletbc(np.zeros(3), wall, V)]

v = ufl.TestFunction(V)
strain = ufl.sym(ufl.grad(ufl.TrialFunction(V)))
stress = E / (1 + nu) * (strain + nu / (1 - 2 * nu) * ufl.tr(strain) * ufl.Identity(3))
L = -weight * v[2] * ufl.dx
u = LinearProblem(
    ufl.inner(stress, ufl.grad(v)) * ufl.dx,
    L,
    bcs=bcs,
    petsc_options_prefix="beam_",
    petsc_options={"ksp_type": "preonly", "pc_type": "lu", "ksp_error_if_not_converged": True},
).solve()

# Plasticity: load to 1.5 times the weight, and unload.
material = fp.Material(E=E, nu=nu, sigma_y=100, Q=100, b=10, C=40e3, D=400)
corrector = fp.PlasticCorrector(u, material, fp.Load([1.5, 0]), "equilibrated", bcs, load_form=L)
corrector.write("out/own_dolfinx_script/results.xdmf")
fp.plot.field(corrector, "p", "out/own_dolfinx_script/p.png")

deflection = corrector.field("displacement").x.array[2::3]
sag = -domain.comm.allreduce(deflection.min(), MPI.MIN)
if domain.comm.rank == 0:
    print(f"permanent sag of the tip = {sag:.4e}")
