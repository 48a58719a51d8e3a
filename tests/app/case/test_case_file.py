import contextlib

import pytest
from helpers import damaged
from hypothesis import given, settings

import fenicsplas as fp
from fenicsplas.app.case.case_file import read_case

CASE = """[geometry]
file = "bar.msh"
[material]
E = 110e3
nu = 0.34
sigma_y = 300
[[boundary]]
on = { x = 0 }
displacement = [0, 0, 0]
[load]
peak = 1.0
"""


@pytest.fixture
def path(tmp_path):
    (tmp_path / "case.toml").write_text(CASE)
    return tmp_path / "case.toml"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_it(path, encoding):
    plain = read_case(path)
    path.write_bytes(CASE.replace("\n", "\r\n").encode(encoding))
    assert read_case(path) == plain
    assert plain.geometry.file == path.parent / "bar.msh"


def test_changes_from_the_command_line(path):
    changes = [
        "load.amplitude=0.5",
        "load.cycles=3",
        "boundary.0.on=left",
        "output.fields=[p, stress]",
    ]
    case = read_case(path, changes)
    assert case.load.build().peak == 0.5
    assert (case.boundary[0].on, case.output.fields) == ("left", ["p", "stress"])


def test_handbook_constants(path):
    path.write_text(CASE.replace("sigma_y = 300", "K = 900\nn = 0.15"))
    assert read_case(path).build_material().cyclic_stress(0.002) == pytest.approx(
        900 * 0.002**0.15, 0.005
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sigma_y", "sigmay", "material: unknown key 'sigmay'. Did you mean 'sigma_y'"),
        ("[load]", "[laod]", "Did you mean 'load'"),
        ("file", "flie", "geometry: unknown key 'flie'. Did you mean 'file'"),
        ("0.34", "0.6", "material: nu must lie"),
        ("0.34", "0,34", "line 5.*decimal point"),
        ("110e3", '"110 GPa"', "material.E: must be a number"),
        ("peak = 1.0", "", "load: is empty"),
        ("peak = 1.0", "peak = 1.0\ncycles = 3", "cycles does not go with peak"),
        ("peak = 1.0", "peak = nan", "load.peak: .*finite"),
        ("displacement = [0, 0, 0]", "", "boundary.0: sets nothing"),
        ("[[boundary]]", "[boundary]", "double brackets"),
        ('file = "bar.msh"', 'specimen = "porous"\nseed = -1', "geometry.seed: must be greater"),
        ("[geometry]", "format = 2\n[geometry]", "newer fenicsplas"),
    ],
)
def test_a_mistake_is_named_with_its_place(path, old, new, message):
    path.write_text(CASE.replace(old, new))
    with pytest.raises(fp.InputError, match=f"case.toml: .*{message}"):
        read_case(path)


@settings(max_examples=300)
@given(damaged(CASE.encode()))
def test_a_damaged_case_gives_a_case_or_our_error(path, data):
    path.write_bytes(data)
    with contextlib.suppress(fp.InputError):
        assert read_case(path).filled_in()["format"] == 1
