import numpy as np
from helpers import ROOT, cli

from fenicsplas.app.commands.info import describe_file


def test_a_geometry_with_a_picture_of_its_groups(tmp_path):
    printed = cli(
        "info", ROOT / "geometries" / "bracket.geo", "--picture", tmp_path / "a.png"
    ).stdout
    assert "Extent: x = [0, 60], y = [0, 50], z = [0, 24]" in printed
    assert "x = 0, y = [0, 50]" in next(line for line in printed.splitlines() if "wall" in line)
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_tables_and_volumes(tmp_path):
    (tmp_path / "load.csv").write_text("time,force\n0,1\n1,-3\n2,2\n")
    (tmp_path / "stress.csv").write_text("node,S11,S22,S12\n1,5,6,7\n2,5,6,7\n")
    np.save(tmp_path / "scan.npy", np.pad(np.zeros((4, 4, 4)), 3, constant_values=1))
    for name, words in {
        "load.csv": "2 reversals",
        "stress.csv": "S11, S22, S12",
        "scan.npy": "64 voxels",
    }.items():
        assert words in "\n".join(describe_file(tmp_path / name, {}, None))
