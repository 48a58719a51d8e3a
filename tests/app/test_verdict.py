"""Pass or fail, and the hot spot whose mesh error decides."""

import pytest

import fenicsplas as fp
from fenicsplas.app.summary import FatigueSummary, HotSpotRow, Summary
from fenicsplas.app.verdict import judge
from fenicsplas.post.mesh_warnings import warn_of_mesh

RESERVED = "Passes, with reservations"


@pytest.mark.parametrize(
    ("fatigue", "spots", "others", "word"),
    [
        ({"life": 2e5}, [{"life_low": 1.5e5}], {}, "Passes"),
        ({"life": 2e5}, [{"life_low": 0.9e5}], {}, "In doubt"),
        ({"life": 2e5}, [{"life_low": 1.9e5}, {"life_low": 0.9e5}], {}, "In doubt"),
        ({"life": 2e5}, [{}], {"warnings": ["any"]}, RESERVED),
        ({"life": 2e5}, [{"singular": True}], {}, RESERVED),
        ({"life": 2e5}, [{}], {"method": "glinka"}, RESERVED),
        ({"life": 2e5}, [{}], {"method": "neuber", "yielded_share": 0}, "Passes"),
        ({"life": 2e5, "estimated": ["b"]}, [{}], {}, RESERVED),
        ({"life": 2e5, "safety_factor": 0.9}, [{}], {}, RESERVED),
        ({"life": 0.99e5}, [{}], {}, "Fails"),
        ({"safety_factor": 0.9}, [{}], {}, "Fails"),
        ({"safety_factor": 1.02}, [{"mesh_error": 0.03}], {}, "In doubt"),
        ({"safety_factor": 1.02}, [{}, {"safety_factor": 1.1, "mesh_error": 0.2}], {}, "In doubt"),
        ({"safety_factor": 1.02}, [{}, {"safety_factor": 1.3, "mesh_error": 0.2}], {}, "Passes"),
        ({}, [{}], {}, "No verdict"),
    ],
)
def test_verdicts(fatigue, spots, others, word):
    any_spot = fp.HotSpot([0, 0, 0], 300, 2, 0, None).as_row()
    summary = Summary(
        format=1,
        complete=True,
        method="equilibrated",
        points=1,
        notes=[],
        yielded_share=0.01,
        fatigue=FatigueSummary(runout=1e9, **fatigue),
        hot_spots=[HotSpotRow(**any_spot, **spot) for spot in spots],
        case={"fatigue": {"design_life": 1e5}},
    )
    summary.update(**others)
    assert judge(summary).word == word


def test_a_later_hot_spot_on_a_coarse_mesh_is_warned_of():
    spots = [fp.HotSpot([0, 0, 0], 300, 2, 0, life) for life in (1e5, 1.2e5)]
    spots[0].mesh_error, spots[0].life_low = 0.01, 0.95e5
    spots[1].mesh_error, spots[1].life_low = 0.15, 0.4e5
    with pytest.warns(fp.FenicsplasWarning, match="hot spot 2.*15% off.*3 times too long"):
        warn_of_mesh(spots, averaged=False)
