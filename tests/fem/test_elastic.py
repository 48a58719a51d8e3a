import numpy as np
import pytest
from helpers import STEEL, assert_close, bar, box, in_key_order, meshed, specimen

import fenicsplas as fp
from fenicsplas._core.parallel import global_max, global_sum

pytestmark = pytest.mark.parallel
B = fp.Boundary
STRONG = fp.Material(200e3, 0.3, 1e5)


def stress_of(elastic, material=STRONG):
    corrector = fp.PlasticCorrector(elastic, material, fp.Load([1]))
    return corrector.values("stress"), corrector.cloud


@pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron"])
@pytest.mark.parametrize("degree", [1, 2])
def test_patch(comm, kind, degree):
    mesh, gradient = box(comm, (3, 3, 3), kind=kind), 1e-4 * np.arange(9.0).reshape(3, 3)
    x = mesh.geometry.x
    x += 0.08 * np.sin(np.pi * x).prod(axis=1, keepdims=True) * np.cos(7 * x[:, ::-1])
    faces = B(
        on=lambda x: np.isclose(np.abs(x - 0.5), 0.5).any(axis=0),
        displacement=lambda x: gradient @ x,
    )
    stress, _ = stress_of(fp.solve_elastic(mesh, STRONG, [faces], degree=degree))
    strain = (gradient + gradient.T) / 2
    assert_close(stress, 200e3 / 1.3 * (strain + 0.75 * np.trace(strain) * np.eye(3)), 1e-9)


@pytest.mark.parametrize(
    "pull", [{"ux": 1e-3}, {"traction": [100, 0, 0]}, {"force": [300, 0, 0]}, {"pressure": -100}]
)
def test_each_way_to_pull_a_bar(comm, pull):
    stress, _ = stress_of(bar(comm, STRONG, (2, 1, 3), **pull))
    assert_close(stress, np.diag([100.0, 0, 0]), 1e-9)


def test_a_hanging_bar_carries_its_weight(comm):
    material = fp.Material(2e5, 0, 1e5)
    conditions = [B(on={"x": 0}, displacement=[0, 0, 0]), B(body_force=[3, 0, 0])]
    elastic = fp.solve_elastic(box(comm, size=(5, 1, 1)), material, conditions, degree=2)
    stress, cloud = stress_of(elastic, material)
    np.testing.assert_allclose(stress[:, 0, 0], 3 * (5 - cloud.positions[:, 0]), atol=1e-8)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("on", [{"x": 1, "y": 1}, {"x": 1, "y": 1, "z": 1}])
def test_a_force_on_an_edge_or_a_node_arrives_whole(comm, on, degree):
    conditions = [B(on={"x": 0}, displacement=[0, 0, 0]), B(on=on, force=[7, 0, 0])]
    stress, cloud = stress_of(fp.solve_elastic(box(comm), STRONG, conditions, degree=degree))
    assert cloud.total(stress[:, 0, 0]) == pytest.approx(7)


@pytest.mark.parametrize("model", ["plane_strain", "plane_stress", "axisymmetric", None])
def test_thick_cylinder_gives_lames_stresses(comm, model):
    def build(occ):
        if model == "axisymmetric":
            return occ.addRectangle(1, 0, 0, 1, 0.2)
        ring, _ = occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
        quarter, _ = occ.intersect(ring, [(2, occ.addRectangle(0, 0, 0, 3, 3))])
        return model or occ.extrude(quarter, 0, 0, 0.2)

    held = [
        B(on={"y": 0}, uy=0),
        B(on={"y": 0.2}, uy=0) if model == "axisymmetric" else B(on={"x": 0}, ux=0),
    ]
    held += [] if model else [B(on={"z": 0}, uz=0), B(on={"z": 0.2}, uz=0)]
    bore = {"x": 1} if model == "axisymmetric" else lambda x: np.hypot(x[0], x[1]) < 1.001
    elastic = fp.solve_elastic(
        meshed(comm, build, Max=0.07), STRONG, [*held, B(on=bore, pressure=3)], model=model
    )
    stress, cloud = stress_of(elastic)
    x = cloud.positions * [1, model != "axisymmetric", 0]
    r = np.linalg.norm(x, axis=1)
    n, axial = x / r[:, None], 1 if model == "axisymmetric" else 2
    radial = np.einsum("pi,pij,pj->p", n, stress, n)
    hoop = np.trace(stress, axis1=1, axis2=2) - radial - stress[:, axial, axial]
    np.testing.assert_allclose([radial, hoop], [1 - 4 / r**2, 1 + 4 / r**2], atol=0.04)
    np.testing.assert_allclose(stress[:, axial, axial], 0.6 * (model != "plane_stress"), atol=0.04)


def test_two_materials_in_series(comm):
    from dolfinx import mesh

    domain = box(comm, (4, 2, 2))
    count = domain.topology.index_map(3).size_local
    cells = np.arange(count, dtype=np.int32)
    domain.topology.create_connectivity(3, 3)
    tags = mesh.meshtags(
        domain,
        3,
        cells,
        np.where(mesh.compute_midpoints(domain, 3, cells)[:, 0] < 0.5, 7, 9).astype(np.int32),
    )
    both = {7: fp.Material(1e5, 0, 1e4), 9: fp.Material(3e5, 0, 1e4)}
    ends = [B(on={"x": 0}, displacement=[0, 0, 0]), B(on={"x": 1}, ux=1e-3)]
    u = fp.solve_elastic(domain, both, ends, cell_tags=tags).u
    stress = fp.PlasticCorrector(u, both, fp.Load([1]), cell_tags=tags).values("stress")
    np.testing.assert_allclose(stress[:, 0, 0], 150)
    with pytest.raises(fp.InputError, match="tag 9 have no material"):
        fp.PlasticCorrector(u, {7: STEEL}, fp.Load([1]), cell_tags=tags)


@pytest.mark.parametrize("control", ["displacement", "force"])
def test_specimens_are_scaled_as_in_the_paper(comm, control):
    notched = fp.PlasticCorrector(specimen("notched", 1, control), STEEL, fp.Load([1]))
    assert global_max(comm, notched.values("elastic_von_mises")) == pytest.approx(100)
    plain = fp.solve_specimen(fp.PorousSpecimen(pores=0, control=control), STEEL)
    stress, cloud = stress_of(plain)
    middle = cloud.weights * (np.abs(cloud.positions[:, 0]) < 1)
    total, volume = global_sum(comm, [middle @ stress[:, 0, 0], middle.sum()])
    assert total / volume == pytest.approx(100, 0.005)
    prescribed = plain.u.x.array.copy()
    for bc in plain.bcs:
        bc.set(prescribed)
    np.testing.assert_allclose(prescribed, plain.u.x.array)


@pytest.mark.parametrize("degree", [1, 2])
def test_multigrid_agrees_with_a_factorisation_on_one_rank(comm, degree):
    from mpi4py import MPI

    shape = fp.NotchedSpecimen(refinement=2.2 if degree == 1 else 1.0)
    many = fp.solve_specimen(shape, STEEL, comm, degree=degree)
    options = {"pc_type": "cholesky", "pc_factor_mat_solver_type": "mumps"}
    one = fp.solve_specimen(shape, STEEL, MPI.COMM_SELF, degree=degree, petsc_options=options)
    assert many.stiffness.preconditioner == ("aggregation", "two-level")[degree - 1]
    correctors = [fp.PlasticCorrector(e, STEEL, fp.Load([1.5])) for e in (many, one)]
    assert_close(*(in_key_order(c, c.values("p")) for c in correctors), 1e-5)


@pytest.mark.parametrize(
    ("conditions", "cause"),
    [
        (
            [B(on={"x": 0}, ux=0)],
            "rigid-body motion: the part can move along y, move along z, turn about x",
        ),
        (
            [B(on={"x": 0, "y": 0}, displacement=[0, 0, 0])],
            "rigid-body motion: the part can turn about z",
        ),
        ([B(on={"x": 3}, ux=0)], "no node lies on.*x = 0 to 1"),
        ([B(on="left", ux=0)], "unknown group 'left'"),
        ([B(on={"x": 0}, displacement=[0, 0])], "needs 3 components"),
        ([B(on={"x": 0.5}, pressure=1)], "needs faces of the surface"),
    ],
)
def test_bad_conditions(comm, conditions, cause):
    with pytest.raises(fp.InputError, match=cause):
        fp.solve_elastic(box(comm), STEEL, conditions)


def test_a_second_body_must_be_held_too(comm):
    mesh = meshed(comm, lambda occ: [occ.addBox(x, 0, 0, 1, 1, 1) for x in (0, 2)], Max=1)
    with pytest.raises(
        fp.InputError, match=r"rigid-body motion: of 2 separate bodies, that at \(2.[45]"
    ):
        fp.solve_elastic(mesh, STEEL, [B(on={"x": 0}, displacement=[0, 0, 0])])


def test_a_solve_that_does_not_converge_says_so(comm):
    conditions = [B(on={"x": 0}, displacement=[0, 0, 0]), B(body_force=[0, 1, 0])]
    with pytest.raises(fp.SolveError, match="did not converge"):
        fp.solve_elastic(
            box(comm), STEEL, conditions, petsc_options={"pc_type": "none", "ksp_max_it": 2}
        )
    with pytest.warns(fp.FenicsplasWarning, match="here: ksp_rtoll.$"):
        fp.solve_elastic(
            box(comm), STEEL, conditions, petsc_options={"ksp_rtoll": 1, "ksp_rtol": 1e-9}
        )
    with pytest.raises(fp.InputError, match="nonsense"):
        fp.solve_elastic(box(comm), STEEL, conditions, petsc_options={"pc_type": "nonsense"})


def test_contradicting_supports_are_reported(comm):
    with pytest.warns(fp.FenicsplasWarning, match="contradicts"):
        fp.solve_elastic(
            box(comm), STEEL, [B(on={"x": 0}, displacement=[0, 0, 0]), B(on={"y": 0}, ux=1)]
        )


def test_a_tangled_hexahedron_is_named(comm):
    mesh = box(comm, (1, 1, 1), kind="hexahedron")
    mesh.geometry.x[(mesh.geometry.x == 1).all(axis=1)] = -0.5
    with pytest.raises(fp.InputError, match="cell 0 .* is tangled"):
        fp.solve_elastic(mesh, STEEL, [B(on={"x": 0}, displacement=[0, 0, 0])])
