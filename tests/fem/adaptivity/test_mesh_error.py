"""The error estimate, `tolerance`, and singular peaks."""

from contextlib import nullcontext

import numpy as np
import pytest
from helpers import FIXTURES, ROOT, STEEL, SWT, box, largest, rollers, run, step_file

import fenicsplas as fp
from benchmarks.known_parts import ELASTIC, PARTS, peak_of
from benchmarks.mesh_error import cells_of, errors_of
from fenicsplas.io.mesh_file import PartFile

B = fp.Boundary
parallel = pytest.mark.parallel
ONCE = fp.Load([1])


@pytest.mark.parametrize("name", PARTS)
def test_the_estimate_bounds_the_error_on_a_coarse_mesh(name):
    for order in (1, 2):
        error, estimate = errors_of(PARTS[name], PARTS[name].solved(order=order))
        assert abs(error) < 2 * estimate
        assert estimate > 0.03


@pytest.mark.parametrize(
    "name",
    [
        "Plate with a hole",
        "Spherical cavity",
        "Hollow sphere under pressure",
        pytest.param("Elliptic hole, 2D", marks=parallel),
        "Grooved bar",
    ],
)
def test_a_tolerance_is_met_from_a_coarse_start(name):
    elastic = PARTS[name].solved(tolerance=0.01)
    error, estimate = errors_of(PARTS[name], elastic)
    assert abs(error) < 0.015
    assert estimate <= 0.01
    assert 1 <= elastic.refinements <= 6
    assert cells_of(elastic) < 15_000


@parallel
def test_an_exact_solution_has_no_error_and_is_not_refined(comm):
    pulled = [*rollers(), B(on={"x": 1}, pressure=-1)]
    elastic = fp.solve_elastic(box(comm), ELASTIC, pulled, tolerance=1e-3)
    spot = peak_of(elastic)[1]
    assert (elastic.refinements, spot.singular) == (0, False)
    assert spot.mesh_error < 1e-9


def l_bracket(radius):
    def build(occ):
        outline = occ.addRectangle(0, 0, 0, 40, 40)
        corner = occ.addRectangle(10, 10, 0, 50, 50, roundedRadius=radius)
        occ.extrude(occ.cut([(2, outline)], [(2, corner)])[0], 0, 0, 6)

    return build


HUNG = [B(on={"x": 0}, displacement=[0, 0, 0]), B(on={"x": 40}, force=[0, -100, 0])]


@pytest.mark.parametrize("tolerance", [pytest.param(None, marks=parallel), 0.03])
@pytest.mark.parametrize("radius", [0, 2])
def test_a_sharp_corner_is_singular_and_a_fillet_is_not(shared, radius, tolerance):
    part = fp.create_part(step_file(shared / "l.step", l_bracket(radius)), mesh_size=4)
    elastic = fp.solve_elastic(part, ELASTIC, HUNG, tolerance=tolerance)
    spot = peak_of(elastic)[1]
    assert np.hypot(spot.position[0] - 10, spot.position[1] - 10) < 2.5
    assert spot.singular == (radius == 0)
    assert cells_of(elastic) < 15 * part.mesh.topology.index_map(3).size_global
    assert spot.singular or spot.mesh_error <= (tolerance or 0.1)


@parallel
@pytest.mark.parametrize(
    ("load", "singular"),
    [
        ([B(on={"x": 0}, displacement=[0, 0, 0]), B(on={"x": 2}, force=[0, 1, 0])], True),
        ([*rollers(), B(on={"x": 2, "y": 1}, force=[1, 0, 0])], True),
        ([*rollers("yz"), B(on={"x": 0, "y": [0, 0.5]}, ux=0), B(on={"x": 2}, pressure=-1)], True),
        ([*rollers(), B(body_force=[1, 0, 0])], False),
    ],
    ids=["clamp", "line load", "crack", "symmetry"],
)
@pytest.mark.parametrize("own", [False, True], ids=["our solve", "a user's u"])
def test_supports_and_loads_that_are_singular(comm, load, singular, own):
    elastic = fp.solve_elastic(box(comm, (8, 4, 4), (2, 1, 1)), ELASTIC, load, degree=2)
    corrector = fp.PlasticCorrector(elastic.u if own else elastic, ELASTIC, ONCE, bcs=elastic.bcs)
    assert corrector.hot_spots(1)[0].singular == singular


@parallel
def test_a_peak_that_no_rule_foresees_is_found_by_its_growth(comm):
    """The end of a shear traction has a logarithmic singularity."""
    from dolfinx import mesh

    sheet = mesh.create_rectangle(comm, [[0, 0], [4, 2]], [8, 4])
    rubbed = [*rollers("xy"), B(on={"y": 2, "x": [1, 3]}, traction=[1, 0])]
    elastic = fp.solve_elastic(
        sheet, ELASTIC, rubbed, degree=2, model="plane_stress", tolerance=0.01
    )
    spot = peak_of(elastic)[1]
    assert spot.singular
    assert spot.position[:2] == pytest.approx([1, 2], abs=0.05)
    assert elastic.refinements < 10


PLATE = f"""geometry.file = '{ROOT / "geometries" / "plate_with_hole.geo"}'
geometry.parameters = {{ width = 20, radius = 2, fine = 0.8 }}
material.name = "steel"
load = {{ amplitude = 1, cycles = 2 }}
fatigue = {{ sigma_f = 900, b = -0.1, epsilon_f = 0.3, c = -0.5 }}
boundary = [{{ on = "left", displacement = [0, 0, 0] }}, {{ on = "right", force = [1500, 120, 0] }}]
"""


def test_a_clamp_does_not_hide_the_hole_and_can_be_left_out(tmp_path):

    summary = run(tmp_path, PLATE)
    spots = summary["hot_spots"]
    assert summary["mesh_error"]["singular"]
    assert spots[0]["position"][0] < -45
    assert any("singular" in warning for warning in summary["warnings"])
    assert sum(spot["singular"] for spot in spots) <= 2 or len(spots) < 5
    hole = next(spot for spot in spots if np.hypot(*spot["position"][:2]) < 2.2)
    assert not hole["singular"]

    without = run(tmp_path, PLATE, "output.exclude=left")
    assert not without["mesh_error"]["singular"]
    assert without["fatigue"]["life"] == pytest.approx(hole["life"])
    assert any("excluded groups (left)" in note for note in without["notes"])
    with pytest.raises(fp.InputError, match="output.exclude: unknown group 'lft'"):
        run(tmp_path, PLATE, "output.exclude=lft")
    with pytest.raises(fp.InputError, match="leaves no point"):
        run(tmp_path, PLATE, "output.exclude=plate")


SHAFT = f"""[geometry]
file = '{ROOT / "geometries" / "shouldered_shaft.geo"}'
parameters = {{ size = 7, fine = 1.4 }}
[material]
E = 206e3
nu = 0.3
K = 1320
n = 0.15
[load]
amplitude = 1
cycles = 3
[fatigue]
sigma_f = 1200
b = -0.087
epsilon_f = 0.5248
c = -0.58
[[boundary]]
on = "thick_end"
displacement = [0, 0, 0]
[[boundary]]
on = "thin_end"
force = [0, 5200, 0]
"""


def test_a_coarse_run_warns_with_a_life_that_covers_the_refined_one(tmp_path):
    coarse = run(tmp_path, SHAFT)
    assert coarse["mesh_error"]["estimate"] > 0.05
    assert any("too coarse" in warning and "too long" in warning for warning in coarse["warnings"])
    assert "Mesh error" in (tmp_path / "out" / "report.html").read_text()
    fine = run(tmp_path, SHAFT, "geometry.tolerance=0.02")
    assert fine["mesh_error"]["estimate"] <= 0.02
    assert fine["mesh_error"]["refinements"] > 0
    assert fine["warnings"] == []
    # Both runs have a band of lives, and the two must overlap.
    (rough, *_), (better, *_) = coarse["hot_spots"], fine["hot_spots"]
    assert rough["life_low"] < better["life"] ** 2 / better["life_low"] < rough["life"]

    limited = run(tmp_path, SHAFT, "geometry.tolerance=0.005", "geometry.max_cells=4000")
    assert coarse["cells"] < limited["cells"] <= 4000
    assert any("above the tolerance" in w and "max_cells = 4,000" in w for w in limited["warnings"])


def test_python_users_are_warned_with_their_life():
    corrector = fp.PlasticCorrector(PARTS["Grooved bar"].solved(), ELASTIC, fp.Load.cyclic(100, 2))
    with pytest.warns(fp.FenicsplasWarning, match="too coarse"):
        life = corrector.fatigue(fp.Fatigue(**SWT))
    (spot,) = corrector.hot_spots(1, life=life)
    higher = fp.Load.cyclic(100 * (1 + spot.mesh_error), 2)
    wanted = fp.PlasticCorrector(PARTS["Grooved bar"].solved(), ELASTIC, higher)
    assert spot.life_low == pytest.approx(wanted.fatigue(fp.Fatigue(**SWT)).shortest, 1e-4)
    assert len(tuple(spot)) == 5


@pytest.mark.only_parallel
def test_one_rank_and_several_refine_to_the_same_answer(comm):
    from mpi4py import MPI

    shape = fp.NotchedSpecimen(refinement=0.5, tolerance=0.02)
    many, one = (fp.solve_specimen(shape, STEEL, own) for own in (comm, MPI.COMM_SELF))
    assert many.refinements > 0
    assert many.nominal_stress == pytest.approx(one.nominal_stress, 0.02)
    surface = fp.PlasticCorrector(many, STEEL, ONCE).surface
    assert largest(surface.values("elastic_von_mises")) == pytest.approx(100)


@parallel
@pytest.mark.parametrize("order", [1, 2])
def test_a_mesh_file_is_divided_with_its_groups(comm, shared, order):
    from fenicsplas.mesh.generation.gmsh import gmsh_model

    if comm.rank == 0:
        with gmsh_model() as gmsh:
            gmsh.merge(str(ROOT / "geometries" / "plate_with_hole.geo"))
            gmsh.option.setNumber("Mesh.MeshSizeFactor", 2.5)
            gmsh.model.mesh.generate(3)
            gmsh.model.mesh.setOrder(order)
            gmsh.write(str(shared / "plate.msh"))
    comm.barrier()
    part, material = fp.create_part(shared / "plate.msh"), {"plate": ELASTIC}
    loads = [B(on="left", ux=0), B(on="right", force=[160, 0, 0]), B(on="hole", pressure=0.01)]
    loads += [B(on={"y": -20}, uy=0), B(on={"z": -2}, uz=0)]
    first = fp.solve_elastic(part, material, loads)
    with pytest.warns(match="flat cells miss the curved") if order == 1 else nullcontext():
        last = fp.solve_elastic(part, material, loads, tolerance=0.02)
    assert peak_of(last)[0] == pytest.approx(3.3, 0.1 if order == 1 else 0.03)
    assert last.refinements > 0
    assert any("dividing its cells" in note for note in last.part.notes)
    work = []
    for elastic in (first, last):
        corrector = fp.PlasticCorrector(elastic, material, ONCE)
        stress, surface = corrector.values("stress"), corrector.surface
        pushed = np.einsum(
            "pi,pij,pj->p", surface.normals, surface.values("stress"), surface.normals
        )
        work.append(
            [
                corrector.cloud.total(stress[:, 0, 0] ** 0),
                surface.cloud.total(np.isclose(pushed, -0.01)),
            ]
        )
    np.testing.assert_allclose(*work, 1e-4)
    assert work[1][1] == pytest.approx(2 * np.pi * 5 * 4, 0.02)


def test_what_cannot_be_refined_says_so(tmp_path):
    case = (
        (FIXTURES / "format1" / "case.toml")
        .read_text()
        .replace("bar.inp", str(FIXTURES / "format1" / "bar.inp"))
    )
    case = case.replace('on = "left"\ndisplacement = [0, 0, 0]', 'on = "left"\nux = 0')
    case += "[[boundary]]\non = { y = 0 }\nuy = 0\n[[boundary]]\non = { z = 0 }\nuz = 0\n"
    case += "[[boundary]]\nbody_force = [0, 900, 900]\n"
    summary = run(tmp_path, case, "geometry.tolerance=0.001")
    assert any("hexahedra or quadrilaterals cannot be refined" in w for w in summary["warnings"])

    (tmp_path / "fixed.geo").write_text(PARTS["Spherical cavity"].path.read_text() + "Mesh 3;\n")
    loads = [*rollers(), B(on={"z": "max"}, pressure=-1)]
    with pytest.warns(fp.FenicsplasWarning, match="its script fixes the cells"):
        fp.solve_elastic(fp.create_part(tmp_path / "fixed.geo", tolerance=0.01), ELASTIC, loads)


def test_a_scanned_sphere_is_refined_on_its_true_shape(tmp_path):
    x = np.indices((40, 40, 40)) - 19.5
    np.save(tmp_path / "scan.npy", (200 * ((x**2).sum(axis=0) > 144)).astype(np.uint8))
    scan = {"file": tmp_path / "scan.npy", "voxel_size": 0.025, "diameter": 4, "gauge_length": 4}
    elastic = fp.solve_specimen(fp.TomographySpecimen(**scan, smoothing=3), STEEL, tolerance=0.02)
    surface = fp.PlasticCorrector(elastic, STEEL, fp.Load([0.1])).surface
    radius = np.linalg.norm(surface.coordinates, axis=1)
    assert elastic.refinements > 0
    assert np.ptp(radius[radius < 1]) < 0.02 * 0.3
    assert largest(surface.values("elastic_von_mises")) == pytest.approx(198.7, 0.03)


def test_a_scaled_file_is_refined_in_its_own_unit():
    cavity = PARTS["Spherical cavity"]
    elastic = cavity.solved(tolerance=0.02, scale=1e-3)
    assert abs(errors_of(cavity, elastic)[0]) < 0.02
    assert cells_of(elastic) < 5000


def test_bad_tolerances_are_refused(comm):
    with pytest.raises(fp.InputError, match="tolerance: must be less than 1"):
        PartFile(file="a.step", tolerance=2)
    part = fp.create_part(FIXTURES / "format1" / "bar.inp")
    with pytest.raises(fp.InputError, match="cell_tags belong to one mesh"):
        fp.solve_elastic(
            part, {0: STEEL}, rollers(), cell_tags=part.cell_tags(["bar"]), tolerance=0.1
        )


@pytest.mark.parametrize("name", ["bracket", "plate_with_hole", "shouldered_shaft"])
def test_the_shipped_parts_run_to_their_tolerance(tmp_path, name):
    changes = ["solver.method=neuber", "output.pictures=false"]
    summary = fp.run_case(ROOT / "geometries" / f"{name}.toml", tmp_path, changes, progress=False)
    assert summary["mesh_error"]["estimate"] <= 0.02
    assert summary["warnings"] == []
