"""What users stored with a release still opens. These fixtures are never made again."""

import numpy as np
import pytest
from helpers import FIXTURES, series_of, summary_of

import fenicsplas as fp

FORMAT_1 = FIXTURES / "format1"


def test_a_case_gives_its_stored_results(tmp_path):
    summary = fp.run_case(FORMAT_1 / "case.toml", tmp_path)
    stored = summary_of(FORMAT_1 / "results")
    assert summary["max"] == pytest.approx(stored["max"], 1e-5)
    assert stored.keys() <= summary.keys()
    found = fp.compare(tmp_path, FORMAT_1 / "results")
    assert set(found.errors) == {"p", "stress", "1 / life"}
    assert max(errors.l2 for errors in found.errors.values()) < 1e-5
    assert series_of(FORMAT_1 / "results" / "results.xdmf")[2][-1][1]["p"].max() > 0


def test_a_data_set_trains_and_a_model_predicts_as_it_did(tmp_path):
    from fenicsplas.learn import dataset
    from fenicsplas.learn.model import Model
    from fenicsplas.learn.recipe import recipe_of
    from fenicsplas.learn.train import train

    again = train(
        FORMAT_1 / "dataset", tmp_path / "m.safetensors", recipe_of("best", epochs=1), None, 0
    )
    assert len(again.training["curve"]) == 1
    model = Model.read(FORMAT_1 / "model.safetensors")
    example = dataset.Example.read(dataset.example_paths(FORMAT_1 / "dataset")[0])
    grid = example.grid(model.encoding.setting.voxel_size)
    found = model.predict(grid, example.positions, example.elastic, example.features)
    np.testing.assert_allclose(found, np.loadtxt(FORMAT_1 / "predicted.txt"), 1e-3, 1e-6)
