"""What users stored with a release still opens. These fixtures are never made again."""

import numpy as np
import pytest
from helpers import FIXTURES, series_of, summary_of

import fenicsplas as fp

FORMAT_1 = FIXTURES / "format1"
RELEASE_0_2 = FIXTURES / "release_0_2"


@pytest.mark.quick
def test_a_case_gives_its_stored_results(tmp_path):
    summary = fp.run_case(FORMAT_1 / "case.toml", tmp_path)
    stored = summary_of(FORMAT_1 / "results")
    assert summary["max"] == pytest.approx(stored["max"], 1e-5)
    assert stored.keys() <= summary.keys()
    found = fp.compare(tmp_path, FORMAT_1 / "results")
    assert set(found.errors) == {"p", "stress", "1 / life"}
    assert max(found[name].l2 for name in ("p", "stress")) < 1e-5
    # The stored life was read from a stress that kept its pressure elastic, and has been corrected.
    assert 0 < found["1 / life"].l2 < 0.2
    assert series_of(FORMAT_1 / "results" / "results.xdmf")[2][-1][1]["p"].max() > 0


@pytest.mark.quick
def test_a_case_with_channels_and_heat_gives_its_stored_results(tmp_path):
    summary = fp.run_case(RELEASE_0_2 / "case.toml", tmp_path)
    results = RELEASE_0_2 / "results"
    stored = summary_of(results)
    assert stored.keys() <= summary.keys()
    for key in "life", "safety_factor", "position":
        assert summary["fatigue"][key] == pytest.approx(stored["fatigue"][key], 1e-5)
    errors = fp.compare(tmp_path, results).errors
    assert {"p", "von_mises", "1 / life"} <= errors.keys()
    assert max(error.l2 for error in errors.values()) < 1e-5
    surface_fields = series_of(results / "surface.xdmf")[2][-1][1]
    assert surface_fields["life"].min() == pytest.approx(summary["fatigue"]["life"], 1e-5)


def test_a_data_set_trains_and_a_model_predicts_as_it_did(tmp_path):
    from fenicsplas.learn import dataset
    from fenicsplas.learn.model import Model
    from fenicsplas.learn.recipe import choose_recipe
    from fenicsplas.learn.train import train

    again = train(
        FORMAT_1 / "dataset", tmp_path / "m.safetensors", choose_recipe("best", epochs=1), None, 0
    )
    assert len(again.training["curve"]) == 1
    model = Model.read(FORMAT_1 / "model.safetensors")
    example = dataset.Example.read(dataset.example_paths(FORMAT_1 / "dataset")[0])
    grid = example.grid(model.encoding.setting.voxel_size)
    found = model.predict(grid, example.positions, example.elastic, example.features)
    np.testing.assert_allclose(found, np.loadtxt(FORMAT_1 / "predicted.txt"), 1e-3, 1e-6)


def test_what_was_trained_on_handbook_constants_still_holds_for_them():
    from fenicsplas.learn.setting import Setting

    load = fp.Load.cyclic(1, 2)
    fitted = fp.Material.from_ramberg_osgood(206e3, 0.3, 1184, 0.187, hardening="chaboche")
    stored = Setting.from_json(Setting(fitted, load, 0.1).to_json())
    stored.check(fp.Material.from_ramberg_osgood(206e3, 0.3, 1184, 0.187), load)
    with pytest.raises(fp.InputError, match="another material"):
        stored.check(fp.Material.from_ramberg_osgood(206e3, 0.3, 1250, 0.187), load)
