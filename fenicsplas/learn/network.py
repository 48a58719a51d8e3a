"""The paper's convolutional network."""

import itertools

import numpy as np

from fenicsplas._core.aliases import Singles
from fenicsplas._core.optional import require
from fenicsplas.learn.recipe import Recipe
from fenicsplas.learn.voxels import SIDE

require("torch")

import torch  # noqa: E402
from torch import nn  # noqa: E402

CENTRE_VALUES = 2
POINT_FEATURES = 8
SYMMETRIES = list(itertools.product((False, True), repeat=4))
"""Mirrors in x, y and z, and the exchange of y with z: all that keep the load axis x."""


class Network(nn.Module):
    """Two 3D convolutions of stride 2 with ReLU, two dense layers, and perhaps an exponential."""

    def __init__(self, recipe: Recipe, inputs: int) -> None:
        super().__init__()
        self.recipe = recipe
        width = recipe.channels
        self.convolutions = nn.Sequential(
            nn.Conv3d(inputs, width, 3, stride=2, padding=1),
            nn.ReLU(),
            nn.Conv3d(width, 2 * width, 3, stride=2, padding=1),
            nn.ReLU(),
            nn.Flatten(),
        )
        self.dense = nn.Linear(2 * width * (SIDE // 4) ** 3, recipe.hidden)
        point_inputs = 0
        if recipe.centre_value:
            point_inputs += CENTRE_VALUES
        if recipe.point_features:
            point_inputs += POINT_FEATURES
        self.centre = None
        if point_inputs:
            self.centre = nn.Sequential(
                nn.Linear(point_inputs, recipe.hidden),
                nn.ReLU(),
                nn.Linear(recipe.hidden, recipe.hidden),
            )
        self.last = nn.Linear(recipe.hidden, 1)

    def forward(self, voxels: torch.Tensor, centre: torch.Tensor) -> torch.Tensor:
        """Map voxels, (n, channels, 16, 16, 16), and point inputs, (n, inputs), to shape (n,)."""
        hidden = self.dense(self.convolutions(voxels))
        if self.centre is not None:
            hidden = hidden + self.centre(centre)
        output = self.last(torch.relu(hidden))[:, 0]
        return torch.exp(output) if self.recipe.target == "value" else output

    def on_arrays(self, voxels: Singles, centre: np.ndarray, symmetry: int = 0) -> torch.Tensor:
        """Run on numpy neighbourhoods, after transforming them by one of the `SYMMETRIES`."""
        device = self.last.weight.device
        *mirrors, exchange = SYMMETRIES[symmetry]
        image = torch.from_numpy(voxels).to(device).flip([2 + i for i in range(3) if mirrors[i]])
        if exchange:
            image = image.transpose(3, 4)
        image = image.contiguous(memory_format=torch.channels_last_3d)
        return self(image, torch.from_numpy(centre).to(device, torch.float32))


def best_device() -> str:
    """Return torch's name of a GPU if there is one, and "cpu" otherwise."""
    if torch.cuda.is_available():
        return "cuda"
    if torch.backends.mps.is_available():
        return "mps"
    return "cpu"
