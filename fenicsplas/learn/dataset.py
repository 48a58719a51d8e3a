"""A data set on disk: dataset.json, and one .npz file per solved specimen."""

import json
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas.errors import InputError
from fenicsplas.io.staging import replacing
from fenicsplas.io.text import read_text
from fenicsplas.learn.setting import Setting
from fenicsplas.learn.voxels import Grid

FORMAT = 1
MANIFEST = "dataset.json"


@dataclass(frozen=True, eq=False)
class Example:
    """One specimen. The arrays from `positions` on have a row for each point that dissipates.

    Attributes:
        voxels: The elastic von Mises stress on a grid, and -1 in pores and outside. The
            corrector's dissipation is a function of it, and is computed when it is needed.
        first_voxel: The index of that grid's first voxel.
        positions: Shape (points, 3).
        elastic: The elastic von Mises stress at f = 1.
        features: Each point's `point_features`.
        neuber: The dissipation of the last period, by Neuber's rule, which selects the points.
        equilibrated: The same by the equilibrated method.
        reference: The same by the reference method.
        medoids: The rows of the K-medoids points.
    """

    voxels: Singles
    first_voxel: Ints
    positions: Floats
    elastic: Floats
    features: Floats
    neuber: Floats
    equilibrated: Floats
    reference: Floats
    medoids: Ints

    def grid(self, voxel_size: float) -> Grid:
        """Return the voxels as a `Grid`, which knows their position and size."""
        return Grid(self.voxels, self.first_voxel, voxel_size)

    def save(self, path: Path) -> None:
        """Write the file atomically, so that an interrupted run leaves no partial one."""
        with replacing(path) as staged:
            np.savez_compressed(staged, format=FORMAT, **vars(self))

    @classmethod
    def read(cls, path: Path) -> "Example":
        """Read what `save` wrote."""
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as stored:
                return cls(**{field.name: stored[field.name] for field in fields(cls)})
        except Exception as error:  # zipfile, zlib and numpy each raise their own types
            raise InputError(
                f"{path}: is damaged ({error}). Run fenicsplas dataset again to make it anew."
            ) from error


def example_path(folder: Path, seed: int) -> Path:
    """Return the file of the specimen with this seed."""
    return folder / f"specimen_{seed:05d}.npz"


def example_paths(folder: Path) -> list[Path]:
    """Return the files of a data set, by rising seed."""
    return sorted(folder.glob("specimen_*.npz"), key=lambda path: (len(path.name), path.name))


def read_manifest(folder: Path) -> dict[str, Any]:
    """Return the description of a data set."""
    path = folder / MANIFEST
    text = read_text(path)
    try:
        manifest = dict(json.loads(text))
        if manifest["format"] > FORMAT:
            raise InputError(f"its format {manifest['format']} needs a newer fenicsplas")
        Setting.from_json(manifest)
    except (ValueError, TypeError, LookupError) as error:
        raise InputError(f"{path}: cannot be read as a data set's description: {error}") from error
    return manifest


def start_or_continue(folder: Path, description: dict[str, Any]) -> None:
    """Start a data set in a folder, or check that the one there has the same description."""
    manifest = json.loads(json.dumps({"format": FORMAT} | description))
    if not (folder / MANIFEST).exists():
        with replacing(folder / MANIFEST) as staged:
            staged.write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")
        return
    earlier = read_manifest(folder)
    changed = [key for key in manifest if key != "format" and earlier.get(key) != manifest[key]]
    if changed:
        raise InputError(
            f"{folder}: holds a data set with another {changed[0]}. Choose another folder."
        )
