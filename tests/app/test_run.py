import csv
import json
import os
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import ROOT, SMALL_CASE, STEEL, cli, python, run, series_of, specimen, summary_of

import fenicsplas as fp

FATIGUE = "[fatigue]\nsigma_f = 900\nb = -0.1\nepsilon_f = 0.3\nc = -0.5\ncritical_distance = 1\n"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


@pytest.mark.ranks
def test_one_two_and_three_ranks_agree_and_compare(tmp_path):
    (tmp_path / "case.toml").write_text(
        SMALL_CASE + FATIGUE + "[output]\npoints = true\npictures = false\n"
    )
    for ranks in (1, 2, 3):
        done = cli("run", "case.toml", "-o", ranks, ranks=ranks, cwd=tmp_path)
        assert done.stdout.count("Peak plastic strain") == 1
        assert summary_of(tmp_path / str(ranks))["ranks"] == ranks
        found = fp.compare(tmp_path / str(ranks), tmp_path / "1")
        assert found.basis == "quadrature points"
        assert max(errors.l2 for errors in found.errors.values()) < 1e-6
        found = fp.compare(*(tmp_path / str(n) / "surface.xdmf" for n in (ranks, 1)))
        assert max(errors.l2 for errors in found.errors.values()) < 1e-6

    cli(
        "run",
        "case.toml",
        "-o",
        "ref",
        "--method",
        "reference",
        "--set",
        "output.points=false",
        cwd=tmp_path,
    )
    printed = json.loads(cli("compare", "3", "ref", "--json", cwd=tmp_path).stdout)["errors"]["p"]
    pair = (
        fp.PlasticCorrector(specimen("notched"), STEEL, fp.Load.cyclic(1.5, 2), m)
        for m in ("neuber", "reference")
    )
    p, truth = (corrector.values("p") for corrector in pair)
    weights, counted = (
        specimen("notched").stiffness.space.quadrature.weights,
        truth > 0.01 * truth.max(),
    )
    assert printed["l2"] == pytest.approx(
        np.sqrt(weights @ (p - truth) ** 2 / (weights @ truth**2))
    )
    assert printed["peak"] == pytest.approx(p[truth.argmax()] / truth.max() - 1)
    inside = np.abs(p - truth)[counted] <= 0.2 * truth[counted]
    assert printed["cone"] == pytest.approx(inside.mean())
    assert "1 % of that peak" in cli("compare", "3", "ref", cwd=tmp_path).stdout
    assert (tmp_path / "3" / "comparison.png").exists()
    run(tmp_path, SMALL_CASE, "geometry.refinement=0.6")
    with pytest.raises(fp.InputError, match="not on the same mesh"):
        fp.compare(tmp_path / "out", tmp_path / "ref")


def test_a_slip_of_units_is_doubted(tmp_path):
    assert "one unit" in run(tmp_path, SMALL_CASE, "material.E=200e9")["warnings"][0]


def test_the_folder_and_its_summary(tmp_path):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "notes.txt").write_text("mine")
    extras = (
        "[surrogate]\nquantity = 'p'\nstd = true\n[output]\npoints = true\nprobes = [[0, 6, 0]]\n"
    )
    summary = run(tmp_path, SMALL_CASE + FATIGUE + extras)
    assert summary == summary_of(tmp_path / "out")
    assert summary["format"] == 1
    assert summary["cells"] == summary["points"]
    assert summary["max"]["elastic_von_mises"] == pytest.approx(100)
    assert summary["max"]["p"] == pytest.approx(
        fp.correct(100, STEEL, fp.Load.cyclic(1.5, 2)).p, 1e-6
    )
    assert summary["max"]["p_surrogate"] == pytest.approx(summary["max"]["p"], 1e-3)
    assert summary["max"]["life"] == 1e20
    assert summary["case"]["material"]["sigma_y"] == 100
    assert {"mesh", "elastic", "correction", "output", "total"} <= set(summary["seconds"])
    ((_, fields),) = series_of(tmp_path / "out" / "results.xdmf")[2]
    assert {"life", "life_averaged", "p_surrogate", "p_surrogate_std"} <= set(fields)
    spots, probe = (
        list(csv.DictReader((tmp_path / "out" / n).read_text().splitlines()))
        for n in ("hot_spots.csv", "probes.csv")
    )
    shortest = min(summary["surface"]["min"]["life"], summary["min"]["life"])
    assert float(spots[0]["life"]) == summary["fatigue"]["life"] == shortest
    assert summary["fatigue"]["position"] == summary["hot_spots"][0]["position"]
    assert summary["surface"]["max"]["elastic_von_mises"] > 100
    assert len(probe) == 81

    run(tmp_path, SMALL_CASE)
    assert set(os.listdir(tmp_path / "out")) == {
        "notes.txt",
        "results.xdmf",
        "results.h5",
        "surface.xdmf",
        "surface.h5",
        "summary.json",
        "report.html",
        "hot_spots.csv",
    }


def test_the_elastic_solve_is_reused_only_when_it_is_the_same(tmp_path):
    script = (ROOT / "geometries" / "plate_with_hole.geo").read_text()
    (tmp_path / "a.geo").write_text(script)
    case = SMALL_CASE.replace('specimen = "notched"\nrefinement = 0.8', 'file = "a.geo"')
    case += "[[boundary]]\non = 'left'\ndisplacement = [0, 0, 0]\n"
    case += "[[boundary]]\non = 'right'\nux = 0.02\n"
    first = run(tmp_path, case)
    again = run(tmp_path, case, "load.cycles=5", "material.Q=30", "material.sigma_y=90")
    assert (first["elastic"]["reused"], again["elastic"]["reused"]) == (False, True)
    assert again["max"]["elastic_von_mises"] == pytest.approx(first["max"]["elastic_von_mises"])
    for change in (
        "material.nu=0.2",
        "boundary.1.ux=0.03",
        "boundary.1.pressure=1",
        "solver.cache=false",
    ):
        assert not run(tmp_path, case, change)["elastic"]["reused"]
    (tmp_path / "a.geo").write_text(script.replace("radius = 5", "radius = 6"))
    assert run(tmp_path, case)["cells"] != first["cells"]


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    """A folder that all ranks see, with a case and its results."""
    from mpi4py import MPI

    folder = MPI.COMM_WORLD.bcast(tmp_path_factory.mktemp("earlier"))
    if MPI.COMM_WORLD.rank == 0:
        (folder / "case.toml").write_text(SMALL_CASE)
    MPI.COMM_WORLD.barrier()
    changes = ["output.pictures=false", "solver.cache=false"]
    fp.run_case(folder / "case.toml", folder / "out", changes)
    return folder


def assert_one_message(stderr, code, cause):
    assert stderr.count(cause) == stderr.count("Error: case.toml" if code == 2 else "Error:") == 1
    assert "Traceback" not in stderr


@pytest.mark.parallel
@pytest.mark.parametrize(
    ("changes", "code", "cause"),
    [
        (['geometry={file="none.msh"}', 'boundary=[{on="a",ux=0}]'], 2, "none.msh: no such file"),
        (['boundary=[{on="lft",ux=0}]'], 2, "Did you mean 'left'? Known:"),
        (['boundary=[{on="left",ux=0}]'], 2, "rigid-body motion"),
        (['geometry={specimen="porous",pores=900}'], 2, "cannot fit"),
        (["load.values=[]"], 2, "empty"),
        (["output.fields=[stres]"], 2, "Did you mean 'stress'"),
        (['solver.petsc_options={pc_type="none",ksp_max_it=3}'], 1, "did not converge"),
    ],
)
def test_bad_input_gets_one_message_from_all_ranks(comm, earlier, changes, code, cause):
    before = contents(earlier / "out")
    options = [word for change in ["output.pictures=false", *changes] for word in ("--set", change)]
    done = cli("run", "case.toml", "-o", "out", *options, cwd=earlier, code=code)
    assert_one_message("".join(comm.allgather(done.stderr)), code, cause)
    assert contents(earlier / "out") == before
    assert set(os.listdir(earlier / "out")) == set(before)
    comm.barrier()


@pytest.mark.ranks
def test_a_failed_solve_ends_mpirun_with_one_message(earlier):
    hopeless = 'solver.petsc_options={pc_type="none",ksp_max_it=3}'
    options = ["--set", "output.pictures=false", "--set", hopeless]
    done = cli("run", "case.toml", "-o", "out", *options, ranks=2, cwd=earlier, code=1)
    assert_one_message(done.stderr, 1, "did not converge")


@pytest.mark.ranks
def test_a_folder_that_cannot_be_written(earlier):
    done = cli("run", "case.toml", "-o", "case.toml/out", ranks=2, cwd=earlier, code=2)
    assert done.stderr.count("cannot be written") == 1


def test_a_collapse_is_written_beside_the_earlier_result(tmp_path):
    run(tmp_path, SMALL_CASE)
    before = contents(tmp_path / "out")
    collapse = [
        "geometry.control=force",
        "geometry.refinement=0.4",
        "solver.degree=2",
        "solver.method=reference",
    ]
    collapse += [
        "material={E=2e5,nu=0.3,sigma_y=100}",
        "load.peak=6",
        "solver.substeps=4",
        "solver.tolerance=1e-3",
    ]
    with pytest.raises(fp.SolveError, match="last converged load.*results.incomplete.xdmf"):
        run(tmp_path, SMALL_CASE, *collapse)
    assert contents(tmp_path / "out").items() > before.items()
    stopped = json.loads((tmp_path / "out" / "summary.incomplete.json").read_text())
    assert stopped["complete"] is False
    assert 1 < stopped["last_converged_load"] < 6
    run(tmp_path, SMALL_CASE)
    assert set(contents(tmp_path / "out")) == set(before)


def test_killing_a_run_during_output_leaves_the_earlier_results(tmp_path):
    run(tmp_path, SMALL_CASE)
    before = contents(tmp_path / "out")
    long = [
        "--set",
        "output.steps=all",
        "--set",
        "load.cycles=200",
        "--set",
        "output.pictures=false",
    ]
    command = [sys.executable, "-m", "fenicsplas", "run", "case.toml", "-o", "out", *long]
    with subprocess.Popen(command, cwd=tmp_path) as process:
        while not any(path.stat().st_size > 3e6 for path in tmp_path.glob("out/.*/results.h5")):
            assert process.poll() is None
            time.sleep(0.02)
        process.kill()
    assert contents(tmp_path / "out") == before
    assert series_of(tmp_path / "out" / "results.xdmf")[2][0][1]["p"].max() > 0
    run(tmp_path, SMALL_CASE)
    assert set(os.listdir(tmp_path / "out")) == set(before)


@pytest.mark.parallel
def test_plots_from_python(shared):
    from PIL import Image

    corrector = fp.PlasticCorrector(specimen("porous"), STEEL, fp.Load.cyclic(0.8, 2))
    fp.plot.field(corrector, "p", shared / "p.png")
    fp.plot.loop(corrector, shared / "loop.png")
    for name in ("p.png", "loop.png"):
        red, _, blue = np.moveaxis(np.array(Image.open(shared / name).convert("RGB"), int), -1, 0)
        assert np.count_nonzero(red > blue + 80) > 200


def test_init_writes_a_case_that_runs_and_never_overwrites(tmp_path):
    cli("init", cwd=tmp_path)
    assert "exists already" in cli("init", cwd=tmp_path, code=2).stderr
    summary = fp.run_case(tmp_path / "case.toml", tmp_path / "out", ["output.pictures=false"])
    assert (summary["method"], summary["warnings"]) == ("equilibrated", [])
    assert 0 < summary["linear_solves"] <= 12


@pytest.mark.quick
def test_the_corrector_can_be_the_first_name_that_a_script_uses():
    script = "import fenicsplas as fp; print(fp.PlasticCorrector.__name__)"
    assert python("-c", script).stdout.strip() == "PlasticCorrector"


def test_importing_and_help_load_nothing_heavy():
    check = (
        "import sys, fenicsplas.app.cli; print(*{'numpy', 'mpi4py', 'dolfinx', 'torch'} & "
        "set(sys.modules))"
    )
    assert python("-c", check).stdout.strip() == ""
    assert all(getattr(fp, name) for name in fp.__all__)


@pytest.mark.parametrize("steps", ["last", "all", "[3]"])
def test_files_life_probes_and_another_cycle_take_one_pass(tmp_path, steps):
    plain = ["solver.method=reference", "load.cycles=3", "load.steps_per_cycle=8"]
    asked = [f"output.steps={steps}", "output.cycle=1", "output.probes=[[20, 0, 0]]"]
    everything = run(tmp_path, SMALL_CASE + FATIGUE, *plain, *asked)
    corrector = fp.PlasticCorrector(
        specimen("notched"), STEEL, fp.Load.cyclic(1.5, 3, 0, 8), "reference"
    )
    for step in {"all": range(25), "last": [-1], "[3]": [3, -1]}[steps]:
        corrector.values("p", step)
    assert everything["linear_solves"] == pytest.approx(
        corrector.statistics["linear_solves"], abs=4
    )
