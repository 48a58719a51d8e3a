"""Surface points against closed forms, NAFEMS benchmarks and a converged axisymmetric solution."""

import numpy as np
import pytest
from helpers import (
    ROOT,
    STEEL,
    SWT,
    assert_close,
    box,
    in_key_order,
    largest,
    meshed,
    rollers,
    series_of,
    specimen,
    step_file,
    strain_life,
)

import fenicsplas as fp
from benchmarks import lives
from fenicsplas.methods.response import METHODS

pytestmark = pytest.mark.filterwarnings("ignore:plasticity is not conf")
parallel = pytest.mark.parallel
B = fp.Boundary
STRONG = fp.Material(200e3, 0.3, 1000, C=1e4, D=10)
ONCE = fp.Load([1])


def elastic_surface(elastic):
    return fp.PlasticCorrector(elastic, STRONG, ONCE).surface


@parallel
@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("kind", ["tetrahedron", "hexahedron", "triangle", "quadrilateral"])
def test_the_points_close_the_surface_of_any_cell_and_hold_a_uniform_stress(comm, kind, degree):
    from dolfinx import mesh

    flat = kind in ("triangle", "quadrilateral")
    if flat:
        domain = mesh.create_rectangle(comm, [[0, 0], [2, 1]], [3, 3], mesh.CellType[kind])
    else:
        domain = box(comm, (3, 2, 2), (2, 1, 1), kind)
    loads = [B(on={"x": 2}, force=[70, 0, 0]), B(on={"y": 1}, pressure=20)]
    options = {"degree": degree, "model": "plane_stress" if flat else None}
    surface = elastic_surface(
        fp.solve_elastic(domain, STRONG, [*rollers("xy" if flat else "xyz"), *loads], **options)
    )
    assert surface.cloud.total(np.ones(len(surface.weights))) == pytest.approx(6 if flat else 10)
    assert surface.cloud.total(surface.held) == pytest.approx(3 if flat else 5)
    moment = surface.coordinates[:, 0] * surface.normals[:, 0]
    assert surface.cloud.total(moment) == pytest.approx(2)
    assert_close(surface.values("stress"), np.diag([70.0, -20, 0]), 1e-9)
    np.testing.assert_allclose(
        surface.values("displacement")[:, 0], 76 / 200e3 * surface.coordinates[:, 0], atol=1e-12
    )


@parallel
def test_a_strip_in_pure_bending_has_its_closed_form_peak_and_life(shared):
    def bend(x):
        x, y, z = x
        return 125 / 200e3 * np.array([x * y, -(x**2 + 0.3 * (y**2 - z**2)) / 2, -0.3 * y * z])

    strip = step_file(shared / "strip.step", lambda occ: occ.addBox(0, -2, -10, 100, 4, 20))
    ends = [B(on={"x": end}, displacement=bend) for end in ("min", "max")]
    elastic = fp.solve_elastic(fp.create_part(strip), STRONG, ends)
    corrector = fp.PlasticCorrector(elastic, STRONG, fp.Load.cyclic(1, 2))
    assert largest(corrector.surface.values("elastic_von_mises")) == pytest.approx(250, 1e-5)
    assert largest(corrector.values("elastic_von_mises")) < 225
    life = corrector.fatigue(fp.Fatigue(**SWT))
    wanted = strain_life(250**2 / 200e3, "swt", 200e3, **SWT)
    assert (life.shortest, life.unit) == (pytest.approx(wanted, 1e-4), "cycles")
    assert abs(life.position[1]) == pytest.approx(2)
    for given in (life, life.life):
        assert corrector.hot_spots(1, life=given)[0].life == pytest.approx(wanted, 1e-4)
    peaks = [corrector.field("elastic_von_mises", space=s) for s in ("extrapolated", "nodes")]
    assert largest(peaks[0].x.array) == pytest.approx(250, 0.02)
    assert largest(peaks[1].x.array) < 200


def elliptic_quarter(occ, z=0):
    ring, _ = occ.cut([(2, occ.addDisk(0, 0, z, 3.25, 2.75))], [(2, occ.addDisk(0, 0, z, 2, 1))])
    return occ.intersect(ring, [(2, occ.addRectangle(0, 0, z, 4, 4))])[0]


def on_outer_ellipse(x):
    return np.hypot(x[0] / 3.25, x[1] / 2.75) > 0.9999


def at_node(function, position):
    x = function.function_space.tabulate_dof_coordinates()
    here = np.linalg.norm(x - position, axis=1) < 1e-9
    return largest(function.x.array.reshape(-1, 3, 3)[here, 1, 1])


def test_nafems_le1(shared):
    part = fp.create_part(step_file(shared / "le1.brep", elliptic_quarter), cells_per_circle=32)
    conditions = [*rollers("xy"), B(on=on_outer_ellipse, pressure=-10)]
    elastic = fp.solve_elastic(part, STRONG, conditions, model="plane_stress")
    corrector = fp.PlasticCorrector(elastic, STRONG, ONCE)
    assert largest(corrector.surface.values("stress")[:, 1, 1]) == pytest.approx(92.7, 0.02)
    nodal = corrector.field("stress", space="extrapolated")
    assert at_node(nodal, [2, 0, 0]) == pytest.approx(92.7, 0.02)


@parallel
def test_nafems_le10(shared):
    def plate(occ):
        for z in (-0.3, 0):
            occ.extrude(elliptic_quarter(occ, z), 0, 0, 0.3)

    conditions = [*rollers("xy"), B(on=on_outer_ellipse, ux=0, uy=0), B(on={"z": 0.3}, pressure=1)]
    conditions += [B(on=lambda x: on_outer_ellipse(x) & np.isclose(x[2], 0), uz=0)]
    part = fp.create_part(step_file(shared / "le10.brep", plate))
    corrector = fp.PlasticCorrector(fp.solve_elastic(part, STRONG, conditions), STRONG, ONCE)
    nodal = corrector.field("stress", space="extrapolated")
    assert at_node(nodal, [2, 0, 0.3]) == pytest.approx(-5.38, 0.03)
    assert at_node(corrector.field("stress", space="nodes"), [2, 0, 0.3]) > -4.6


def test_a_spherical_pore_has_goodiers_stress():
    elastic = fp.solve_specimen(fp.PorousSpecimen(pores=[[0, 0, 0, 0.3]]), STRONG)
    surface = fp.PlasticCorrector(elastic, STRONG, fp.Load([0.1])).surface
    peak = 10 * largest(surface.values("stress")[:, 0, 0])
    assert peak / elastic.nominal_stress == pytest.approx(2.0455, 0.03)


def test_a_plate_with_a_hole_has_howlands_stress():
    part = fp.create_part(ROOT / "geometries" / "plate_with_hole.geo", parameters={"thickness": 1})
    pulled = [B(on="left", displacement=[0, 0, 0]), B(on="right", traction=[1, 0, 0])]
    peak = largest(
        elastic_surface(fp.solve_elastic(part, STRONG, pulled)).values("stress")[:, 0, 0]
    )
    assert peak == pytest.approx(3.23, 0.02)


@pytest.mark.parametrize("own", [False, True], ids=["our solve", "a user's u"])
@pytest.mark.parametrize("model", ["plane_strain", "plane_stress", "axisymmetric", None])
@pytest.mark.parametrize(
    "method", [pytest.param("neuber", marks=parallel), "glinka", "equilibrated", "reference"]
)
def test_a_yielding_bore_meets_its_pressure(comm, method, model, own):
    def build(occ):
        quarter = elliptic_quarter(occ)
        return model or occ.extrude(quarter, 0, 0, 1)

    def bore(x):
        return np.hypot(x[0] / 2, x[1]) < 1.001

    conditions = [*rollers("xy" if model else "xyz"), B(on=bore, pressure=35)]
    domain = meshed(comm, build, Max=0.5)
    elastic = fp.solve_elastic(domain, STEEL, conditions, model=model)
    load = fp.Load([2 if model == "axisymmetric" else 1.2, -0.4])
    u, bcs = (elastic.u, elastic.bcs) if own else (elastic, None)
    corrector = fp.PlasticCorrector(u, STEEL, load, method, bcs, model=model)
    surface = corrector.surface
    loaded = np.hypot(surface.coordinates[:, 0] / 2, surface.coordinates[:, 1]) < 1.002
    loaded &= np.abs(surface.normals[:, 2]) < 0.5
    assert largest(surface.values("p")[loaded]) > 1e-4
    for step, f in enumerate(load.values):
        traction = np.einsum("pij,pj->pi", surface.values("stress", step), surface.normals)
        wanted = -35 * f * loaded[:, None] * surface.normals
        np.testing.assert_allclose(traction[~surface.held], wanted[~surface.held], atol=1e-4)


@pytest.mark.parametrize("case", lives.GROOVE_LOADS)
def test_a_yielding_groove_is_its_converged_axisymmetric_solution(case):
    for stress, life in lives.grooved_bar(case, ["equilibrated", "reference"]):
        assert stress == pytest.approx(1, 0.015)
        assert life == pytest.approx(1, 0.15)


@pytest.mark.only_parallel
@pytest.mark.parametrize("method", METHODS)
def test_any_number_of_ranks_has_the_surface_of_one(method):
    load = fp.Load.cyclic(1.5, 2, 0, 8)
    many, one = (
        fp.PlasticCorrector(specimen("notched", 2, alone=alone), STEEL, load, method)
        for alone in (False, True)
    )
    for name in ("stress", "delta_p"):
        assert_close(*(in_key_order(c.surface, c.surface.values(name)) for c in (many, one)), 1e-5)
    first, second = (c.fatigue(fp.Fatigue(**SWT)) for c in (many, one))
    assert first.shortest == pytest.approx(second.shortest, 1e-4)
    assert first.position == pytest.approx(second.position)


@parallel
@pytest.mark.parametrize("kind", ["linear", "quadratic", "hexahedra", "plane"])
def test_the_surface_file_holds_every_point_on_its_own_piece(comm, shared, kind):
    import pyvista

    pulled = [B(on={"x": 0}, ux=0, uy=0), B(on={"x": "max"}, uy=1e-3)]
    if kind == "hexahedra":
        elastic = fp.solve_elastic(box(comm, kind="hexahedron"), STEEL, [*pulled, *rollers("z")])
    elif kind == "plane":
        section = meshed(comm, elliptic_quarter, Max=0.5)
        elastic = fp.solve_elastic(
            section, STEEL, [*pulled[:1], B(on={"y": 0}, uy=1e-3)], model="plane_strain"
        )
    else:
        elastic = specimen("notched", 1 + (kind == "quadratic"))
    corrector = fp.PlasticCorrector(elastic, STEEL, fp.Load.cyclic(1.5, 2, 0, 4))
    life, surface = corrector.fatigue(fp.Fatigue(**SWT)), corrector.surface
    corrector.write(shared / "results.xdmf", ["stress", "p"], [1, 8], functions=[life.life])
    _, _, steps = series_of(shared / "surface.xdmf")
    assert [set(fields) for _, fields in steps] == [{"stress", "p", "life"}] * 2
    assert steps[0][1]["life"].min() == pytest.approx(-largest(-life.surface))
    grid = pyvista.read(shared / "surface.xdmf")
    sizes = grid.compute_cell_sizes()["Length" if kind == "plane" else "Area"]
    moment = np.abs(surface.values("stress", 1)[:, 0, 0]) * (1 + surface.coordinates[:, 0] ** 2)
    drawn = np.abs(grid["stress"][:, 0]) * (1 + grid.cell_centers().points[:, 0] ** 2)
    assert sizes @ drawn == pytest.approx(surface.cloud.total(moment), 0.02)


@parallel
def test_shear_that_no_point_could_carry_is_left_to_the_solid(comm):
    material = fp.Material(200e3, 0.3, 100, C=1e3)
    rubbed = [
        B(on={"y": 0}, displacement=[0, 0, 0]),
        B(on={"y": 1, "x": [0, 0.5]}, traction=[80, 0, 0]),
    ]
    elastic = fp.solve_elastic(box(comm), material, rubbed)
    surface = fp.PlasticCorrector(elastic, material, ONCE, "reference").surface
    assert surface.cloud.total(surface.held) == pytest.approx(1.5)
    assert np.isfinite(surface.values("stress")).all()
