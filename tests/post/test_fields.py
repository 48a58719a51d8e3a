import numpy as np
import pytest
from helpers import ROOT, SMALL_CASE, STEEL, run, series_of, specimen

import fenicsplas as fp
from fenicsplas._core import tensors
from fenicsplas.post import fields


@pytest.fixture
def _pressure(monkeypatch):
    row = fields.Field("pressure", "Pressure", formula=lambda read: -tensors.mean(read("stress")))
    monkeypatch.setattr(fields, "TABLE", [*fields.TABLE, row])


@pytest.mark.usefixtures("_pressure")
def test_one_row_adds_a_field_everywhere(tmp_path):
    corrector = fp.PlasticCorrector(specimen("notched"), STEEL, fp.Load.cyclic(1.5, 2))
    pressure = -np.trace(corrector.values("stress", 10), axis1=1, axis2=2) / 3
    np.testing.assert_allclose(corrector.field("pressure", 10).x.array, pressure, atol=1e-9)
    assert "pressure" in fp.compare(corrector, corrector).errors

    summary = run(tmp_path, SMALL_CASE, "output.steps=[10]")
    assert summary["max"]["pressure"] == pytest.approx(pressure.max())
    written = series_of(tmp_path / "out" / "results.xdmf")[2][0][1]["pressure"]
    assert written.min() == pytest.approx(pressure.min())


def test_every_field_is_documented():
    page = (ROOT / "docs" / "formats.md").read_text()
    assert [field.name for field in fields.TABLE if f"`{field.name}`" not in page] == []


@pytest.mark.parametrize(("name", "mean"), [("life", 1.6), ("life_morrow", 1.6), ("lifted", 2.5)])
def test_a_life_is_averaged_by_its_damage(name, mean):
    assert fields.describe(name).averaged(np.mean, np.array([1.0, 4.0])) == pytest.approx(mean)
