"""The typed summary, and the JSON that it stands for."""

import pytest
from helpers import SMALL_CASE, SWT, run, summary_of
from pydantic import ValidationError

from fenicsplas.app.summary import FatigueSummary, Summary


def test_a_key_is_written_once_it_is_set_even_to_none():
    section = FatigueSummary(life=1e5)
    section.position = None
    assert section.as_dict() == {"life": 1e5, "position": None}


def test_a_section_refuses_an_unknown_key_and_a_wrong_type():
    with pytest.raises(ValidationError, match="lifetime"):
        FatigueSummary(lifetime=1e5)
    with pytest.raises(ValidationError, match="life"):
        FatigueSummary().life = "long"


def test_the_record_declares_every_key_of_a_run_and_reads_its_own_file(tmp_path):
    fatigue = [f"fatigue.{key}={value}" for key, value in SWT.items()]
    returned = run(tmp_path, SMALL_CASE, "solver.method=equilibrated", *fatigue)
    summary = Summary.model_validate(summary_of(tmp_path / "out"))
    assert summary.model_extra == {}
    assert summary.as_dict() == returned
    assert summary.fatigue.life == summary.hot_spots[0].life
