import shutil

import numpy as np
import pytest
from helpers import (
    HANDBOOK,
    STEEL,
    assert_close,
    bar,
    in_key_order,
    meshed,
    rollers,
    series_of,
    specimen,
)

import fenicsplas as fp
from benchmarks import calculix
from fenicsplas.post.measures import errors

parallel = pytest.mark.parallel
KINEMATIC = fp.Material(200e3, 0.3, 100, C=40e3, D=400)


def axial(corrector, name, step):
    values = corrector.values(name, step)
    return corrector.cloud.mean(values if values.ndim == 1 else values[:, 0, 0])


@pytest.mark.parametrize(
    "material",
    [
        STEEL,
        HANDBOOK,
        fp.Material(2e5, 0.3, 100),
        fp.Material(2e5, 0.3, 100, [-20, 50], [30, 5], [4e4, 1e3], [400, 0]),
    ],
)
def test_a_bar_follows_the_monotonic_curve(comm, material):
    corrector = fp.PlasticCorrector(
        bar(comm, material, ux=0.01), material, fp.Load.monotonic(1, 7), "reference"
    )
    for step in range(1, 8):
        p, stress = axial(corrector, "p", step), axial(corrector, "stress", step)
        assert stress == pytest.approx(material.monotonic_stress(p), 1e-5)
        assert p + stress / material.E == pytest.approx(0.01 * step / 7, 1e-5)


@pytest.mark.parametrize("method", ["reference", "equilibrated"])
def test_a_bar_settles_on_the_cyclic_curve(comm, method):
    material = fp.Material(200e3, 0.3, 100, 50, 100, 40e3, 400)
    load = fp.Load.cyclic(1, 15, steps_per_cycle=4)
    corrector = fp.PlasticCorrector(bar(comm, material, ux=0.004), material, load, method)
    amplitude = corrector.cloud.mean(corrector.values("delta_p")) / 4
    assert axial(corrector, "stress", -4) == pytest.approx(
        150 + 100 * np.tanh(400 * amplitude), 1e-3
    )


def test_a_bar_ratchets_at_the_closed_form_rate(comm):
    load = fp.Load.cyclic(130, 4, 30, 4)
    corrector = fp.PlasticCorrector(bar(comm, traction=[1, 0, 0]), KINEMATIC, load, "reference")
    drift = -axial(corrector, "plastic_strain", -8) + axial(corrector, "plastic_strain", -4)
    assert drift == pytest.approx(np.log((100**2 - 0**2) / (100**2 - 60**2)) / 400, 1e-4)


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize(
    ("material", "peaks", "in_p", "in_stress"),
    [
        (STEEL, [1.55], 0.0005, 0.0001),
        (fp.Material(2e5, 0.3, 100, 100, 100), [2, -1.6, 2, 0], 0.001, 0.006),
    ],
    ids=["monotonic", "two cycles and unloading"],
)
def test_against_calculix(tmp_path, material, peaks, in_p, in_stress):
    elastic = fp.solve_specimen(fp.NotchedSpecimen(), material, degree=1)
    corrector = fp.PlasticCorrector(elastic, material, fp.Load(peaks), "reference")
    calculix.write_deck(tmp_path / "notch.inp", elastic, material, peaks, 12)
    calculix.run(tmp_path / "notch.inp")
    p, stress = calculix.read_results(tmp_path / "notch.inp", len(corrector.cloud.keys))
    assert errors(corrector.cloud, corrector.values("p"), p).l2 < in_p
    assert errors(corrector.cloud, corrector.values("stress"), stress).l2 < in_stress


def test_a_hollow_sphere_converges_to_hills_solution(comm):
    """Radii 1 and 2, yielded up to 1.5. The stress has a kink there, which limits the rate."""

    def quarter(occ):
        ring, _ = occ.cut([(2, occ.addDisk(0, 0, 0, 2, 2))], [(2, occ.addDisk(0, 0, 0, 1, 1))])
        occ.intersect(ring, [(2, occ.addRectangle(0, 0, 0, 3, 3))])

    material, front = fp.Material(2e5, 0.3, 100), 1.5
    pressure = 200 * np.log(front) + 200 / 3 * (1 - front**3 / 8)
    conditions = [
        *rollers("xy"),
        fp.Boundary(on=lambda x: np.hypot(x[0], x[1]) < 1.001, pressure=pressure),
    ]
    found = []
    for size in (0.2, 0.1, 0.05):
        section = meshed(comm, quarter, Max=size)
        elastic = fp.solve_elastic(section, material, conditions, model="axisymmetric")
        corrector = fp.PlasticCorrector(elastic, material, fp.Load([1]), "reference")
        r = np.linalg.norm(corrector.cloud.positions, axis=1)
        outside = 200 / 3 * front**3 / 8 * (1 + 4 / r**3)
        hoop = np.where(r < front, 100 - pressure + 200 * np.log(r), outside)
        found.append(errors(corrector.cloud, corrector.values("stress")[:, 2, 2], hoop).l2)
    assert 1.4 < np.log2(found[0] / found[2]) / 2 < 2.1
    assert found[2] < 0.002


def test_turning_points_suffice_and_elastic_stretches_are_free():
    elastic = specimen("notched")
    plain = fp.PlasticCorrector(elastic, STEEL, fp.Load([1.8, -1.5]), "reference")
    fine = fp.PlasticCorrector(elastic, STEEL, plain.load, "reference", substeps=96)
    assert fp.compare(plain, fine, ["p"])["p"].l2 < 0.005
    rippled = fp.PlasticCorrector(
        elastic, STEEL, fp.Load([1.8, -1.5, *[-1, -1.4] * 50]), "reference"
    )
    assert_close(*(in_key_order(c, c.values("p")) for c in (rippled, plain)), 1e-9)
    assert rippled.statistics["linear_solves"] == plain.statistics["linear_solves"]


@pytest.mark.parametrize("method", ["reference", pytest.param("equilibrated", marks=parallel)])
def test_results_do_not_depend_on_what_was_asked_before(method):
    load = fp.Load.cyclic(1.6, 2, 0.3, 20)
    direct, roundabout = (
        fp.PlasticCorrector(specimen("notched"), STEEL, load, method, keep=k) for k in ([], [14])
    )
    roundabout.values("p")
    solves = roundabout.statistics["linear_solves"]
    assert_close(roundabout.values("stress", 14), direct.values("stress", 14), 1e-9)
    assert roundabout.statistics["linear_solves"] == solves
    assert_close(roundabout.values("stress", 4), direct.values("stress", 4), 1e-9)


@parallel
def test_a_thick_cylinder_collapses_at_its_limit_pressure(comm, shared):
    from dolfinx import mesh

    material, section = (
        fp.Material(2e5, 0.3, 100),
        mesh.create_rectangle(comm, [[1, 0], [2, 0.1]], [16, 1]),
    )
    conditions = [fp.Boundary(on={"y": y}, uy=0) for y in (0, 0.1)] + [
        fp.Boundary(on={"x": 1}, pressure=1)
    ]
    elastic = fp.solve_elastic(section, material, conditions, degree=2, model="axisymmetric")
    fp.PlasticCorrector(elastic, material, fp.Load([70]), "reference").write(
        shared / "results.xdmf"
    )
    earlier = (shared / "results.h5").read_bytes()
    beyond = fp.PlasticCorrector(elastic, material, fp.Load.monotonic(100, 10), "reference")
    with pytest.raises(
        fp.SolveError, match=r"beyond collapse.*last converged load is f = (79|80)"
    ) as caught:
        beyond.write(shared / "results.xdmf", steps="all")
    assert caught.value.load_factor == pytest.approx(200 / np.sqrt(3) * np.log(2), 0.005)
    assert (shared / "results.h5").read_bytes() == earlier
    assert series_of(shared / "results.incomplete.xdmf")[2][-1][0] == pytest.approx(0.8, 0.005)


@pytest.mark.parametrize("method", ["reference", "equilibrated"])
def test_plane_strain_is_a_slab_between_walls(comm, method):
    from dolfinx import mesh

    flat = mesh.create_rectangle(comm, [[0, 0], [2, 1]], [8, 4], mesh.CellType.quadrilateral)
    solid = mesh.create_box(comm, [[0, 0, 0], [2, 1, 1]], [8, 4, 1], mesh.CellType.hexahedron)
    bent = [fp.Boundary(on={"x": 0}, ux=0, uy=0), fp.Boundary(on={"x": 2}, uy=0.004)]
    plane = fp.solve_elastic(flat, STEEL, bent, model="plane_strain")
    slab = fp.solve_elastic(solid, STEEL, [*bent, fp.Boundary(on={"z": [0, 1]}, uz=0)])
    both = [fp.PlasticCorrector(e, STEEL, fp.Load([1, -1]), method) for e in (plane, slab)]
    totals = [c.cloud.total(c.values("p")) for c in both]
    assert totals[0] == pytest.approx(totals[1], 1e-4)
    assert totals[0] > 1e-4


@pytest.mark.parametrize("material", [STEEL, pytest.param(HANDBOOK, marks=parallel)])
def test_plane_stress_is_a_thin_plate(comm, material):
    from dolfinx import mesh

    flat = mesh.create_rectangle(comm, [[0, 0], [2, 1]], [8, 4], mesh.CellType.quadrilateral)
    thin = mesh.create_box(comm, [[0, 0, 0], [2, 1, 0.01]], [8, 4, 1], mesh.CellType.hexahedron)
    bent = [*rollers("xy"), fp.Boundary(on={"x": 2}, ux=0.004), fp.Boundary(body_force=[0, 60, 0])]
    plane = fp.solve_elastic(flat, material, bent, model="plane_stress", degree=2)
    plate = fp.solve_elastic(thin, material, [*bent, *rollers("z")], degree=2)
    solid = fp.PlasticCorrector(plate, material, fp.Load([1, -1]), "reference")
    for method, bound in ("reference", 0.005), ("equilibrated", 0.03):
        ours = fp.PlasticCorrector(plane, material, solid.load, method)
        for name, index in (("p", ()), ("strain", (2, 2)), ("stress", (0, 0))):
            means = [c.cloud.mean(np.abs(c.values(name)[:, *index])) for c in (ours, solid)]
            assert means[0] == pytest.approx(means[1], bound), (method, name)
        for points in (ours, ours.surface):
            np.testing.assert_allclose(points.values("stress")[:, 2], 0, atol=1e-8)
        assert ours.statistics["linear_solves"] < 1.5 * solid.statistics["linear_solves"]


@parallel
def test_proportionality_is_lost_at_the_reversal():
    corrector = fp.PlasticCorrector(specimen("notched"), STEEL, fp.Load([0.5, 2, 0]), "reference")
    elastic, loaded, unloaded = corrector.proportional_share()
    assert elastic == 1 >= loaded > 0.9 > unloaded
    stress, projected, xi = (
        corrector.values(name) for name in ("stress", "projected_stress", "xi")
    )
    pressure = np.trace(stress, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3
    assert_close(projected + xi, stress - pressure, 1e-12)
    np.testing.assert_allclose(
        np.einsum("pij,pij->p", xi, corrector.values("stress", 0)), 0, atol=1e-8
    )
