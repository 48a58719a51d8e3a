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
        encoding, starts = self.encoding, grid.starts(positions)
        inputs, centre, output = (
            encoding.grid(grid),
            encoding.centre(elastic, features),
            np.zeros(len(elastic)),
        )
        images = range(len(SYMMETRIES) if encoding.recipe.symmetries else 1)
        with torch.inference_mode():
            for rows in (slice(i, i + _BATCH) for i in range(0, len(elastic), _BATCH)):
                voxels = encoding.channels(inputs.neighbourhoods(starts[rows]))
                found = [self.network.on_arrays(voxels, centre[rows], image) for image in images]
                output[rows] = torch.stack(found).mean(dim=0).cpu().numpy()
        return encoding.dissipation(elastic, output)

    def unfamiliar(self, grid: Grid, positions: Floats) -> int:
        """Count the points whose neighbourhoods are unlike those of training."""
        starts, threshold = grid.starts(positions), self.encoding.setting.threshold
        batches = (
            grid.neighbourhoods(starts[i : i + _BATCH]) for i in range(0, len(starts), _BATCH)
        )
        return sum(
            int(self.familiar.excludes(describe(cubes, threshold)).sum()) for cubes in batches
        )

    def save(self, path: Path, extra: dict[str, Any] | None = None) -> None:
        """Write a safetensors file: tensors, and one JSON text. It holds no pickle."""
        encoding = self.encoding
        scaling = {"stress": encoding.largest_stress, "dissipation": encoding.largest_dissipation}
        described = {"format": FORMAT, "recipe": encoding.recipe.model_dump(), "scaling": scaling}
        described |= encoding.setting.to_json() | {"training": self.training}
        tensors = {f"network.{name}": value for name, value in self.network.state_dict().items()}
        tensors |= {
            f"familiar.{k}": torch.from_numpy(v) for k, v in self.familiar._asdict().items()
        }
        tensors = {
            name: value.cpu().contiguous() for name, value in (tensors | (extra or {})).items()
        }
        with replacing(path) as staged:
            text = {"fenicsplas": json.dumps(described)}
            staged.write_bytes(require("safetensors.torch").save(tensors, text))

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
                described = json.loads(file.metadata()["fenicsplas"])
            if described["format"] > FORMAT:
                raise InputError(f"its format {described['format']} needs a newer fenicsplas")
            sizes = (
                positive_number(key, described["scaling"][key]) for key in ("stress", "dissipation")
            )
            encoding = Encoding(Setting.from_json(described), Recipe(**described["recipe"]), *sizes)
            # The meta device allocates nothing, so a damaged recipe cannot exhaust the memory.
            with torch.device("meta"):
                network = Network(encoding.recipe, encoding.channel_count)
            stored = require("safetensors.torch").load(path.read_bytes())
            weights = under("network.", stored)
            if not all(value.isfinite().all() for value in weights.values()):
                raise InputError("its weights are not finite")
            network.load_state_dict(weights, assign=True)
            familiar = Familiar(**{k: v.numpy() for k, v in under("familiar.", stored).items()})
            return cls(network, encoding, familiar, dict(described["training"])), stored
        except Exception as error:  # safetensors, json and torch each raise their own types
            raise InputError(
                f"{path}: is not a model made by fenicsplas train ({error})."
            ) from error


def under(prefix: str, stored: dict[str, Any]) -> dict[str, Any]:
    """Return the tensors whose names have a prefix, without it."""
    return {name.removeprefix(prefix): v for name, v in stored.items() if name.startswith(prefix)}
