"""Meshing that does not fail, and sizes that are refused early."""

import logging
import os
import signal
import threading
import time

import numpy as np
import pytest
from helpers import ROOT, SMALL_CASE, STEEL, largest, run, step_file

import fenicsplas as fp
from benchmarks import random_parts
from fenicsplas._core.log import heartbeat
from fenicsplas.fem.part import distribute
from fenicsplas.io.mesh_file import PartFile
from fenicsplas.mesh.curving import least_jacobians
from fenicsplas.mesh.generation import mesher
from fenicsplas.mesh.generation.size_field import count_cells

SHAFT = ROOT / "geometries" / "shouldered_shaft.geo"


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(
    ("size", "corner"),
    [
        # Rank 0 alone meshes, so the thinner plate is enough to try the solver on two ranks.
        pytest.param((100, 50, 1), 0, id="quarter", marks=pytest.mark.parallel),
        pytest.param((100, 50, 2), 1, id="whole"),
    ],
)
def test_thin_plates_with_flat_cells_run(shared, size, corner, order):
    def plate(occ):
        hole = occ.addCylinder(corner * size[0] / 2, corner * size[1] / 2, -1, 0, 0, 9, 5)
        occ.cut([(3, occ.addBox(0, 0, 0, *size))], [(3, hole)])

    part = fp.create_part(step_file(shared / "plate.step", plate), order=order)
    held = [fp.Boundary(on={axis: "min"}, **{f"u{axis}": 0}) for axis in "xyz"]
    elastic = fp.solve_elastic(part, STEEL, [*held, fp.Boundary(on={"x": "max"}, pressure=-60)])
    corrector = fp.PlasticCorrector(elastic, STEEL, fp.Load([0.1]))
    found = largest(corrector.surface.values("elastic_von_mises"))
    assert found == pytest.approx(181.9, 0.2 if order == 1 else 0.05)
    assert found == pytest.approx(181.9, 2 * corrector.hot_spots(1)[0].mesh_error)


@pytest.mark.parametrize("seed", range(5))
def test_random_cad_parts_run(seed):
    summary = random_parts.run(seed)
    assert 100 < summary["fatigue"]["life"] < 1e12
    assert summary["mesh_error"]["estimate"] > 0


def test_the_shaft_has_sound_curved_cells_a_true_surface_and_petersons_stress(comm):
    arrays = mesher.make_mesh(PartFile(file=SHAFT), 2)
    assert least_jacobians(arrays.points, arrays.kind, arrays.cells).min() > 0.25
    part = distribute(arrays, comm)
    pulled = [
        fp.Boundary(on="thick_end", displacement=[0, 0, 0]),
        fp.Boundary(on="thin_end", pressure=-1),
    ]
    corrector = fp.PlasticCorrector(fp.solve_elastic(part, STEEL, pulled), STEEL, fp.Load([1]))
    x = corrector.surface.coordinates
    fillet = (x[:, 0] > 0.01) & (x[:, 0] < 1.99)
    off = np.hypot(x[fillet, 0] - 2, np.hypot(x[fillet, 1], x[fillet, 2]) - 12) - 2
    assert np.abs(off).max() < 0.02
    assert corrector.field("elastic_von_mises", space="extrapolated").x.array.max() < 2.1
    # Peterson's chart gives 1.85 for the fillet.
    assert 1.85 * 0.85 < corrector.values("stress")[:, 0, 0].max() < 1.85 * 1.05


def kill_the_worker_once():
    def kill():
        while not mesher.worker.stage:
            time.sleep(0.002)
        os.kill(mesher.worker.start()[0].pid, signal.SIGABRT)

    mesher.worker.stage = ""
    threading.Thread(target=kill, daemon=True).start()


@pytest.mark.parallel
def test_an_abort_inside_gmsh_is_survived(comm):
    if comm.rank == 0:
        kill_the_worker_once()
    part = fp.create_part(fp.NotchedSpecimen())
    assert "Gmsh aborted" in part.notes[-1]
    assert part.mesh.topology.index_map(3).size_global > 3000


def test_a_shape_that_no_setting_meshes_gets_one_message(tmp_path):
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1};\n'
        "Box(2) = {0.5, 0.5, 0.5, 1, 1, 1};\n"
        "Delete { Volume{1, 2}; } Surface Loop(9) = {1:6}; Surface Loop(10) = {7:12};\n"
        'SetFactory("Built-in"); Surface Loop(11) = {1:12}; Volume(3) = {11};'
    )
    with pytest.raises(fp.SolveError, match="no sound mesh of .*a.geo with any of 4 settings"):
        fp.create_part(tmp_path / "a.geo")


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (
            lambda: PartFile(file=SHAFT, parameters={"fine": 1e-5}),
            "the size field, which goes down to 1",
        ),
        (lambda: fp.PorousSpecimen(pores=5000, pore_radius=0.03), "5,000 pores need about"),
    ],
)
def test_sizes_that_cannot_fit_are_refused_before_meshing(monkeypatch, make, cause):
    monkeypatch.setenv("FENICSPLAS_MEMORY", "24")
    with pytest.raises(fp.InputError, match=cause):
        fp.create_part(make())


@pytest.mark.parametrize("least", [1e-2, 1e-5])
def test_the_count_of_cells_around_a_line_is_its_integral(least):
    def size_at(x):
        return least + 0.3 * np.hypot(x[:, 0] - 0.4, x[:, 1] - 0.55)

    cells, _ = count_cells(size_at, lambda x: np.ones(len(x), bool), np.zeros(3), np.ones(3), 3)
    assert cells == pytest.approx(
        4.6 * np.pi / (0.3**2 * least) * (0.165 / (0.165 + least)) ** 2, 0.25
    )


def test_long_work_says_that_it_goes_on(caplog, monkeypatch):
    # The lines grow rarer with the time that has passed, so the worker's start must not count.
    mesher.make_mesh(fp.NotchedSpecimen(refinement=0.3), 1)
    monkeypatch.setattr("fenicsplas._core.worker._POLL_EVERY", 0.002)
    monkeypatch.setattr(mesher, "_LINE_EVERY", 0.002)
    with caplog.at_level(logging.INFO, "fenicsplas"):
        fp.create_part(fp.NotchedSpecimen(), order=1)
        with heartbeat(lambda: "correction", 0.02):
            deadline = time.monotonic() + 5
            while "still at work" not in caplog.text and time.monotonic() < deadline:
                time.sleep(0.01)
    assert "meshing: filling it with cells" in caplog.text
    assert "still at work on the correction" in caplog.text


def test_results_that_the_disk_cannot_hold_are_refused(tmp_path):
    with pytest.raises(fp.InputError, match=r"4,000,001 steps take about [\d,.]+ GB"):
        run(tmp_path, SMALL_CASE, "output.steps=all", "load.cycles=100000")
