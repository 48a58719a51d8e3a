"""Decks that CalculiX and fenicsplas both run."""

import itertools
import shutil
import subprocess
import tomllib

import numpy as np
import pytest
from helpers import series_of
from made_decks import MATERIAL, SUPPORTS, pressure, ring, step
from scipy.spatial import KDTree

import fenicsplas as fp
from fenicsplas.app.case.case_file import read_case
from fenicsplas.app.commands import init


def heated(x):
    rows = (f"{n}, {20 + 60 * (np.hypot(a, b) - 1):.6f}\n" for n, (a, b, _) in enumerate(x, 1))
    return "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNall, 20\n" + step(
        pressure(55) + "*TEMPERATURE\n" + "".join(rows), 0.025
    )


DECKS = {
    "tetrahedra": (ring("C3D10"), lambda x: SUPPORTS + step(pressure(85))),
    "hexahedra with wedges": (
        ring("C3D20", "C3D15", cells=(8, 8, 1)),
        lambda x: SUPPORTS + "Top, 3\n" + step(pressure(85)),
    ),
    "axisymmetry": (
        ring("CAX8", cells=(6, 3, 1)),
        lambda x: "*BOUNDARY\nY0, 2\n" + step(pressure(80) + "*BOUNDARY\nX0, 2, 2, 3e-4\n"),
    ),
    "pressure with heat": (ring("C3D20"), lambda x: SUPPORTS + heated(x)),
    "steps with an amplitude": (
        ring("C3D10", cells=(4, 3, 1)),
        lambda x: (
            SUPPORTS
            + "*AMPLITUDE, NAME=Wave\n0, 0, 0.25, 1, 0.75, -1, 1, -0.5\n"
            + step(pressure(75))
            + step("*CLOAD, AMPLITUDE=Wave\nTop, 3, 1.5\n", 0.005)
            + step(pressure(20, ", OP=NEW"), 0.05)
        ),
    ),
}


EQUILIBRATED, REFERENCE = "method='equilibrated'", "method='reference'"
# For each [solver], the bounds on the differences in displacement and in p, in percent.
BOUNDS = {
    "tetrahedra": {EQUILIBRATED: (0.3, 0.5)},
    "hexahedra with wedges": {EQUILIBRATED: (0.1, 0.4)},
    "axisymmetry": {EQUILIBRATED: (0.5, 0.5)},
    "pressure with heat": {EQUILIBRATED: (0.2, 0.9)},
    "steps with an amplitude": {  # the whole ring ratchets, which takes small increments
        EQUILIBRATED: (4, 3),
        REFERENCE: (2, 1.5),
        f"{REFERENCE}, substeps=96": (0.3, 0.3),
    },
}


def last_block(text, title):
    lines = text.rpartition(title)[2].split("\n")[2:]
    return np.array([line.split() for line in itertools.takewhile(str.strip, lines)], float)


def relative(found, wanted):
    return np.linalg.norm(found - wanted) / np.linalg.norm(wanted)


@pytest.mark.skipif(not shutil.which("ccx"), reason="CalculiX is not installed")
@pytest.mark.parametrize("name", DECKS)
def test_a_deck_agrees_with_calculix(tmp_path, name):
    (mesh, x), rest = DECKS[name]
    (tmp_path / "a.inp").write_text(mesh + MATERIAL + rest(x))
    subprocess.run(["ccx", "a"], cwd=tmp_path, check=True, capture_output=True)
    printed = (tmp_path / "a.dat").read_text()
    u = last_block(printed, "displacements (")[:, 1:]
    p = last_block(printed, "equivalent plastic strain (")[:, 2]
    at = last_block(printed, "global coordinates (")[:, 2:]
    assert p.max() > 5e-4
    dim = 2 if name == "axisymmetry" else 3
    for solver, (in_displacement, in_p) in BOUNDS[name].items():
        changes = [f"solver={{{solver}}}", "output.pictures=false", "output.points=true"]
        summary = fp.run_case(tmp_path / "a.inp", tmp_path / "out", changes)
        assert "*PLASTIC table of Steel errs by 0." in " ".join(summary["notes"])
        nodes, _, steps = series_of(tmp_path / "out" / "results.xdmf")
        ours = steps[-1][1]["displacement"][KDTree(nodes[:, :dim]).query(x[:, :dim])[1], :dim]
        points, _, steps = series_of(tmp_path / "out" / "points.xdmf")
        if "wedges" in name:  # other cells, but p depends on the radius alone
            radii = np.hypot(*at.T[:2])
            theirs = np.interp(np.hypot(*points.T[:2]), np.sort(radii), p[np.argsort(radii)])
        else:
            theirs = p[KDTree(at[:, :dim]).query(points[:, :dim])[1]]
        assert relative(ours, u[:, :dim]) < in_displacement / 100, solver
        assert relative(steps[-1][1]["p"].ravel(), theirs) < in_p / 100, solver


SMALL = ring("C3D20", cells=(1, 2, 1))[0] + MATERIAL + SUPPORTS


def case_of(folder, text):
    (folder / "a.inp").write_text(text)
    return read_case(folder / "a.inp", with_deck=True)


def test_steps_of_one_pattern_become_one_history(tmp_path):
    steps = step(pressure(40)) + step("") + step(pressure(-80)) + step("*DSLOAD, OP=NEW\n")
    case = case_of(tmp_path, SMALL + steps)
    (applied,) = [one.pressure for one in case.boundary if one.pressure]
    assert applied * case.build_load().values == pytest.approx([0, 40, 40, -80, 0])


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        ("*TIE, NAME=T\nA, B\n" + step(pressure(1)), r"\*TIE at line \d+ is not supported"),
        ("*CREEP\n1, 2, 3\n" + step(pressure(1)), r"\*CREEP at line \d+"),
        ("*TRANSFORM, NSET=Rim, TYPE=C\n0,0,0,0,0,1\n" + step(pressure(1)), r"\*TRANSFORM at"),
        (step(pressure(1)).replace("INC=999", "NLGEOM"), "NLGEOM"),
        ("*STEP\n*FREQUENCY\n3\n*END STEP\n", r"\*FREQUENCY at line"),
        (step(pressure(1)) + step("*BOUNDARY\nRim, 3\n"), "Supports cannot change"),
        (step("*CLOAD, AMPLITUDE=None\nRim, 1, 1\n"), "amplitude NONE, which is not defined"),
        (step("*DLOAD\nEall, HP, 1\n"), "load HP"),
        (step("*CLOAD\nRim, 1, 1 kN\n"), "where numbers are needed"),
        (step("*BOUNDARY\nRim, 3\nTop, 1\n7, 1, 1, 0.1\n"), "varies over a face"),
        (step(""), "no step with a load"),
    ],
)
def test_what_would_change_the_answer_is_refused(tmp_path, cards, cause):
    with pytest.raises(fp.InputError, match=cause):
        case_of(tmp_path, SMALL + cards)


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("loads", "force"),
    [
        ("*CLOAD\n1, 3, 2\n9, 3, 5\n*CLOAD\n5, 3, 1\n", 8),  # the second is amid an edge
        ("*DLOAD\nEall, GRAV, 1e9, 0, 0, -2\n", -7.8 * 0.75 * np.pi / 4),
    ],
)
def test_the_supports_carry_the_loads(comm, shared, loads, force):
    text = SMALL.replace("Base, 3", "Rim, 3") + step(loads)
    if comm.rank == 0:
        (shared / "a.inp").write_text(text)
    comm.barrier()
    summary = fp.run_case(shared / "a.inp", shared / "out", ["output.pictures=false"])
    reactions = [one["force"][2] for one in summary["resultants"] if one["kind"] == "reaction"]
    assert sum(reactions) == pytest.approx(-force, 2e-3)


def test_init_writes_a_case_that_gives_a_deck_a_life(tmp_path):
    (tmp_path / "a.inp").write_text(SMALL + step(pressure(55)))
    init.main(str(tmp_path / "a.inp"), None)
    assert set(tomllib.loads((tmp_path / "a.toml").read_text())) == {
        *("geometry", "load", "solver", "fatigue")
    }
    summary = fp.run_case(tmp_path / "a.toml", tmp_path / "out", ["output.pictures=false"])
    assert 1e4 < summary["fatigue"]["life"] < np.inf


def test_a_kinematic_table_is_followed_exactly(tmp_path):
    table = "*PLASTIC, HARDENING=KINEMATIC\n100, 0\n150, 0.002\n170, 0.01\n"
    text = SMALL[: SMALL.index("*PLASTIC")] + table + SMALL[SMALL.index("*SOLID") :]
    material = case_of(tmp_path, text + step(pressure(1))).build_material()
    stress = material.monotonic_stress(np.array([0, 0.001, 0.002, 0.006, 0.01, 0.1]))
    assert stress == pytest.approx([100, 125, 150, 160, 170, 170])


@pytest.mark.parametrize("kind", ["C3D20", "C3D15"])
@pytest.mark.parametrize("held", ["Top", "Nall"])
def test_held_faces_and_volumes_give_lames_plane_strain(tmp_path, kind, held):
    text = ring(kind, cells=(5, 6, 1))[0] + MATERIAL + SUPPORTS + f"{held}, 3\n"
    (tmp_path / "a.inp").write_text(text + step(pressure(30)))
    fp.run_case(tmp_path / "a.inp", tmp_path / "out", ["output.pictures=false"])
    x, _, steps = series_of(tmp_path / "out" / "results.xdmf")
    u, radial = steps[-1][1]["displacement"], 1.3 * 10 / 2e5 * (0.4 + 4 / np.hypot(*x.T[:2]) ** 2)
    assert relative(u, x * [1, 1, 0] * radial[:, None]) < 1e-3
    assert not u[(x[:, 2] > 0.249) | (held == "Nall"), 2].any()


def test_more_that_would_be_misread_is_refused(tmp_path):
    loaded = SMALL + step(pressure(1))
    total = "*AMPLITUDE, NAME=A, TIME=TOTAL TIME\n0, 0, 1, 1\n"
    with pytest.raises(fp.InputError, match="TIME RESET"):
        case_of(tmp_path, loaded.replace("*STATIC", "*STATIC, TIME RESET") + total)
    empty = "*PLASTIC, HARDENING=COMBINED, DATA TYPE=PARAMETERS\n"
    with pytest.raises(fp.InputError, match="needs the yield stress"):
        case_of(
            tmp_path, SMALL[: SMALL.index("*PLASTIC")] + empty + loaded[SMALL.index("*SOLID") :]
        )
    (tmp_path / "a.inp").write_text(loaded + "*PRE-TENSION SECTION, SURFACE=Bore, NODE=1\n")
    (tmp_path / "a.toml").write_text('geometry.file = "a.inp"\nmaterial.name = "steel"\n')
    with pytest.raises(fp.InputError, match="would change the answer"):
        read_case(tmp_path / "a.toml", with_deck=True)
