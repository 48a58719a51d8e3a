"""A displacement from the user's own dolfinx solve, whose springs and loads we cannot see."""

from mpi4py import MPI  # isort: skip

from functools import cache

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh
from helpers import STEEL, assert_close, largest, meshed

import fenicsplas as fp

pytestmark = [pytest.mark.parallel, pytest.mark.filterwarnings("ignore:plasticity is not conf")]
E, NU, H, LENGTH = 200e3, 0.3, 2000, 10
METAL = fp.Material(E, NU, 200, C=H)
STRETCH, SPRING = 300 / E * LENGTH, E
GLOBAL = pytest.mark.parametrize("method", ["equilibrated", "reference"])


def hooke(strain):
    return E / (1 + NU) * (strain + NU / (1 - 2 * NU) * ufl.tr(strain) * ufl.Identity(3))


def face(domain, axis, at):
    return np.sort(mesh.locate_entities_boundary(domain, 2, lambda x: np.isclose(x[axis], at)))


def roller(space, axis, at=0, value=0):
    dofs = fem.locate_dofs_topological(space.sub(axis), 2, face(space.mesh, axis, at))
    return fem.dirichletbc(np.float64(value), dofs, space.sub(axis))


class Own:
    """A user's problem on three planes of symmetry."""

    def __init__(self, domain, degree):
        self.V = fem.functionspace(domain, ("Lagrange", degree, (3,)))
        self.u, self.v = ufl.TrialFunction(self.V), ufl.TestFunction(self.V)
        self.a = ufl.inner(hooke(ufl.sym(ufl.grad(self.u))), ufl.grad(self.v)) * ufl.dx
        self.nothing = ufl.dot(fem.Constant(domain, np.zeros(3)), self.v) * ufl.dx
        self.bcs = [roller(self.V, axis) for axis in range(3)]

    def on(self, axis, at):
        domain = self.V.mesh
        return ufl.Measure(
            "ds", domain, 1, subdomain_data=mesh.meshtags(domain, 2, face(domain, axis, at), 1)
        )

    def solve(self, a, L, *more):
        from dolfinx.fem.petsc import LinearProblem

        options = {"ksp_type": "preonly", "pc_type": "lu"}
        bcs = [*self.bcs, *more]
        return LinearProblem(
            a, L, bcs=bcs, petsc_options_prefix="own_", petsc_options=options
        ).solve()


@cache
def bar(degree=1):
    return Own(mesh.create_box(MPI.COMM_WORLD, [[0, 0, 0], [LENGTH, 1, 1]], [4, 4, 3]), degree)


def corrected(u, method="reference", bcs=None, **options):
    return fp.PlasticCorrector(u, METAL, fp.Load([1]), method, bcs, **options)


@GLOBAL
@pytest.mark.parametrize("stiffness", [SPRING, 1e6 * SPRING], ids=["spring", "penalty"])
def test_a_spring_is_taken_or_doubted(method, stiffness):
    own, moved = bar(), STRETCH + 300 / stiffness
    end = own.on(0, LENGTH)
    spring, L = stiffness * own.u[0] * own.v[0] * end, stiffness * moved * own.v[0] * end
    u = own.solve(own.a + spring, L)
    for options in ({}, {"load_form": L}):
        corrector = corrected(u, method, own.bcs, extra_stiffness=spring, **options)
        for points in (corrector, corrector.surface):
            assert_close(points.values("p"), 100 / (1 / (1 / E + 1 / stiffness / LENGTH) + H), 2e-3)
    with pytest.warns(fp.FenicsplasWarning, match=r"x = 10 to 10.*\(300, 0, 0\).*spring"):
        corrected(u, method, own.bcs)
    with pytest.raises(fp.InputError, match="does not solve"):
        corrected(u, method, own.bcs, load_form=L)
    with pytest.raises(fp.InputError, match="only what you added"):
        corrected(u, method, own.bcs, extra_stiffness=own.a + spring)


def test_springs_alone_can_hold_a_part():
    own = Own(bar().V.mesh, 1)
    own.bcs = own.bcs[1:]
    spring = SPRING * own.u[0] * own.v[0] * own.on(0, 0)
    L = 300 * own.v[0] * own.on(0, LENGTH)
    u = own.solve(own.a + spring, L)
    corrector = corrected(u, bcs=own.bcs, extra_stiffness=spring, load_form=L)
    assert_close(corrector.values("p"), 100 / H, 1e-4)


@GLOBAL
def test_a_forgotten_support_is_doubted_or_refused(method):
    own = bar()
    pull = roller(own.V, 0, LENGTH, STRETCH)
    u = own.solve(own.a, own.nothing, pull)
    assert_close(corrected(u, method, [*own.bcs, pull]).values("p"), 100 / (E + H), 1e-3)
    with pytest.warns(fp.FenicsplasWarning, match="missing from bcs"):
        corrected(u, method, own.bcs)
    with pytest.raises(fp.InputError, match="support missing from bcs"):
        corrected(u, method, own.bcs, load_form=own.nothing)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("heat", ["uniform", "local"])
def test_a_thermal_strain_is_doubted_or_refused(heat, degree):
    own = bar(degree)
    x, wall = ufl.SpatialCoordinate(own.V.mesh), roller(own.V, 0, LENGTH)
    rise = 1 if heat == "uniform" else ufl.max_value(0, 0.8 - x[1]) * ufl.max_value(0, 0.8 - x[2])
    L = ufl.inner(hooke(300 / E * rise * ufl.Identity(3)), ufl.grad(own.v)) * ufl.dx(degree=4)
    u = own.solve(own.a, L, wall)
    for bcs in (None, [*own.bcs, wall]):
        with pytest.warns(fp.FenicsplasWarning, match="thermal or initial strain"):
            corrected(u, "neuber", bcs)
    with pytest.raises(fp.InputError, match="thermal or initial strain"):
        corrected(u, "neuber", bcs, load_form=L)


@pytest.mark.parametrize("load", ["weight", "pressure", "traction"])
def test_plain_loads_on_curved_cells_raise_no_doubt(comm, load):
    def block_with_pore(occ):
        occ.cut([(3, occ.addBox(0, 0, 0, 3, 3, 3))], [(3, occ.addSphere(0, 0, 0, 1))])

    own = Own(meshed(comm, block_with_pore, Max=0.8, FromCurvature=12), 2)
    L = {"weight": 40 * own.v[0] * ufl.dx, "traction": 120 * own.v[0] * own.on(0, 3)}.get(load)
    if L is None:
        L = -120 * ufl.dot(ufl.FacetNormal(own.V.mesh), own.v) * own.on(1, 3)
    u = own.solve(own.a, L)
    checked = corrected(u, "equilibrated", own.bcs, load_form=L)
    assert largest(checked.surface.values("p")) > 0
    for corrector in (corrected(u, "equilibrated", own.bcs), corrected(u, "neuber")):
        surface = corrector.surface
        np.testing.assert_array_equal(surface.held, checked.surface.held)
        traction = np.einsum("pij,pj->pi", surface.values("stress"), surface.normals)
        wanted = 120 * (load == "traction") * (surface.normals[:, :1] > 0.999) * [1, 0, 0]
        wanted -= 120 * (load == "pressure") * (surface.normals[:, 1:2] > 0.999) * [0, 1, 0]
        np.testing.assert_allclose(traction[~surface.held], wanted[~surface.held], atol=0.2)


@pytest.mark.parametrize("of", ["the mixed space", "a collapsed space", "a fresh space"])
@pytest.mark.parametrize("collapse", [False, True])
def test_a_part_of_a_mixed_function_with_bcs_of_another_numbering(collapse, of):
    domain = bar().V.mesh
    vector = basix.ufl.element("Lagrange", domain.basix_cell(), 2, shape=(3,))
    scalar = basix.ufl.element("Lagrange", domain.basix_cell(), 2)
    W = fem.functionspace(domain, basix.ufl.mixed_element([vector, scalar]))
    w = fem.Function(W)
    w.sub(0).interpolate(lambda x: 300 / E * x * [[1], [-NU], [-NU]])
    w.x.scatter_forward()
    space = {
        "the mixed space": W.sub(0),
        "a collapsed space": W.sub(0).collapse()[0],
        "a fresh space": fem.functionspace(domain, vector),
    }[of]
    bcs = [*(roller(space, axis) for axis in range(3)), roller(space, 0, LENGTH)]
    u = w.sub(0).collapse() if collapse else w.sub(0)
    assert_close(corrected(u, bcs=bcs).values("p"), 100 / (E + H), 1e-4)
    with pytest.raises(fp.InputError, match="bcs must be defined on"):
        corrected(u, bcs=[*bcs, roller(W, 1)])


def test_a_changed_solution_of_ours_gets_the_tractions_of_its_new_values(comm):
    from helpers import bar as ours

    elastic = ours(comm, traction=[20, 0, 0])
    elastic.u.x.array[:] *= 3
    surface = fp.PlasticCorrector(elastic, STEEL, fp.Load([1])).surface
    assert_close(surface.values("stress"), np.diag([60.0, 0, 0]), 1e-9)
