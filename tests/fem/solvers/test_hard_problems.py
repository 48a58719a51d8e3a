"""The tuned solver still converges, if need be by a sturdier preconditioner."""

import contextlib
import gc

import numpy as np
import pytest
from helpers import assert_close, box

import fenicsplas as fp

parallel = pytest.mark.parallel


@pytest.mark.parametrize(
    ("trouble", "degree"),
    [
        ("incompressible", 1),
        ("incompressible", 2),
        ("slender", 1),
        pytest.param("slender", 2, marks=parallel),
        pytest.param("contrast", 1, marks=parallel),
        ("contrast", 2),
        ("graded", 1),
        ("graded", 2),
    ],
)
def test_agrees_with_a_factorisation(comm, trouble, degree):
    from dolfinx import mesh

    cells, size = ((300, 4, 4), (300, 1, 1)) if trouble == "slender" else ((36, 14, 14), (3, 1, 1))
    domain = box(comm, [n // degree for n in cells], size)
    if trouble == "graded":
        domain.geometry.x[:] = size * (domain.geometry.x / size) ** 3
    owned = np.arange(domain.topology.index_map(3).size_local, dtype=np.int32)
    domain.topology.create_connectivity(3, 3)
    layers = (mesh.compute_midpoints(domain, 3, owned)[:, 0] // 0.5 % 2).astype(np.int32)
    nu = 0.49 if trouble == "incompressible" else 0.3
    two = {0: fp.Material(2e5, nu, 1), 1: fp.Material(2e3 if trouble == "contrast" else 2e5, nu, 1)}
    bent = [
        fp.Boundary(on={"x": 0}, displacement=[0, 0, 0]),
        fp.Boundary(on={"x": "max"}, force=[0, 1, 0]),
    ]
    options = {"degree": degree, "cell_tags": mesh.meshtags(domain, 3, owned, layers)}
    tuned = fp.solve_elastic(domain, two, bent, **options)
    factorised = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    direct = fp.solve_elastic(domain, two, bent, petsc_options=factorised, **options)
    assert tuned.u.function_space.dofmap.index_map.size_global * 3 > 20_000
    assert_close(*(np.concatenate(comm.allgather(e.u.x.array)) for e in (tuned, direct)), 1e-4)


@pytest.mark.parametrize(
    ("degree", "first"), [(1, "aggregation"), pytest.param(2, "two-level", marks=parallel)]
)
def test_a_preconditioner_that_stalls_gives_way(comm, degree, first):
    domain = box(comm, [n // degree for n in (36, 14, 14)], (3, 1, 1))
    bent = [
        fp.Boundary(on={"x": 0}, displacement=[0, 0, 0]),
        fp.Boundary(on={"x": 3}, force=[0, 1, 0]),
    ]
    usual, hard = (
        fp.solve_elastic(domain, fp.Material(2e5, nu, 1), bent, degree=degree)
        for nu in (0.3, 0.4995)
    )
    assert usual.stiffness.preconditioner == first != hard.stiffness.preconditioner
    corrector = fp.PlasticCorrector(hard, fp.Material(2e5, 0.4995, 1e3), fp.Load([1]))
    assert corrector.cloud.total(corrector.values("stress")[:, 0, 1]) == pytest.approx(3, 1e-5)


@pytest.mark.only_parallel
def test_a_loop_over_meshes_keeps_no_communicators(comm):
    """MPICH has 2,048. A solve on several ranks takes six, which its matrices hold."""
    from mpi4py import MPI

    def solve():
        held = fp.Boundary(on={"x": 0}, displacement=[0, 0, 0])
        pulled = fp.Boundary(on={"x": 1}, force=[1, 0, 0])
        fp.solve_elastic(box(comm, (2, 2, 2), (1, 1, 1)), fp.Material(2e5, 0.3, 1), [held, pulled])
        gc.collect()

    def spare():
        taken = []
        with contextlib.suppress(MPI.Exception):
            while len(taken) < 2100:
                taken.append(MPI.COMM_SELF.Dup())
        return len([one.Free() for one in taken])

    solve(), solve()
    before = spare()
    solve(), solve()
    assert spare() == before


@pytest.mark.only_parallel
def test_a_factorisation_that_lacks_room_gets_more(monkeypatch):
    """On two ranks, 20 % is too little for this part."""
    from benchmarks.known_parts import PARTS

    roomy = PARTS["Spherical cavity"].solved(order=2)
    monkeypatch.setattr("fenicsplas.fem.solvers.preconditioners._MUMPS_ROOM", (20, 400))
    tight = PARTS["Spherical cavity"].solved(order=2)
    assert tight.stiffness.preconditioner == "direct"
    assert tight.u.x.petsc_vec.norm() == pytest.approx(roomy.u.x.petsc_vec.norm(), 1e-8)
