import tomllib

import numpy as np
import pytest
from helpers import cli, expected

import fenicsplas as fp
from fenicsplas.materials.calibration import uniaxial_stress
from fenicsplas.materials.records import read_record

KNOWN = fp.Material(195e3, 0.3, 240, 80, 9, (60e3, 4e3), (500, 25))
STRAIN = np.interp(
    np.arange(700), np.arange(0, 800, 100), [0, 0.004, -0.004, 0.01, -0.01, 0.03, -0.03, 0.02]
)
STRESS = uniaxial_stress(KNOWN, STRAIN)


def test_the_bar_follows_the_closed_form():
    p = np.linspace(0, 0.05, 20)
    stress = KNOWN.monotonic_stress(p)
    np.testing.assert_allclose(uniaxial_stress(KNOWN, p + stress / KNOWN.E), stress, 1e-10)


def test_known_constants_are_recovered():
    found = fp.fit_material([(STRAIN, STRESS)])
    for name, value in KNOWN.constants().items():
        assert getattr(found, name) == pytest.approx(value, 1e-4)


@pytest.mark.parametrize(
    "published",
    [
        fp.Material(179944.487, 0.3, 263.293, 82.045, 9.510, [16133.910], [115.476]),
        fp.Material(
            185115.047, 0.3, 255.416, 91.727, 9.595, [1761.991, 17430.519], [3.549, 157.279]
        ),
    ],
)
def test_real_tests_are_fitted_as_well_as_by_published_constants(samples, published):
    records = [read_record(path)[:2] for path in sorted(samples.glob("tests/*.csv"))]
    misfit = np.concatenate([uniaxial_stress(published, e) - s for e, s in records])
    found = fp.fit_material(records, back_stresses=len(published.C))
    assert found.fit_error <= np.sqrt(np.mean(misfit**2))


@pytest.mark.parametrize(
    ("factor", "unit"), [(1, "fraction"), (100, "percent"), (1e6, "microstrain")]
)
def test_the_unit_of_strain_is_recognised(tmp_path, factor, unit):
    np.savetxt(
        tmp_path / "a.csv",
        np.c_[STRESS, factor * STRAIN][:250],
        delimiter=";",
        header="Stress;Strain",
        comments="",
    )
    strain, _, found = read_record(tmp_path / "a.csv")
    assert found == unit
    np.testing.assert_allclose(strain, STRAIN[:250])


def test_a_doubtful_unit_is_asked_about(tmp_path):
    np.savetxt(tmp_path / "a.txt", np.c_[15 * STRAIN, STRESS])
    with pytest.raises(fp.InputError, match="--strain-unit"):
        read_record(tmp_path / "a.txt")


def test_the_command_prints_a_table_that_can_be_pasted(tmp_path):
    np.savetxt(tmp_path / "a.csv", np.c_[100 * STRAIN, STRESS], delimiter=",")
    printed = cli("fit", "a.csv", cwd=tmp_path).stdout
    assert pytest.approx(KNOWN.C, 1e-3) == fp.Material(**tomllib.loads(printed)["material"]).C
    assert "Residual" in printed
    assert (tmp_path / "fit.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("row", expected("fkm_neuber.csv"))
def test_worked_examples_of_the_fkm_guideline(row):
    three_mu, K, n, elastic = (float(row[key]) for key in ("E", "K", "n", "elastic"))
    first = row["branch"] == "first loading"
    curve = "monotonic" if first else "cyclic"
    material = fp.Material.from_ramberg_osgood(three_mu * 2.6 / 3, 0.3, K, n, curve=curve)
    load = fp.Load([0, 1]) if first else fp.Load.cyclic(0.5, 200, steps_per_cycle=4)
    state = fp.correct(elastic, material, load, [0, 1] if first else [-2, -4])
    assert material.fit_error < 0.005
    assert elastic * np.diff(state.s)[0] == pytest.approx(float(row["stress"]), 0.005)
    assert elastic * np.diff(state.e)[0] / three_mu == pytest.approx(float(row["strain"]), 0.005)


def test_an_extensometer_that_was_not_zeroed():
    with pytest.warns(fp.FenicsplasWarning, match="offset"):
        found = fp.fit_material([(STRAIN + 0.001, STRESS)])
    assert (found.sigma_y, found.E) == pytest.approx((KNOWN.sigma_y, KNOWN.E), 1e-3)


def test_a_sharp_first_yield_gives_a_material_that_softens_within_bounds():
    smooth = uniaxial_stress(fp.Material(2e5, 0.3, 250, C=9e4, D=400), STRAIN)
    stress = np.where(np.arange(700) <= 100, np.minimum(2e5 * STRAIN, 480), smooth)
    found = fp.fit_material([(STRAIN, stress)])
    assert found.fit_error < 0.7 * np.sqrt(np.mean((stress - smooth) ** 2))
    assert np.min(found.Q) < -100
