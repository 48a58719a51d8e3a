"""What a network sees, what it predicts, and how it is trained."""

from typing import Any, Literal

from fenicsplas._core.spec import Positive, PositiveCount, Spec
from fenicsplas.errors import check_choice


class Recipe(Spec):
    """The options of `fenicsplas train`. The defaults are the paper's second mode.

    Attributes:
        input: The field in the voxels: the "elastic" von Mises stress, or the corrector's
            "dissipation".
        target: The reference's dissipation itself ("value", through an exponential), its
            "difference" from the corrector's, the "log_ratio" of the two, or the
            "effective_stress" for which Neuber's rule would give it.
        geometry_channel: Whether a second channel marks pores and the outside.
        centre_value: Whether the point's own value joins the first dense layer.
        point_features: Whether its stress state, and how its stress relaxes in the cells
            around it, join that value.
        symmetries: Whether to train on, and average over, the 16 mirror images and rotations
            that keep the x axis.
        points: Train on each specimen's "medoids", or on "all" its yielding points.
        channels: The output channels of the first convolution. The second has twice as many.
        hidden: The width of the first dense layer.
        batch: The number of points in one optimiser step.
        learning_rate: Adam's initial rate. It halves when validation stalls.
        epochs: The most epochs. With all points, an epoch draws 400 points per specimen.
        patience: Training ends after this many epochs without a better validation loss.
    """

    input: Literal["elastic", "dissipation"] = "dissipation"
    target: Literal["value", "difference", "log_ratio", "effective_stress"] = "difference"
    geometry_channel: bool = False
    centre_value: bool = False
    point_features: bool = False
    symmetries: bool = False
    points: Literal["medoids", "all"] = "medoids"
    channels: PositiveCount = 16
    hidden: PositiveCount = 64
    batch: PositiveCount = 32
    learning_rate: Positive = 1e-3
    epochs: PositiveCount = 200
    patience: PositiveCount = 12


MODES: dict[str, dict[str, Any]] = {
    "paper-elastic": {"input": "elastic", "target": "value"},
    "paper-corrector": {},
    "best": {
        "input": "elastic",
        "target": "effective_stress",
        "geometry_channel": True,
        "centre_value": True,
        "point_features": True,
        "symmetries": True,
        "points": "all",
        "epochs": 40,
        "patience": 9,
    },
}


def choose_recipe(mode: str, **changes: Any) -> Recipe:
    """Return one of `MODES`, with some options changed."""
    check_choice("mode", mode, MODES)
    return Recipe(**MODES[mode] | changes)
