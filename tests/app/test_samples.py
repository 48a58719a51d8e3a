"""Other people's files, through the command line on two ranks and in this process on one."""

import pytest
from helpers import cli, run, summary_of

from fenicsplas.app.commands.info import describe_file

STEEL = '[material]\nname = "steel"\n'
IN_SI = "[material]\nE = 200e9\nnu = 0.3\nsigma_y = 100e6\nC = 40e9\nD = 400\n"
CYCLES = "[load]\namplitude = 1\ncycles = 2\n"


def conditions(*tables):
    return "".join(f"[[boundary]]\n{table}\n" for table in tables)


def clamped(place):
    return f"on = {place}\ndisplacement = [0, 0, 0]"


PARTS = {
    "meshes/beams.msh": STEEL + conditions(clamped("'fixed'"), "body_force = [3, 0, 0]"),
    "meshes/compact_tension.inp": f"model = 'plane_strain'\n{STEEL}"
    + conditions(
        "on = 'Symmetry'\nux = 0", "on = {x = 0, y = 0}\nuy = 0", "on = 'Hole'\nforce = [-150, 0]"
    ),
    "meshes/palkki.inp": STEEL
    + conditions(clamped("'SUPPORT'"), "on = 'LOAD'\nforce = [0, 0, -250]"),
    "meshes/joint.med": IN_SI
    + conditions(clamped("['FIXED1', 'FIXED2']"), "on = 'BODY2_TO_BODY1'\npressure = 150e6"),
    "meshes/plate.xdmf": f"model = 'plane_stress'\n{STEEL}"
    + conditions(
        "on = {x = 0}\nux = 0", "on = {y = 0}\nuy = 0", "on = {x = 4}\ntraction = [50, 0]"
    ),
    "cad/Welle.step": STEEL
    + conditions(clamped("{x = 'min'}"), "on = {x = 'max'}\nforce = [0, 1800, 0]"),
    "cad/part.step": STEEL
    + conditions(clamped("{face = 5}"), "on = {x = 'max'}\nforce = [0, 0, 12000]"),
    "tomography/porous_metal": f"voxel_size = 0.01\n{STEEL}[solver]\ndegree = 1\n",
}
pytestmark = pytest.mark.ranks


@pytest.mark.parametrize("name", PARTS)
def test_parts(samples, tmp_path, name):
    case = f"[geometry]\nfile = '{samples / name}'\n{PARTS[name]}{CYCLES}"
    one = run(tmp_path, case, *["load.amplitude=0.8"] * ("tomography" in name))
    changes = [
        "--set",
        "output.pictures=false",
        "--set",
        f"load.amplitude={one['case']['load']['amplitude']}",
    ]
    cli("run", "case.toml", "-o", "two", *changes, ranks=2, cwd=tmp_path)
    assert one["max"]["p"] > 0
    assert summary_of(tmp_path / "two")["max"]["p"] == pytest.approx(one["max"]["p"], 1e-4)
    assert name.partition("/")[2] in describe_file(samples / name, {}, None)[0]


@pytest.mark.parametrize(
    ("name", "load", "scale", "rows"),
    [
        ("notch_stress_fixed.vtk", "long_series.csv", 1e-8, 3537),
        ("stress_element_nodal.csv", "history_variable_amplitude.dat", 5, 80),
        ("stress_integration_point.csv", "long_series.csv", 2e-3, 108),
        ("weldPlate.rpt", "history_variable_amplitude.dat", 1, 640),
    ],
)
def test_stresses_under_measured_loads(samples, tmp_path, name, load, scale, rows):
    text = (
        f"{STEEL}[load]\nfile = '{samples / 'loads' / load}'\nscale = {scale}\n[output]\npictures "
        "= false\n"
    )
    (tmp_path / "case.toml").write_text(text)
    peaks = []
    for ranks in (1, 2):
        cli(
            "correct",
            samples / "stress" / name,
            "--case",
            "case.toml",
            "-o",
            "out",
            ranks=ranks,
            cwd=tmp_path,
        )
        summary = summary_of(tmp_path / "out")
        peaks.append(summary["max"]["p"])
    assert summary["points"] == rows
    assert peaks[0] == pytest.approx(peaks[1], 1e-9)
    assert peaks[0] > 0
