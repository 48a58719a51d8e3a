"""`Stiffness` under u = T û + g and springs, against the same algebra on dense matrices."""

import numpy as np
import pytest
from helpers import assert_close, box

import fenicsplas as fp

pytestmark = pytest.mark.parallel


def gather(comm, owned):
    return np.concatenate(comm.allgather(owned))


def dense(comm, form):
    """Assemble a form with dolfinx alone, and return the whole matrix on every rank."""
    from dolfinx import fem
    from dolfinx.fem import petsc

    matrix = petsc.assemble_matrix(fem.form(form))
    matrix.assemble()
    rows = np.arange(*matrix.getOwnershipRange(), dtype=np.int32)
    return gather(comm, matrix.getValues(rows, np.arange(matrix.getSize()[1], dtype=np.int32)))


def spring_form(space, kind):
    import ufl

    u, v = ufl.TrialFunction(space.function_space), ufl.TestFunction(space.function_space)
    if kind == "on the surface":
        return 3e4 * ufl.dot(u, v) * ufl.ds
    return 3e3 * ufl.inner(ufl.jump(ufl.grad(u)), ufl.jump(ufl.grad(v))) * ufl.dS


def held_cube(comm, degree, springs=None):
    """Return the stiffness of a cube that is clamped at x = 0 and guided at x = 1, and K + S."""
    from dolfinx import fem

    from fenicsplas.fem.solvers.constraints import Constraints
    from fenicsplas.fem.solvers.stiffness import Stiffness
    from fenicsplas.fem.space import DisplacementSpace
    from fenicsplas.fem.user_problem.forms import assemble_springs

    function_space = fem.functionspace(box(comm), ("Lagrange", degree, (3,)))
    space = DisplacementSpace(function_space, fp.Material(2e5, 0.3, 100))
    x = space.node_coordinates[:, 0]
    held = np.zeros((len(x), 3), dtype=bool)
    held[x < 1e-9] = True
    held[x > 1 - 1e-9, 1] = True
    matrix = dense(comm, space.stiffness_form())
    if springs is not None:
        form = spring_form(space, springs)
        matrix += dense(comm, form)
        springs = assemble_springs(form, space)
    return Stiffness(space, Constraints(held, space.owned_nodes, springs)), matrix


@pytest.mark.parametrize(
    ("preconditioner", "degree", "springs"),
    [
        ("direct", 1, None),
        ("aggregation", 1, None),
        ("two-level", 2, None),
        ("direct", 2, "on the surface"),
        ("two-level", 2, "on the surface"),
        ("direct", 1, "across cells"),
    ],
)
def test_the_solve_is_that_of_the_reduced_system(
    comm, monkeypatch, preconditioner, degree, springs
):
    if preconditioner != "direct":
        monkeypatch.setattr("fenicsplas.fem.solvers.preconditioners._DIRECT_IS_FAST", {3: 80})
    stiffness, K = held_cube(comm, degree, springs)
    constraints = stiffness.constraints
    held = constraints.held.ravel()[: stiffness.size]
    loads, noise = np.random.default_rng(comm.rank).normal(size=(2, stiffness.size))
    prescribed = np.where(held, 1e-4 * noise, 0)

    T = np.eye(len(K))[:, ~gather(comm, held)]
    f, g = gather(comm, loads), gather(comm, prescribed)
    expected = T @ np.linalg.solve(T.T @ K @ T, T.T @ (f - K @ g)) + g
    u = stiffness.solve_prescribed(loads, prescribed)
    assert stiffness.preconditioner == preconditioner
    assert_close(gather(comm, u), expected, 1e-6)
    np.testing.assert_array_equal(u[held], prescribed[held])
    assert_close(gather(comm, stiffness.internal_forces(u)), K @ gather(comm, u), 1e-12)

    admissible = constraints.expand(noise.copy())
    forces = T @ T.T @ K @ T @ T.T @ gather(comm, noise)
    assert_close(gather(comm, stiffness.multiply(admissible)), forces, 1e-12)
    assert not stiffness.precondition(constraints.reduce(loads))[held].any()


def test_springs_alone_hold_a_part(comm):
    from fenicsplas.fem.solvers.constraints import Constraints
    from fenicsplas.fem.solvers.stiffness import Stiffness

    on_springs, K = held_cube(comm, 1, "on the surface")
    space, springs = on_springs.space, on_springs.constraints.springs
    on_surface = np.abs(space.node_coordinates - 0.5).max(axis=1) > 0.49
    np.testing.assert_array_equal(springs.dofs, np.tile(on_surface[:, None], 3))

    nothing = np.zeros_like(springs.dofs)
    loads = np.ones(on_springs.size)
    u = Stiffness(space, Constraints(nothing, space.owned_nodes, springs)).solve(loads)
    assert_close(gather(comm, u), np.linalg.solve(K, gather(comm, loads)), 1e-8)
    with pytest.raises(fp.InputError, match="rigid-body motion"):
        Stiffness(space, Constraints(nothing, space.owned_nodes))
