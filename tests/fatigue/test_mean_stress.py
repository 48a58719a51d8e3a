"""Lives under mean loads, against incremental plasticity and the textbook's notch method."""

import numpy as np
import pytest
from helpers import HANDBOOK, bar, strain_life

import fenicsplas as fp
from benchmarks.lives import CURVE, MEAN_LOADS, over_the_reference, textbook_life, thin_plate
from fenicsplas.app.commands.correct import correct_file


@pytest.mark.filterwarnings("ignore:plasticity is not conf", "ignore:forces with a mean")
@pytest.mark.parametrize("nominal", MEAN_LOADS)
def test_neubers_life_is_near_the_reference_under_a_mean_load(nominal):
    assert all(0.72 < ratio < 1.28 for ratio in over_the_reference(nominal, "neuber"))


def life_of_a_row(folder, material, values, repeat, model="swt"):
    (folder / "root.csv").write_text("S11,S22,S33,S12,S13,S23\n3.06,0,0,0,0,0\n")
    curve = ", ".join(f"{key} = {value}" for key, value in CURVE.items())
    (folder / "case.toml").write_text(
        f"material = {{ {material} }}\nload = {{ values = {list(values)}, repeat = {repeat} }}\n"
        f"fatigue = {{ model = '{model}', {curve} }}\noutput.pictures = false\n"
    )
    summary = correct_file(
        folder / "root.csv",
        folder / "case.toml",
        folder / "out",
        [],
        field=None,
        step=None,
        components=None,
        decimal=None,
    ).as_dict()
    assert summary["warnings"] == []
    return summary["fatigue"]["life"]


@pytest.mark.parametrize("model", ["swt", "morrow"])
@pytest.mark.parametrize("nominal", [*MEAN_LOADS, (130, 0)])
def test_a_uniaxial_row_has_the_textbooks_life_for_any_repeats(tmp_path, nominal, model):
    handbook = "E = 206e3, nu = 0.3, K = 1184, n = 0.187"
    few, many = (life_of_a_row(tmp_path, handbook, nominal, n, model) for n in (2, 200))
    wanted = textbook_life(*3.06 * np.array(nominal), model)
    assert few == pytest.approx(wanted, 0.01)
    assert many == pytest.approx(few, 1e-5)


def test_a_row_shows_the_residual_stress_of_a_compressive_overload(tmp_path):
    found = life_of_a_row(
        tmp_path, "E = 200e3, nu = 0.3, sigma_y = 350, C = 4000", MEAN_LOADS[3], 2
    )
    # By hand: the overload leaves -385.9, and the range of 581.4 is elastic, so it ends in tension.
    top = -(343.137 + np.sqrt(343.137**2 + 4 * 918**2 / 51)) / 2
    wanted = strain_life((top + 581.4) * 290.7 / 200e3, "swt", 200e3, **CURVE)
    assert found == pytest.approx(wanted, 1e-3)


def test_a_handbook_material_keeps_its_mean_stress_on_a_mesh():
    lives = []
    for repeats in (2, 40):
        load = fp.Load([130, 0]).repeat(repeats)
        corrector = fp.PlasticCorrector(thin_plate(HANDBOOK), HANDBOOK, load, "equilibrated")
        lives.append(corrector.fatigue(fp.Fatigue(**CURVE)).shortest)
    assert lives[1] == pytest.approx(lives[0], 0.01)


@pytest.mark.parallel
@pytest.mark.filterwarnings("ignore:plasticity is not conf")
@pytest.mark.parametrize("method", ["neuber", "reference"])
@pytest.mark.parametrize(("repeats", "state"), [(2, "is still relaxing"), (60, "has relaxed")])
def test_a_mean_that_chaboche_relaxes_is_reported(comm, method, repeats, state):
    material = fp.Material(200e3, 0.3, 200, C=80e3, D=400)
    load = fp.Load([4, 1]).repeat(repeats)
    corrector = fp.PlasticCorrector(bar(comm, material, ux=1e-3), material, load, method)
    with pytest.warns(fp.FenicsplasWarning, match=f"mean stress .* {state}"):
        corrector.fatigue(fp.Fatigue(**CURVE))


@pytest.mark.parallel
def test_a_mean_that_has_shaken_down_is_not(comm):
    material, load = fp.Material(200e3, 0.3, 200, C=80e3, D=400), fp.Load([3, 4]).repeat(3)
    corrector = fp.PlasticCorrector(bar(comm, material, ux=1e-3), material, load, "reference")
    assert corrector.fatigue(fp.Fatigue(**CURVE)).unit == "cycles"


@pytest.mark.parametrize(("stress", "share"), [(1.5 * HANDBOOK.sigma_y, 0), (230, 1)])
@pytest.mark.parametrize("method", ["neuber", "equilibrated"])
def test_barely_passing_the_nominal_yield_is_no_yielding(tmp_path, method, stress, share):
    from helpers import FIXTURES, run

    case = f"geometry.file = '{FIXTURES / 'format1' / 'bar.inp'}'\nsolver.method = '{method}'\n"
    case += "material = { E = 206e3, nu = 0.3, K = 1184, n = 0.187 }\n"
    case += f"load = {{ amplitude = {stress}, cycles = 20 }}\n"
    case += "boundary = [{ on = { x = 0 }, ux = 0 }, { on = { y = 0 }, uy = 0 }, "
    case += "{ on = { z = 0 }, uz = 0 }, { on = { x = 1 }, pressure = -1 }]\n"
    summary = run(tmp_path, case)
    assert summary["max"]["p"] > 0
    assert summary["yielded_share"] == pytest.approx(share)
    assert len(summary["warnings"]) == share * (method == "neuber")
    assert share or summary.get("linear_solves", 0) <= 1
