"""`curve`, `scatter` and `fit`, and what a case file says of fatigue."""

import csv
import tomllib

import numpy as np
import pytest
from helpers import SMALL_CASE, SWT, cli, run

import fenicsplas as fp

FATIGUE = "[fatigue]\n" + "".join(f"{key} = {value}\n" for key, value in SWT.items())
POROUS = """geometry = { specimen = "porous", pores = 2, pore_radius = 0.5, refinement = 0.5 }
material = { family = "cast_aluminium", tensile_strength = 300 }
load = { amplitude = 1, cycles = 2 }
fatigue = { roughness = 20 }
"""


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_fit_recovers_a_strain_life_curve(tmp_path):
    reversals = np.array([1e3, 1e4, 1e5, 1e6])
    stress = 900 * reversals**-0.1
    strain = stress / 2e5 + 0.3 * reversals**-0.5
    rows = "".join(
        f"{100 * e};{s};{n}\n" for e, s, n in zip(strain, stress, reversals, strict=True)
    )
    (tmp_path / "t.csv").write_text(
        f"strain amplitude [%];stress amplitude [MPa];reversals\n{rows}"
    )
    printed = cli("fit", "t.csv", "--young", "2e5", cwd=tmp_path).stdout
    assert tomllib.loads(printed)["fatigue"] == pytest.approx(SWT)
    assert (tmp_path / "fit.png").exists()
    assert fp.fit_life(strain, stress, reversals / 2, 2e5).c == pytest.approx(-0.5)


@pytest.mark.parametrize(
    "table",
    [
        "range;mean;cycles\n3;0,5;1000\n4;0;10\n",
        "Amplitude [kN]\tCount\tMean\r\n1.5\t1e3\t.5\r\n2\t10\t0\r\n",
    ],
)
def test_a_spectrum_by_lists_by_a_file_and_by_events(tmp_path, table):
    (tmp_path / "s.csv").write_text(table)
    events = "[{amplitude=1.5,mean=0.5,cycles=1000},{values=[2,-2],repeat=10}]"
    lives = [
        run(tmp_path, SMALL_CASE + FATIGUE, *changes, "load.repeat=2")["fatigue"]["life"]
        for changes in (
            ["load.amplitudes=[1.5,2]", "load.counts=[1000,10]", "load.means=[0.5,0]"],
            ["load.spectrum=s.csv"],
            [f"load.events={events}"],
        )
    ]
    assert lives == pytest.approx([lives[0]] * 3, 1e-6)


def test_a_bare_spectrum_is_not_taken_for_a_history_in_silence(tmp_path):
    (tmp_path / "s.txt").write_text("100 5000\n150 800\n200 50\n250 2\n")
    with pytest.warns(fp.FenicsplasWarning, match="looks like amplitudes and counts"):
        fp.Load.read(tmp_path / "s.txt")


def test_a_case_with_a_criterion_alone(tmp_path):
    criterion = '[fatigue]\ncriterion = "crossland"\nfatigue_limit = 100\ntorsion_limit = 62\n'
    summary = run(tmp_path, SMALL_CASE + criterion, "load.amplitude=0.5", "output.pictures=true")
    assert summary["fatigue"]["safety_factor"] == summary["hot_spots"][0]["safety_factor"]
    assert summary["fatigue"]["safety_factor"] == pytest.approx(1.9, 0.1)
    assert "life" not in summary["max"]
    assert "infinite life" in (tmp_path / "out" / "report.html").read_text()


def test_the_curve_passes_through_the_design_point(tmp_path):
    fatigue = run(tmp_path, f"{SMALL_CASE}{FATIGUE}design_life = 1e6\n")["fatigue"]
    cli(
        "curve",
        "case.toml",
        "--factor",
        1,
        "--factor",
        fatigue["load_factor"],
        "-o",
        "c",
        cwd=tmp_path,
    )
    lives = [float(row["life"]) for row in rows_of(tmp_path / "c" / "curve.csv")]
    assert lives == pytest.approx([fatigue["life"], 1e6], 0.01)
    assert (tmp_path / "c" / "curve.png").exists()


def test_pores_are_ranked_and_estimates_are_marked(tmp_path):
    pores = [[-1.5, 0, 0, 0.4], [0, 1.35, 0, 0.5], [2, 0, 1.9, 0.3]]
    summary = run(tmp_path, POROUS, f"geometry.pores={pores}", "geometry.refinement=0.8")
    rows = [
        {k: float(v) for k, v in row.items()} for row in rows_of(tmp_path / "out" / "pores.csv")
    ]
    assert [row["life"] for row in rows] == sorted(row["life"] for row in rows)
    assert rows[0]["life"] == summary["fatigue"]["life"] < rows[-1]["life"]
    deep, near, opened = sorted(rows, key=lambda row: row["x"])
    assert (deep["x"], deep["diameter"], deep["sqrt_area"]) == pytest.approx(
        (-1.5, 0.8, 0.709), 0.01
    )
    assert (deep["ligament"], near["ligament"], opened["ligament"]) == pytest.approx(
        (1.6, 0.15, 0), abs=0.03
    )
    assert summary["fatigue"]["estimated"] == list(SWT)
    assert "rests on estimates" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.ranks
def test_a_scatter_resumes_on_other_ranks_but_not_for_another_case(tmp_path):
    (tmp_path / "case.toml").write_text(POROUS)

    def scatter(count, *more, ranks=1):
        cli("scatter", "case.toml", "-n", count, "-o", "s", *more, cwd=tmp_path, ranks=ranks)
        lives = [float(row["life"]) for row in rows_of(tmp_path / "s" / "scatter.csv")]
        return lives, (tmp_path / "s" / "seed_0" / "summary.json").stat().st_mtime_ns

    (two, made), (three, kept) = scatter(2), scatter(3, ranks=2)
    assert (three[:2], kept, len(set(three))) == (two, made, 3)
    assert three[2] == pytest.approx(
        run(tmp_path, POROUS, "geometry.seed=2")["fatigue"]["life"], 1e-5
    )
    assert scatter(2, "--set", "load.amplitude=1.2")[0][0] < two[0]


def test_an_unknown_first_column_of_a_spectrum_may_be_its_mean(tmp_path):
    from fenicsplas.io.tables.spectrum import extract_spectrum
    from fenicsplas.io.tables.table import read_table

    (tmp_path / "a.csv").write_text(",amplitude,cycles,block\n0,1.5,10,1\n1,1,100,2\n")
    assert extract_spectrum(read_table(tmp_path / "a.csv"))[2].tolist() == [0, 0]
    for text in (
        "Sm,amplitude,cycles\n0.5,1.5,10\n0.7,1,100\n",
        "amplitude,Sm,cycles\n1.5,0,10\n1,1,100\n",
    ):
        (tmp_path / "a.csv").write_text(text)
        with pytest.raises(fp.InputError, match="is 'Sm' the mean"):
            extract_spectrum(read_table(tmp_path / "a.csv"))
