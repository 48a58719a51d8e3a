"""Read a stored result back, in an order that does not depend on the ranks that wrote it."""

from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.optional import import_h5py
from fenicsplas.errors import InputError
from fenicsplas.io.formats.xdmf.index import KEYS, VOLUMES, Item, read_index


class StoredResult:
    """The fields of an output folder or of an .xdmf file. Rank-local.

    Attributes:
        keys: The global number of each cell or point, in ascending order.
        volumes: Their volumes.
        times: The time of each written step.
        basis: What the rows are, for messages: "cell means" or "nodes".
    """

    def __init__(self, path: Path, points: bool = False) -> None:
        self._path = _points_file(path) if points else _cells_file(path)
        self._index = read_index(self._path)
        self.times = np.array([time for time, _ in self._index.steps])
        if len(self._index.hidden) < 2:
            raise InputError(f"{self._path}: lacks the volumes that a comparison needs.")
        keys = self._read_dataset(self._index.hidden[KEYS]).ravel()
        self._order = np.argsort(keys)
        self.keys: Ints = keys[self._order].astype(np.int64)
        self.volumes = self._read_dataset(self._index.hidden[VOLUMES]).ravel()[self._order]
        self._center = "Cell" if len(keys) == self._index.cells else "Node"
        self.basis = "cell means" if self._center == "Cell" else "nodes"

    @staticmethod
    def has_points(path: Path) -> bool:
        """Tell whether a folder holds the quadrature points too."""
        return path.is_dir() and _points_file(path).is_file()

    def _read_dataset(self, item: Item) -> Floats:
        h5_path = self._path.with_suffix(".h5")
        try:
            with import_h5py().File(h5_path, "r") as file:
                return np.asarray(file[item.path])
        except (OSError, KeyError) as error:
            raise InputError(f"{h5_path}: is missing or damaged ({error}).") from error

    def lies_on(self, other: "StoredResult") -> bool:
        """Tell whether another result has the same cells or points."""
        same_keys = np.array_equal(self.keys, other.keys)
        return same_keys and np.allclose(self.volumes, other.volumes, rtol=1e-6, atol=0)

    def find_step(self, time: float) -> int | None:
        """Return the index of the step written at `time`, if there is one."""
        steps = np.flatnonzero(np.isclose(self.times, time, rtol=1e-12, atol=0))
        return int(steps[0]) if len(steps) else None

    def names(self, step: int) -> list[str]:
        """Return the fields of a written step, without the displacement and integer labels."""
        _, fields = self._index.steps[step]
        return [
            name
            for name, item in fields.items()
            if item.center == self._center and not item.integer
        ]

    def read(self, name: str, step: int) -> Floats:
        """Return a field, as shape (n,) or (n, 9)."""
        _, fields = self._index.steps[step]
        values = self._read_dataset(fields[name])[self._order]
        return values.ravel() if values.size == len(values) else values


def _cells_file(path: Path) -> Path:
    return path / "results.xdmf" if path.is_dir() or not path.suffix else path


def _points_file(path: Path) -> Path:
    return path / "points.xdmf"
