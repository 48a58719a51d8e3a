"""Taylor's length, the loop's area, the weakest link over a surface, and slips of units."""

import numpy as np
import pytest
from helpers import HANDBOOK, SMALL_CASE, SWT, bar, box, rollers, run, step_file, strain_life

import fenicsplas as fp

B = fp.Boundary
STRONG = fp.Material(200e3, 0.3, 5e4)
SLIT = """SetFactory("OpenCASCADE");
// Half or a quarter of a wide plate with a slit of half length 1, whose tip has a radius of 1e-4.
DefineConstant[ bottom = 0 ];
Rectangle(1) = {0, bottom, 0, 20, 20 - bottom};
Rectangle(2) = {0, -1e-4, 0, 1 - 1e-4, 2e-4}; Disk(3) = {1 - 1e-4, 0, 0, 1e-4};
BooleanDifference(4) = { Surface{1}; Delete; }{ Surface{2, 3}; Delete; };
Field[1] = MathEval; Field[1].F = "3e-5 + 0.25 * sqrt((x - 1)^2 + y^2)";
Background Field = 1; Mesh.MeshSizeExtendFromBoundary = 0;
"""


def cycled_slit(comm, folder, plane):
    """A slit with K = 20 sqrt(pi), so that its effective stress is 200 for L = 0.01."""
    bottom = 0 if plane == "plane_stress" else -20
    if comm.rank == 0:
        (folder / "slit.geo").write_text(SLIT)
    part = fp.create_part(folder / "slit.geo", parameters={"bottom": bottom})
    pulled = [*rollers("x"), B(on={"y": bottom}, uy=0), B(on={"y": 20}, pressure=-20)]
    elastic = fp.solve_elastic(part, STRONG, pulled, model=plane)
    return fp.PlasticCorrector(elastic, STRONG, fp.Load.cyclic(1, 2))


def over_a_smooth_bar(corrector, comm, **settings):
    """Return a slit's effective stress by each method, and its life, over those of a bar at 200."""
    smooth = fp.PlasticCorrector(bar(comm, STRONG, pressure=-200), STRONG, corrector.load)
    factors = np.geomspace(0.8, 1 / 0.8**2, 7)
    curve = smooth.life_curve(fp.Fatigue(**SWT, **settings), factors)
    lives = []
    for method in ("point", "volume"):
        taylor = fp.Fatigue(**SWT, **settings, taylor_length=0.01, taylor_method=method)
        lives.append(corrector.fatigue(taylor).shortest_averaged)
    stresses = np.exp(np.interp(-np.log(lives), -np.log(curve), np.log(factors)))
    return stresses, np.array(lives) / curve[2]


@pytest.mark.parallel
@pytest.mark.parametrize("plane", ["plane_stress", "plane_strain"])
def test_taylors_length_gives_a_crack_its_threshold(comm, shared, plane):
    """By the definition of L, the effective stress is K / sqrt(pi L)."""
    corrector = cycled_slit(comm, shared, plane)
    wanted = 20 * np.sqrt(1 / 0.01)
    for model, power in (("swt", 2), ("morrow", 1)):
        low, high = (
            strain_life((k * wanted) ** power / 200e3, model, 200e3, **SWT) for k in (1.04, 0.98)
        )
        for method in ("point", "volume"):
            settings = fp.Fatigue(model=model, **SWT, taylor_length=0.01, taylor_method=method)
            life = corrector.fatigue(settings)
            assert low < life.shortest_averaged < high


@pytest.mark.parametrize(
    ("plane", "fatemi_socie", "brown_miller"),
    [("plane_stress", [1.06, 1.12], [0.95, 1.06]), ("plane_strain", [1.27, 1.17], [1.27, 1.15])],
)
def test_taylors_length_at_a_crack_with_the_shear_models(
    comm, shared, plane, fatemi_socie, brown_miller
):
    corrector = cycled_slit(comm, shared, plane)
    stresses, _ = over_a_smooth_bar(corrector, comm, model="fatemi_socie", yield_strength=400)
    assert stresses == pytest.approx(fatemi_socie, abs=0.015)
    with pytest.warns(fp.FenicsplasWarning, match="brown_miller with taylor_length can give too"):
        stresses, _ = over_a_smooth_bar(corrector, comm, model="brown_miller")
    assert stresses == pytest.approx(brown_miller, abs=0.015)


@pytest.mark.parametrize(("S", "too_long"), [(0.3, 1.4), (1, 3.9)])
def test_brown_miller_warns_that_taylors_life_can_be_too_long(comm, shared, S, too_long):
    corrector = cycled_slit(comm, shared, "plane_stress")
    with pytest.warns(fp.FenicsplasWarning, match="brown_miller with taylor_length"):
        _, lives = over_a_smooth_bar(corrector, comm, model="brown_miller", S=S)
    assert lives[0] == pytest.approx(too_long, rel=0.1)


def test_fatemi_socie_reads_a_twisted_shaft_at_half_of_taylors_length(shared):
    radius, length, L, surface_stress = 3, 4, 1.2, 200
    metal = fp.Material(200e3, 0.3, 500)
    path = step_file(
        shared / "rod.step", lambda occ: occ.addCylinder(0, 0, 0, length, 0, 0, radius)
    )
    angle = np.degrees(surface_stress / metal.mu * length / radius)
    twisted = [
        B(on={"x": 0}, displacement=[0, 0, 0]),
        B(on={"x": length}, rotation={"axis": "x", "angle": angle}),
    ]
    elastic = fp.solve_elastic(fp.create_part(path, mesh_size=1), metal, twisted)
    shear = {"tau_f": 520, "b0": -0.1, "gamma_f": 0.5, "c0": -0.5}
    settings = fp.Fatigue(model="fatemi_socie", **shear, k=0, taylor_length=L)
    life = fp.PlasticCorrector(elastic, metal, fp.Load.cyclic(1, 2)).fatigue(settings)

    def amplitude(cycles):
        return 520 * (2 * cycles) ** -0.1 + metal.mu * 0.5 * (2 * cycles) ** -0.5

    at_depth = surface_stress * (1 - L / 2 / radius)
    assert amplitude(life.shortest) == pytest.approx(surface_stress, rel=0.01)
    assert amplitude(life.shortest_averaged) == pytest.approx(at_depth, rel=0.01)


@pytest.mark.parallel
@pytest.mark.parametrize("method", ["point", "volume"])
def test_taylors_length_in_a_bent_solid_and_in_a_uniform_one(comm, method):
    def bend(x):
        x, y, z = x
        return 300 / 200e3 * np.array([x * y, -(x**2 + 0.3 * (y**2 - z**2)) / 2, -0.3 * y * z])

    settings = fp.Fatigue(**SWT, taylor_length=0.3, taylor_method=method)
    domain, load = box(comm, (8, 6, 8), (2, 1, 2), "hexahedron"), fp.Load.cyclic(1, 2)
    ends = [B(on={"x": end}, displacement=bend) for end in (0, 2)]
    bent = fp.PlasticCorrector(fp.solve_elastic(domain, STRONG, ends, degree=2), STRONG, load)
    depth = 0.3 / 2 if method == "point" else 3 / 8 * 1.54 * 0.3
    wanted = strain_life((300 * (1 - depth)) ** 2 / 200e3, "swt", 200e3, **SWT)
    assert 0.8 < bent.fatigue(settings).shortest_averaged / wanted < 1.02  # edges look in aslant

    biaxial = [*rollers(), B(on={"x": 2}, pressure=-300), B(on={"y": 1}, pressure=-300)]
    uniform = fp.PlasticCorrector(fp.solve_elastic(domain, STRONG, biaxial), STRONG, load)
    life = uniform.fatigue(settings)
    assert life.shortest_averaged == pytest.approx(life.shortest)


@pytest.mark.parallel
def test_cells_larger_than_the_distance_lengthen_no_life(comm):
    bent = [B(on={"x": 0}, displacement=[0, 0, 0]), B(on={"x": 1}, force=[0, 50, 0])]
    elastic = fp.solve_elastic(box(comm), STRONG, bent, degree=2)
    corrector = fp.PlasticCorrector(elastic, STRONG, fp.Load.cyclic(1, 2))
    with pytest.warns(fp.FenicsplasWarning, match="too large for the volume method"):
        lives = [corrector.fatigue(fp.Fatigue(**SWT, taylor_length=1e-4, taylor_method="volume"))]
    for key in ("taylor_length", "critical_distance"):
        lives.append(corrector.fatigue(fp.Fatigue(**SWT, **{key: 1e-4})))
    assert [life.shortest_averaged for life in lives] == pytest.approx(
        [lives[0].shortest] * 3, 0.01
    )


@pytest.mark.parametrize("hardening", ["masing", "chaboche"])
def test_the_loops_area_gives_morrows_life(comm, hardening):
    n, plastic = 0.09 / 0.5, 2e-3
    K, curve = 950 / 0.3**n, {"w_f": 4 * 950 * 0.3 * (1 - n) / (1 + n), "d": -0.59}
    material = fp.Material.from_ramberg_osgood(206e3, 0.3, K, n, hardening=hardening)
    elastic = bar(comm, material, ux=plastic + K * plastic**n / 206e3)
    corrector = fp.PlasticCorrector(elastic, material, fp.Load.cyclic(1, 9, 0, 4), "reference")
    area = corrector.fatigue(fp.Fatigue(model="dissipation", energy="loop_area", **curve))
    work = corrector.cloud.mean(corrector.values("plastic_work"))
    assert area.shortest == pytest.approx((work / curve["w_f"]) ** (-1 / 0.59) / 2, 1e-4)
    if hardening == "masing":
        assert area.shortest == pytest.approx(11_250, 0.01)
        unstated = corrector.fatigue(fp.Fatigue(model="dissipation", **curve))
        assert unstated.shortest == pytest.approx(area.shortest, 1e-4)
    else:
        with pytest.warns(fp.FenicsplasWarning, match='7.% of the loop.*"loop_area"'):
            corrector.fatigue(fp.Fatigue(model="dissipation", **curve))


@pytest.mark.parallel
def test_an_eighth_with_its_symmetry_factor_is_the_whole_bar(comm):
    """The whole bar is 4 by 2 by 2, with 32 of free surface. Its ends are held."""
    elastic = bar(comm, STRONG, (2, 1, 1), ux=2 * 400 / 200e3)
    corrector = fp.PlasticCorrector(elastic, STRONG, fp.Load.cyclic(1, 2))
    life = strain_life(400**2 / 200e3, "swt", 200e3, **SWT)
    for references, links in (
        ({"reference_area": 5}, 32 / 5),
        ({"reference_volume": 3}, 16 / 3),
        ({"reference_area": 5, "reference_volume": 3}, 32 / 5 + 16 / 3),
    ):
        settings = fp.Fatigue(**SWT, weibull_modulus=2.5, symmetry_factor=8, **references)
        assert corrector.fatigue(settings).characteristic_life == pytest.approx(life / links**0.4)


HANDBOOK_CASE = SMALL_CASE.replace('name = "steel"', "E = 206e3\nnu = 0.3\nK = 1320\nn = 0.15") + (
    "[fatigue]\nsigma_f = 1200\nb = -0.087\nepsilon_f = 0.525\nc = -0.58\n"
    "[[boundary]]\non = 'left'\ndisplacement = [0, 0, 0]\n"
    "[[boundary]]\non = 'right'\nforce = [5000, 0, 0]\n"
)


@pytest.mark.parametrize(
    ("changes", "doubt"),
    [
        ([], None),
        (["fatigue.sigma_f=1200e6"], "sigma_f / E"),
        (["fatigue.sigma_f=1.2"], "sigma_f / E"),
        (["fatigue.epsilon_f=52.5"], "in percent"),
        (["fatigue.b=-0.58", "fatigue.c=-0.087"], "swapped"),
        (["fatigue.b=-8.7", "fatigue.c=-58"], "steeper than in any metal"),
        (["material.E=206e9"], "K and E in one unit"),
        (["material.E=2060"], "K and E in one unit"),
        (["material.E=206e9", "material.K=1320e6", "fatigue.sigma_f=1200e6"], "system of units"),
        (["boundary.1.force=[5, 0, 0]"], "system of units"),
    ],
)
def test_slips_of_units_are_doubted(tmp_path, changes, doubt):
    warnings = [w for w in run(tmp_path, HANDBOOK_CASE, *changes)["warnings"] if "mesh" not in w]
    assert any(doubt in warning for warning in warnings) if doubt else warnings == []


def test_a_modulus_in_gigapascals_is_refused():
    with pytest.raises(fp.InputError, match="K = 1320 is not below E = 206"):
        fp.Material.from_ramberg_osgood(206, 0.3, 1320, 0.15)


@pytest.mark.parallel
def test_python_users_get_the_same_doubts(comm):
    corrector = fp.PlasticCorrector(bar(comm, HANDBOOK, ux=5e-4), HANDBOOK, fp.Load.cyclic(1, 2))
    with pytest.warns(fp.FenicsplasWarning, match="sigma_f / E"):
        corrector.fatigue(fp.Fatigue(**SWT | {"sigma_f": 9e8}))


@pytest.mark.parallel
def test_the_point_method_reads_nothing_beyond_a_thin_ligament():
    near_the_surface = fp.PorousSpecimen(pores=[[0, 0, 1.4, 0.5]], refinement=0.7)
    steel = fp.Material.named("steel")
    corrector = fp.PlasticCorrector(
        fp.solve_specimen(near_the_surface, steel), steel, fp.Load.cyclic(0.3, 2)
    )
    with pytest.warns(fp.FenicsplasWarning, match="thinner than half"):
        life = corrector.fatigue(fp.Fatigue(**SWT, taylor_length=0.8))
    assert life.shortest_averaged == pytest.approx(life.shortest, 1e-3)
