"""The paper's score: the share of medoid points within 20 % of the reference."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from fenicsplas.errors import InputError
from fenicsplas.learn import dataset
from fenicsplas.learn.dataset import Example
from fenicsplas.learn.model import Model
from fenicsplas.post.measures import in_cone


def read_test_set(folder: Path, training: Path) -> list[Example]:
    """Read a test set, which must have the training set's setting and none of its specimens."""
    of_test = dataset.read_manifest(folder)
    of_training = dataset.read_manifest(training)
    if any(of_test[key] != of_training[key] for key in ("material", "load", "voxel_size")):
        raise InputError(f"{folder}: has another material, load or voxel size than {training}.")
    paths = dataset.example_paths(folder)
    shares_a_seed = any((training / path.name).exists() for path in paths)
    if not paths or (shares_a_seed and of_test["geometry"] == of_training["geometry"]):
        raise InputError(
            f"{folder}: needs specimens that {training} lacks. Make it with --first-seed."
        )
    return list(map(Example.read, paths))


def share_in_cone(predictor: Model | str, examples: Sequence[Example]) -> float:
    """Return the share of medoid points within ±20 % of the reference.

    The predictor is a model, or the method "neuber" or "equilibrated".
    """
    inside = []
    for example in examples:
        rows = example.medoids
        if isinstance(predictor, str):
            predicted = getattr(example, predictor)[rows]
        else:
            grid = example.grid(predictor.encoding.setting.voxel_size)
            predicted = predictor.predict(
                grid, example.positions[rows], example.elastic[rows], example.features[rows]
            )
        inside.append(in_cone(predicted, example.reference[rows]))
    return float(np.concatenate(inside).mean())
