"""Several load channels, by every method."""

import shutil
from functools import cache

import numpy as np
import pytest
import ufl
from helpers import STEEL, SWT, assert_close, box, in_key_order, rollers

import fenicsplas as fp
from benchmarks import calculix, paths
from fenicsplas.methods.response import METHODS
from fenicsplas.post.measures import errors

pytestmark = pytest.mark.filterwarnings("ignore:plasticity is not confined")
B, L, parallel = fp.Boundary, fp.Load, pytest.mark.parallel


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs CalculiX")
def test_two_displacements_and_a_temperature_against_calculix(tmp_path):
    material = fp.Material(2e5, 0.3, 100, Q=150, b=200, alpha=1e-5)
    conditions = [
        B(on="left", displacement=[0, 0, 0]),
        B(on="right", displacement=[0.025, 0, 0], channel="pull"),
        B(on="right", displacement=[0, 0.15, 0], channel="shear"),
        B(temperature=30, channel="heat"),
    ]
    part = fp.create_part(fp.NotchedSpecimen(refinement=0.6), order=1)
    elastic = fp.solve_elastic(part, material, conditions)
    corners = np.array([[1, 0, 0], [1, 1, 0], [0, 1, 1], [-0.3, -1, 0.5]])
    loads = dict(zip(elastic.u, map(L, corners.T), strict=True))
    corrector = fp.PlasticCorrector(elastic, material, loads, "reference", substeps=30)
    calculix.write_deck(tmp_path / "path.inp", elastic, material, corners, 20, [0, 0, 30])
    calculix.run(tmp_path / "path.inp")
    p, stress = calculix.read_results(tmp_path / "path.inp", len(corrector.cloud.keys))
    found = [
        errors(corrector.cloud, corrector.values(n), v) for n, v in (("p", p), ("stress", stress))
    ]
    assert max(found[0].l2, abs(found[0].peak)) < 0.0008
    assert found[1].l2 < 0.003


@pytest.mark.parametrize("method", ["reference", "equilibrated"])
@pytest.mark.parametrize(
    ("X", "Y", "rate"),
    [(0.8, 1.5, 0.8091), (0.7, 2, 0.9016), (0.4, 4, 1.2), (0.3, 2.5, 0), (0.5, 1.5, 0)],
)
def test_brees_ratchet(comm, method, X, Y, rate):
    """A thin, short ring has a uniaxial hoop stress, and one hoop strain through its wall."""
    from dolfinx import mesh

    R, material = 2000, fp.Material(2e5, 0.3, 100, alpha=1e-5)
    ring = mesh.create_rectangle(
        comm, [[R - 0.5, 0], [R + 0.5, 0.005]], [60, 1], mesh.CellType.quadrilateral
    )
    conditions = [
        B(on={"y": 0}, uy=0),
        B(on={"x": "min"}, pressure=100 * X / R, channel="pressure"),
        B(temperature=lambda x: 100 * Y * (R - x[0]), channel="heat"),
    ]
    elastic = fp.solve_elastic(ring, material, conditions, degree=2, model="axisymmetric")
    loads = {"pressure": L.constant(1), "heat": L([1, 0]).repeat(6)}
    corrector = fp.PlasticCorrector(elastic, material, loads, method, keep=[-3])
    before, after = (corrector.cloud.mean(corrector.values("strain", s)[:, 2, 2]) for s in (-3, -1))
    assert (after - before) / 5e-4 == pytest.approx(rate, rel=0.002, abs=1e-4)


@cache
def by_each_method(part, control, path):
    """The reference, `equilibrated` and `neuber` after two cycles."""
    loads = paths.paths(cycles=2)[path]
    elastic = paths.solved(part, control, len(loads))
    methods = "reference", "equilibrated", "neuber"
    keep = range(40, 81) if path == "circle" else ()  # the last period, for its life
    return [paths.outcome(elastic, loads, method, keep=keep) for method in methods]


@pytest.mark.parametrize(
    ("part", "control", "path"),
    [
        ("shaft", "force", "circle"),
        ("shaft", "displacement", "preload"),
        ("plate", "displacement", "box"),
        ("plate", "force", "random"),
        ("pores", "force", "butterfly"),
    ],
)
def test_equilibrated_is_near_the_reference(part, control, path):
    reference, ours, local = by_each_method(part, control, path)
    in_l2, at_the_peak, in_stress = paths.errors_against(reference, ours)
    assert in_l2 < 0.012
    assert at_the_peak < 0.016
    assert in_stress < 0.017
    assert paths.errors_against(reference, local)[0] > 0.1
    assert 5 * ours.statistics["linear_solves"] <= reference.statistics["linear_solves"]


@pytest.mark.filterwarnings("ignore:the mean stress", "ignore:.*tensile mean")
def test_the_life_of_a_shaft_under_bending_and_torsion_out_of_phase():
    reference, ours, _ = by_each_method("shaft", "force", "circle")
    settings = fp.Fatigue(model="fatemi_socie", **SWT)
    life = ours.fatigue(settings)
    assert life.shortest == pytest.approx(reference.fatigue(settings).shortest, 0.005)
    assert (life.unit, life.non_proportionality > 0.3) == ("cycles", True)
    history = ours.probe(life.position)
    period = history.fatigue_stress[-40:], history.fatigue_strain[-40:]
    assert fp.life_of(*period, STEEL, settings) == pytest.approx(life.shortest, 1e-3)
    with pytest.warns(fp.FenicsplasWarning, match="sees only"):
        ours.fatigue(fp.Fatigue(model="morrow", **SWT))


@pytest.mark.only_parallel
@pytest.mark.parametrize("method", ["neuber", "equilibrated", "reference"])
def test_any_number_of_ranks_agree(comm, method):
    from mpi4py import MPI

    loads, found = paths.paths(1)["box"], []
    for own in comm, MPI.COMM_SELF:
        corrector = paths.outcome(paths.solved("pores", "force", 2, own), loads, method)
        found.append(in_key_order(corrector, corrector.values("p")))
    assert found[0].max() > 1e-3
    assert_close(*found, 5e-3 if method == "equilibrated" else 1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_proportional_channels_are_one(method):
    part = fp.create_part(fp.NotchedSpecimen(refinement=0.5), order=1)
    clamp, wave = B(on="left", displacement=[0, 0, 0]), L.cyclic(1.5, 2, 0.2, 8)
    two = [B(on="right", force=[1500, 0, 0], channel="a"), B(on="right", moment=4e3, channel="b")]
    one = B(on="right", force=[1500, 0, 0], moment=-2e3)
    loads = {"a": wave, "b": L(-0.5 * wave.values, wave.times)}
    loads["b"].cycle_ends = wave.cycle_ends
    joined = fp.PlasticCorrector(fp.solve_elastic(part, STEEL, [clamp, *two]), STEEL, loads, method)
    plain = fp.PlasticCorrector(fp.solve_elastic(part, STEEL, [clamp, one]), STEEL, wave, method)
    for name in "delta_p", "stress", "displacement":
        assert_close(joined.values(name), plain.values(name), 1e-6)
    assert joined.fatigue(fp.Fatigue(**SWT)).shortest == pytest.approx(
        plain.fatigue(fp.Fatigue(**SWT)).shortest, 1e-4
    )
    np.testing.assert_array_equal(joined.probe([0, 6, 0]).load_factor["b"], loads["b"].values)


def sheared_and_pulled(comm, material, shear=100):
    """A cube whose stress is uniform: tension along x, and shear in the xy plane."""
    mesh = box(comm)
    pins = [
        B(on={"x": 0, "y": 0, "z": 0}, displacement=[0, 0, 0]),
        B(on={"x": 1, "y": 0, "z": 0}, uy=0, uz=0),
        B(on={"x": 0, "y": 1, "z": 0}, uz=0),
    ]
    loads = []
    for end, sign in (0, -1), (1, 1):
        loads += [B(on={"x": end}, traction=[sign * 100, 0, 0], channel="pull")]
        loads += [B(on={"x": end}, traction=[0, sign * shear, 0], channel="shear")]
        loads += [B(on={"y": end}, traction=[sign * shear, 0, 0], channel="shear")]
    return fp.solve_elastic(mesh, material, pins + loads)


@parallel
@pytest.mark.parametrize("rule", ["neuber", "glinka"])
@pytest.mark.parametrize("material", [STEEL, fp.Material.from_ramberg_osgood(2e5, 0.3, 500, 0.15)])
def test_the_multiaxial_rule_meets_the_scalar_one_on_a_nearly_straight_path(comm, rule, material):
    elastic = sheared_and_pulled(comm, material)
    f = np.array([2.5, -2.5, 2.5])
    corrector = fp.PlasticCorrector(
        elastic, material, {"pull": L(f), "shear": L([0, 1e-4, 0])}, rule
    )
    wanted = fp.correct(100, material, L(f), [0, 2], rule)
    np.testing.assert_allclose(corrector.values("p", 0), wanted.p[0], 0.01)
    np.testing.assert_allclose(corrector.values("von_mises", 0), wanted.von_mises[0], 0.01)
    np.testing.assert_allclose(corrector.values("p"), wanted.p[1], 0.01)
    history, row = corrector.probe([0.4, 0.4, 0.4]), corrector.values("strain", 1)[:1]
    np.testing.assert_allclose(row - history.strain[1], 0, atol=1e-7)


@parallel
def test_the_reference_follows_a_turn(comm):
    """Tension at the yield stress, and then shear strain: the stress relaxes as 1 / cosh."""
    material = fp.Material(3e5 * (1 - 1e-4), 0.4999, 100)
    faces = [{axis: end} for axis in "xy" for end in (0, 1)]
    pull, shear = np.diag([1, -0.5, 0]) / 3e3, np.array([[0, 1, 0], [1, 0, 0], [0, 0, 0]]) / 3e3
    from dolfinx import mesh

    sheet = mesh.create_unit_square(comm, 2, 2)
    conditions = [
        B(on=face, displacement=lambda x, A=A: (A @ x)[:2], channel=name)
        for face in faces
        for name, A in (("pull", pull), ("shear", shear))
    ]
    elastic = fp.solve_elastic(sheet, material, conditions, model="plane_stress")
    loads = {"pull": L.constant(1), "shear": L.monotonic(2, 4)}
    corrector = fp.PlasticCorrector(elastic, material, loads, "reference", substeps=200)
    for step in range(5):
        g = 2 / np.sqrt(3) * step / 2
        stress = corrector.values("stress", step)
        np.testing.assert_allclose(stress[:, 0, 0], 100 / np.cosh(g), 0.01)
        np.testing.assert_allclose(stress[:, 0, 1], 100 / np.sqrt(3) * np.tanh(g), 0.01, 1e-6)


@parallel
@pytest.mark.parametrize("method", ["neuber", "equilibrated"])
def test_a_users_own_channels_with_an_eigenstrain(comm, method):
    from dolfinx import fem
    from dolfinx.fem.petsc import LinearProblem

    material, mesh = fp.Material(2e5, 0.3, 100, C=2e4, alpha=1e-5), box(comm, (4, 2, 2), (2, 1, 1))
    conditions = [
        *rollers(),
        B(on={"x": 2}, pressure=-70, channel="pull"),
        B(temperature=lambda x: 150 * x[1] ** 2, channel="heat"),
    ]
    ours = fp.solve_elastic(mesh, material, conditions, degree=2)
    V, free = ours.u["pull"].function_space, 150e-5 * ufl.SpatialCoordinate(mesh)[1] ** 2
    u, v = ufl.TrialFunction(V), ufl.TestFunction(V)
    lam, mu = material.bulk_modulus - 2 * material.mu / 3, material.mu
    a = (
        lam * ufl.div(u) * ufl.div(v) + 2 * mu * ufl.inner(ufl.sym(ufl.grad(u)), ufl.grad(v))
    ) * ufl.dx
    load = 3 * material.bulk_modulus * free * ufl.div(v) * ufl.dx(degree=2)
    options = {"ksp_type": "cg", "ksp_rtol": 1e-12}
    heat = LinearProblem(
        a, load, bcs=ours.bcs, petsc_options=options, petsc_options_prefix="h"
    ).solve()
    twin = fem.Function(fem.functionspace(mesh, V.ufl_element()))
    twin.interpolate(ours.u["pull"])

    loads = {"pull": L.constant(1), "heat": L([1, 0, 1])}
    end = ufl.conditional(ufl.SpatialCoordinate(mesh)[0] > 2 - 1e-9, 70, 0)
    forms = {"heat": load, "pull": end * v[0] * ufl.ds}
    given = {"bcs": ours.bcs, "eigenstrain": {"heat": free}, "load_form": forms}
    theirs = fp.PlasticCorrector({"heat": heat, "pull": twin}, material, loads, method, **given)
    wanted = fp.PlasticCorrector(ours, material, loads, method)
    for name in "p", "strain", "displacement":
        assert_close(theirs.surface.values(name), wanted.surface.values(name), 1e-4)
    with pytest.raises(fp.InputError, match="unknown channel of eigenstrain 'hot'"):
        fp.PlasticCorrector({"heat": heat}, material, loads, eigenstrain={"hot": free})


@parallel
def test_a_life_under_a_preload_is_that_of_its_mean_stress(comm):
    strong, settings = fp.Material(2e5, 0.3, 900), fp.Fatigue(**SWT)
    pulls = [B(on={"x": 1}, pressure=-1, channel=name) for name in ("bolt", "duty")]
    elastic = fp.solve_elastic(box(comm), strong, [*rollers(), *pulls])
    loads = {"bolt": L.constant(300), "duty": L.cyclic(200, 2)}
    life = fp.PlasticCorrector(elastic, strong, loads).fatigue(settings).shortest
    sigma_f, b, epsilon_f, c = (SWT[key] for key in ("sigma_f", "b", "epsilon_f", "c"))
    curve = sigma_f**2 / 2e5 * (2 * life) ** (2 * b) + sigma_f * epsilon_f * (2 * life) ** (b + c)
    assert curve == pytest.approx(500 * 200 / 2e5, 1e-4)  # the planes read their curve from a table


@parallel
def test_a_collapse_names_each_channel(comm):
    material = fp.Material(2e5, 0.3, 100)
    loads = {"pull": L.constant(0.6), "shear": L([1])}
    corrector = fp.PlasticCorrector(
        sheared_and_pulled(comm, material, 50), material, loads, "reference"
    )
    with pytest.raises(fp.CollapseError, match="pull = 0.6, shear = 0.92") as caught:
        corrector.values("p")
    assert caught.value.load_factor["shear"] == pytest.approx(80 / np.sqrt(3) / 50, 5e-3)


@parallel
def test_channels_that_do_not_match_are_refused(comm):
    elastic, one = sheared_and_pulled(comm, STEEL), L([1])
    for loads, cause in [
        (one, "channel 'pull' has no history"),
        ({"pull": one}, "channel 'shear' has no history. There are: pull"),
        (dict.fromkeys(["pull", "shear", "heat"], one), "'heat' has a history, but no load"),
    ]:
        with pytest.raises(fp.InputError, match=cause):
            fp.PlasticCorrector(elastic, STEEL, loads)
    with pytest.raises(fp.InputError, match="ux on { x = 1 } needs a channel"):
        fp.solve_elastic(box(comm), STEEL, [B(on={"x": 1}, ux=1), B(temperature=1, channel="a")])
    with pytest.raises(fp.InputError, match="not the channels a, b"):
        fp.GaussianSurrogate(STEEL, {"a": one, "b": one})
