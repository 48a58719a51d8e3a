"""Channels in a case file, for `run` and for `correct`."""

import csv

import numpy as np
import pytest
from helpers import STEEL, cli, run, series_of, summary_of

import fenicsplas as fp

LOADS = """material = { name = "steel", alpha = 1e-5 }
[loads.bend]
file = "history.csv"
column = "M"
repeat = 2
[loads."<b>twist"]
file = "history.csv"
column = "T"
repeat = 2
"""
CASE = f"""geometry = {{ specimen = "notched", refinement = 0.5 }}
solver = {{ degree = 1, method = "equilibrated", max_imbalance = 0.005 }}
output = {{ steps = "peaks", probes = [[0, 6, 0]] }}
boundary = [
    {{ on = "left", displacement = [0, 0, 0] }},
    {{ on = "right", moment = [0, 0, 9e3], channel = "bend" }},
    {{ on = "right", moment = [4e3, 0, 0], channel = "<b>twist" }},
    {{ on = "body", temperature = 10, channel = "heat" }},
]
{LOADS}[loads.heat]
constant = 1
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "history.csv").write_text("time,M,T\n0,1,0\n1,0,1\n3,-1,0\n4,0,-1\n")
    return tmp_path


def rows_of(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_case_with_channels_from_the_columns_of_one_file(folder):
    summary = run(folder, CASE, "output.pictures=true")
    assert summary["load_factor"] == {"bend": 0, "<b>twist": -1, "heat": 1}
    assert summary["max"]["delta_p"] > 1e-4
    assert summary["imbalance"] <= 0.005
    assert any("no constant depends on it" in note for note in summary["notes"])
    load, reaction = (one for one in summary["resultants"] if one["channel"] == "bend")
    assert (load["area"], *load["moment"]) == pytest.approx([80, 0, 0, 9e3], abs=1e-6)
    assert reaction["moment"] == pytest.approx([0, 0, -9e3], abs=1e-3)
    times = [time for time, _ in series_of(folder / "out" / "results.xdmf")[2]]
    assert (times[:4], len(times)) == ([0, 1, 3, 4], 8)
    assert [float(row["load_factor_bend"]) for row in rows_of(folder / "out" / "probes.csv")] == [
        1,
        0,
        -1,
        0,
    ] * 2
    report = (folder / "out" / "report.html").read_text()
    assert "&lt;b&gt;twist" in report
    assert "<b>twist" not in report
    assert summary["pictures_missing"] == []


@pytest.mark.ranks
def test_one_and_three_ranks_agree(folder):
    (folder / "case.toml").write_text(CASE)
    found = []
    for ranks in 1, 3:
        done = cli("run", "case.toml", "--set", "output.pictures=false", ranks=ranks, cwd=folder)
        found.append(summary_of(folder / "out" / "case")["surface"]["max"]["p"])
    assert found[1] == pytest.approx(found[0], 2e-3)
    assert "At bend = 1, moment on 'right': area 80, moment (0, 0, 9000)." in done.stdout


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("boundary.3.channel=hot", "channel 'hot' has no history"),
        ("loads.spare.constant=1", "'spare' has a history, but no load"),
        ("load.peak=1", r"either \[load\], or one"),
        ("loads.heat.peak=1", "loads: the channels must span the same time"),
        ("loads.bend.column=F", "loads.bend: .*'F'"),
        ("material={name='steel'}", "needs alpha"),
        ("surrogate.samples=20", "not the channels bend, <b>twist, heat"),
        ("neural={}", r"\[neural\] takes one load factor"),
    ],
)
def test_bad_channels_are_refused(folder, change, cause):
    with pytest.raises(fp.InputError, match=cause):
        run(folder, CASE, change)


def test_correct_takes_a_stress_for_each_channel(folder):
    head = "node,S11,S22,S33,S12,S13,S23\n"
    (folder / "bend.csv").write_text(f"{head}1,250,0,0,0,0,0\n2,0,0,0,0,0,0\n3,50,0,0,0,0,0\n")
    (folder / "twist.csv").write_text(f"{head}1,0,0,0,0,0,0\n2,250,0,0,0,0,0\n3,0,0,0,20,0,0\n")
    tables = '[stresses.bend]\nfile = "bend.csv"\n[stresses."<b>twist"]\nfile = "twist.csv"\n'
    (folder / "case.toml").write_text(f"output.pictures = false\n{LOADS}{tables}")
    cli("correct", "--case", "case.toml", "-o", "out", cwd=folder)
    rows = rows_of(folder / "out" / "results.csv")
    wanted = [fp.correct(250, STEEL, fp.Load(f * 2)).p for f in ([1, 0, -1, 0], [0, 1, 0, -1])]
    np.testing.assert_allclose([float(row["p"]) for row in rows], [*wanted, 0], 0.08)
    assert float(rows[2]["elastic_von_mises"]) == pytest.approx(50)

    (folder / "twist.csv").write_text(f"{head}1,0,0,0,0,0,0\n2,250,0,0,0,0,0\n4,0,0,0,20,0,0\n")
    assert (
        "is not on the points of bend"
        in cli("correct", "--case", "case.toml", cwd=folder, code=2).stderr
    )
