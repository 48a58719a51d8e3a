"""A trained network with the material, load and scaling that it is valid for, and its file."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import positive_number
from fenicsplas._core.optional import require
from fenicsplas.errors import InputError
from fenicsplas.io.staging import replacing
from fenicsplas.io.text import check_file
from fenicsplas.learn.encoding import Encoding
from fenicsplas.learn.network import SYMMETRIES, Network, torch
from fenicsplas.learn.novelty import Familiar, describe
from fenicsplas.learn.recipe import Recipe
from fenicsplas.learn.setting import Setting
from fenicsplas.learn.voxels import Grid

FORMAT = 1
_BATCH = 128


@dataclass(eq=False)
class Model:
    """A network, its scaling, the range of its training inputs, and a record of its training."""

    network: Network
    encoding: Encoding
    familiar: Familiar
    training: dict[str, Any]

    def predict(self, grid: Grid, positions: Floats, elastic: Floats, features: Floats) -> Floats:
        """Return the dissipation at points, from the elastic stress there and on a grid."""
        encoding = self.encoding
        starts = grid.starts(positions)
        inputs = encoding.grid(grid)
        centre = encoding.centre(elastic, features)
        symmetries = range(len(SYMMETRIES) if encoding.recipe.symmetries else 1)
        output = np.zeros(len(elastic))
        with torch.inference_mode():
            for rows in _batches(len(elastic)):
                voxels = encoding.channels(inputs.neighbourhoods(starts[rows]))
                by_symmetry = [
                    self.network.on_arrays(voxels, centre[rows], symmetry)
                    for symmetry in symmetries
                ]
                output[rows] = torch.stack(by_symmetry).mean(dim=0).cpu().numpy()
        return encoding.dissipation(elastic, output)

    def count_unfamiliar(self, grid: Grid, positions: Floats) -> int:
        """Count the points whose neighbourhoods are unlike those of training."""
        starts = grid.starts(positions)
        count = 0
        for rows in _batches(len(starts)):
            statistics = describe(
                grid.neighbourhoods(starts[rows]), self.encoding.setting.threshold
            )
            count += int(self.familiar.excludes(statistics).sum())
        return count

    def save(self, path: Path, extra: dict[str, Any] | None = None) -> None:
        """Write a safetensors file: tensors, and one JSON text. It holds no pickle."""
        encoding = self.encoding
        metadata = {
            "format": FORMAT,
            "recipe": encoding.recipe.model_dump(),
            "scaling": {
                "stress": encoding.largest_stress,
                "dissipation": encoding.largest_dissipation,
            },
            **encoding.setting.to_json(),
            "training": self.training,
        }
        tensors = {f"network.{name}": value for name, value in self.network.state_dict().items()}
        for name, array in self.familiar._asdict().items():
            tensors[f"familiar.{name}"] = torch.from_numpy(array)
        tensors |= extra or {}
        tensors = {name: value.cpu().contiguous() for name, value in tensors.items()}
        data = require("safetensors.torch").save(tensors, {"fenicsplas": json.dumps(metadata)})
        with replacing(path) as staged:
            staged.write_bytes(data)

    @classmethod
    def read(cls, path: Path) -> "Model":
        """Read what `save` wrote."""
        return cls.read_with_tensors(path)[0]

    @classmethod
    def read_with_tensors(cls, path: Path) -> tuple["Model", dict[str, Any]]:
        """Return the model and all of the file's tensors, the `extra` ones included."""
        check_file(path)
        safetensors = require("safetensors")
        try:
            with safetensors.safe_open(path, "pt") as file:
                metadata = json.loads(file.metadata()["fenicsplas"])
            if metadata["format"] > FORMAT:
                raise InputError(f"its format {metadata['format']} needs a newer fenicsplas")
            scaling = metadata["scaling"]
            encoding = Encoding(
                setting=Setting.from_json(metadata),
                recipe=Recipe(**metadata["recipe"]),
                largest_stress=positive_number("stress", scaling["stress"]),
                largest_dissipation=positive_number("dissipation", scaling["dissipation"]),
            )
            # The meta device allocates nothing, so a damaged recipe cannot exhaust the memory.
            with torch.device("meta"):
                network = Network(encoding.recipe, encoding.channel_count)
            stored = require("safetensors.torch").load(path.read_bytes())
            weights = select_tensors("network.", stored)
            if not all(value.isfinite().all() for value in weights.values()):
                raise InputError("its weights are not finite")
            network.load_state_dict(weights, assign=True)
            ellipsoid = select_tensors("familiar.", stored)
            familiar = Familiar(**{name: value.numpy() for name, value in ellipsoid.items()})
            return cls(network, encoding, familiar, dict(metadata["training"])), stored
        except Exception as error:  # safetensors, json and torch each raise their own types
            raise InputError(
                f"{path}: is not a model made by fenicsplas train ({error})."
            ) from error


def select_tensors(prefix: str, stored: dict[str, Any]) -> dict[str, Any]:
    """Return the tensors whose names have a prefix, without it."""
    return {
        name.removeprefix(prefix): value
        for name, value in stored.items()
        if name.startswith(prefix)
    }


def _batches(count: int) -> list[slice]:
    return [slice(start, start + _BATCH) for start in range(0, count, _BATCH)]
