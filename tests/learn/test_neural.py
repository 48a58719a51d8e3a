import json
import os
import pickle

import numpy as np
import pytest
from helpers import STEEL, cli, in_key_order, python, series_of, specimen, summary_of, without

import fenicsplas as fp
from fenicsplas.learn import dataset, neural, voxels
from fenicsplas.learn.model import Model
from fenicsplas.learn.recipe import MODES, choose_recipe
from fenicsplas.learn.train import train

LOAD = fp.Load.cyclic(0.8, 2)
TINY = ["--set", "geometry.pores=2", "--set", "geometry.refinement=0.7", "--set", "solver.degree=1"]


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("data")
    cli("dataset", "-o", folder, "-n", 3, *TINY)
    return folder


@pytest.mark.only_parallel
def test_a_specimen_of_a_data_set_is_the_same_from_any_rank(comm, shared):
    cli("dataset", "-o", shared, "-n", 2, *TINY)
    comm.barrier()
    path = dataset.example_paths(shared)[1]
    from_rank_1 = dataset.Example.read(path)
    comm.barrier()
    if comm.rank == 0:
        path.unlink()
    cli("dataset", "-o", shared, "-n", 2, *TINY)
    comm.barrier()
    from_rank_0 = dataset.Example.read(path)
    np.testing.assert_allclose(from_rank_0.reference, from_rank_1.reference, atol=1e-12)


def test_a_data_set_resumes(data):
    first, second, third = dataset.example_paths(data)
    before, stamp = dataset.Example.read(second), os.stat(first).st_mtime_ns
    second.write_bytes(second.read_bytes()[:999])
    third.unlink()
    assert "2 were solved now" in cli("dataset", "-o", data, "-n", 3, *TINY).stdout
    after = dataset.Example.read(second)
    np.testing.assert_allclose(after.reference, before.reference, atol=1e-12)
    assert os.stat(first).st_mtime_ns == stamp
    assert len(after.medoids) == min(200, len(after.neuber))
    assert after.voxels.min() == -1
    assert (
        "another load" in cli("dataset", "-o", data, *TINY, "--set", "load.cycles=3", code=2).stderr
    )


@pytest.mark.parametrize("mode", MODES)
def test_training_learns_and_an_interrupted_one_ends_the_same(data, tmp_path, monkeypatch, mode):
    recipe = choose_recipe(mode, epochs=6)
    whole = train(data, tmp_path / "a.safetensors", recipe, None, 1)
    curve = whole.training["curve"]
    assert curve[-1][1] < curve[0][1]
    assert not set(whole.training["specimens"]) & set(whole.training["validation"])

    def interrupt(_, done, note=""):
        if done >= 0.5:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("fenicsplas._core.progress.Progress.show", interrupt)
        with pytest.raises(KeyboardInterrupt):
            train(data, tmp_path / "b.safetensors", recipe, None, 1)
    resumed = train(data, tmp_path / "b.safetensors", recipe, None, 1)
    np.testing.assert_allclose(resumed.training["curve"], curve, 1e-4)


def test_training_stops_early_and_its_model_serves_a_case(data, tmp_path):
    model = tmp_path / "model.safetensors"
    cli("train", data, "-o", model, "--set", "patience=1", "--set", "learning_rate=0.01")
    assert len(Model.read(model).training["curve"]) < 40
    assert model.with_suffix(".curve.png").exists()
    cli(
        "demo",
        "neural",
        *TINY,
        "--set",
        f"neural.model={model}",
        "--set",
        "output.pictures=false",
        cwd=tmp_path,
    )
    assert summary_of(tmp_path / "out" / "neural")["max"]["dissipation_neural"] > 0


def test_voxels_mark_the_pores_and_carry_the_field():
    corrector = fp.PlasticCorrector(specimen("porous", 2), STEEL, LOAD)
    *centre, radius = fp.PorousSpecimen(pores=4, pore_radius=0.5).pore_list()[0]
    grid = voxels.sample(
        corrector.quadrature, corrector.cloud.positions[:, 0] + 20, np.array([centre]), 0.08
    )
    x = (np.moveaxis(np.indices(grid.values.shape), 0, -1) + grid.first + 0.5) * 0.08
    distance, solid = np.linalg.norm(x - centre, axis=-1), grid.values > 0
    assert not solid[distance < 0.8 * radius].any()
    assert solid[(distance > radius) & (distance < 1.2 * radius)].all()
    gaps = grid.values[solid] - 20 - x[solid, 0]
    assert abs(gaps.mean()) < 0.02  # a quarter of a voxel
    assert gaps.std() < 0.2  # a fraction of a cell


@pytest.mark.only_parallel
@pytest.mark.filterwarnings("ignore:the input is unlike")
def test_neighbourhoods_cross_partitions():
    many, one = (
        fp.PlasticCorrector(specimen("porous", 2, alone=a), STEEL, LOAD) for a in (False, True)
    )
    found = [in_key_order(c, fp.NeuralCorrector().values(c)) for c in (many, one)]
    np.testing.assert_allclose(*found, atol=1e-5 * found[1].max())
    assert not found[1][in_key_order(one, one.values("dissipation")) == 0].any()


def test_the_shipped_network_on_a_new_specimen(tmp_path):
    seed = ["--set", "geometry.seed=3001", "--set", "output.pictures=false"]
    cli("demo", "neural", "--method", "reference", *seed, "-o", tmp_path)
    ((_, fields),) = series_of(tmp_path / "results.xdmf")[2]
    truth, found = fields["dissipation"], fields["dissipation_neural"]
    within_a_fifth = np.mean((np.abs(found - truth) <= 0.2 * truth)[truth > 0.01 * truth.max()])
    assert within_a_fifth >= 0.92
    assert [w for w in summary_of(tmp_path)["warnings"] if "mesh is too coarse" not in w] == []
    assert neural.SHIPPED.stat().st_size < 2e6


def test_other_inputs_are_refused_or_doubted():
    network = fp.NeuralCorrector()
    network.check(STEEL, fp.Load.cyclic(0.8, 2, steps_per_cycle=12))
    with pytest.raises(fp.InputError, match="another material"):
        network.check(fp.Material.named("AlSi7Mg0.3"), LOAD)
    with pytest.raises(fp.InputError, match="another load"):
        network.check(STEEL, fp.Load.cyclic(0.8, 3))
    elastic = specimen("notched", alone=True)
    u = elastic.u.copy()
    u.x.array[:] *= 1.8
    with pytest.warns(fp.FenicsplasWarning, match="unlike"):
        assert network.predict(fp.PlasticCorrector(u, STEEL, LOAD)).name == "dissipation_neural"


def test_a_model_file_holds_no_pickle_and_knows_its_format(tmp_path):
    stored = neural.SHIPPED.read_bytes()
    header = json.loads(stored[8 : 8 + int.from_bytes(stored[:8], "little")])
    assert {"format", "material", "load", "voxel_size", "scaling"} <= set(
        json.loads(header["__metadata__"]["fenicsplas"])
    )
    newer = stored.replace(b'\\"format\\": 1', b'\\"format\\": 9')
    for data, cause in (
        (pickle.dumps({}), "not a model"),
        (stored[:-99], "not a model"),
        (newer, "newer"),
    ):
        (tmp_path / "model").write_bytes(data)
        with pytest.raises(fp.InputError, match=cause):
            fp.NeuralCorrector(tmp_path / "model")


@pytest.mark.parametrize(("change", "extra"), [("neural={}", "neural"), ("surrogate={}", "gp")])
def test_an_absent_package_names_its_extra(tmp_path, change, extra):
    done = python(
        "-c", without("torch", "sklearn"), "demo", "notched", "--set", change, cwd=tmp_path, code=2
    )
    assert f'pip install "fenicsplas[{extra}]"' in done.stderr


def test_a_model_without_its_record_of_training_is_refused(tmp_path):
    from safetensors import safe_open
    from safetensors.torch import load_file, save_file

    with safe_open(neural.SHIPPED, "pt") as file:
        described = json.loads(file.metadata()["fenicsplas"])
    del described["training"]
    path = tmp_path / "model.safetensors"
    save_file(load_file(neural.SHIPPED), path, {"fenicsplas": json.dumps(described)})
    with pytest.raises(fp.InputError, match="is not a model made by"):
        fp.NeuralCorrector(path)
