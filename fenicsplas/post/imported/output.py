"""`Writer`s whose output matches the input: XDMF for a mesh, and CSV for a table."""

import itertools
import tempfile
from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.optional import import_h5py
from fenicsplas.io.formats.xdmf import reader
from fenicsplas.io.formats.xdmf.index import KEYS, VOLUMES, Index, Item
from fenicsplas.io.imported.stresses import Stresses
from fenicsplas.io.tables.columns import as_columns, write_columns
from fenicsplas.methods.response import Snapshot
from fenicsplas.post.points import Cloud


class MeshWriter:
    """results.xdmf on the input's own nodes and cells, in their order and with their numbers."""

    def __init__(self, folder: Path, stresses: Stresses, cloud: Cloud) -> None:
        self._path = folder / "results.xdmf"
        self._center = stresses.center
        self._file = import_h5py().File(folder / "results.h5", "w")
        self._dataset_numbers = itertools.count()
        content = stresses.content
        kind, topology = reader.encode_topology(content.blocks)
        cell_count = sum(len(cells) for _, cells in content.blocks)
        self._index = Index(kind, cell_count, self._store(topology), self._store(content.points))
        self._constants = {
            name: self._store(numbers)._replace(center=center)
            for center, labels in stresses.step.labels.items()
            for name, numbers in labels.items()
        }
        weights = np.ones(len(cloud.keys)) if cloud.weights is None else cloud.weights
        self._index.hidden = {KEYS: self._store(cloud.keys), VOLUMES: self._store(weights)}

    def _store(self, values: np.ndarray) -> Item:
        path = f"/data{next(self._dataset_numbers)}"
        is_integer = values.dtype.kind in "iu"
        if values.ndim == 3:
            values = values.reshape(len(values), 9)
        self._file[path] = values.astype(np.int64 if is_integer else np.float64, copy=False)
        return Item(path, values.shape, self._center, is_integer)

    def start_step(self, snapshot: Snapshot, time: float) -> None:
        """Begin a step."""
        self._index.steps.append((time, {}))

    def add(self, name: str, values: Floats) -> None:
        """Add a field to the current step."""
        _, items = self._index.steps[-1]
        items[name] = self._store(values)

    def add_constant(self, name: str, values: Floats) -> None:
        """Add a field that every step carries. It is stored once."""
        self._constants[name] = self._store(values)

    def close(self) -> None:
        """Finish the files."""
        self._file.close()
        self._index.steps = [(time, self._constants | items) for time, items in self._index.steps]
        self._index.write(self._path)


class TableWriter:
    """results.csv, with the input's rows in their order for each written step."""

    def __init__(self, folder: Path, stresses: Stresses, cloud: Cloud) -> None:
        self._path = folder / "results.csv"
        self._first_columns: dict[str, np.ndarray] = dict(stresses.step.labels["Row"])
        if cloud.coordinates is not None:
            self._first_columns |= dict(zip("xyz", cloud.coordinates.T, strict=True))
        self._constants: dict[str, np.ndarray] = {}
        # Each row ends with constant fields, such as the life, which are known only after the
        # last step. So the steps are buffered in a temporary file.
        self._buffer = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115
        self._steps: list[tuple[int, float]] = []
        self._names: dict[str, None] = {}  # an ordered set

    def start_step(self, snapshot: Snapshot, time: float) -> None:
        """Begin a step."""
        self._steps.append((snapshot.step, time))

    def add(self, name: str, values: Floats) -> None:
        """Add a field to the current step."""
        self._names[name] = None
        np.save(self._buffer, values)

    def add_constant(self, name: str, values: Floats) -> None:
        """Add a field that every step carries."""
        self._constants |= as_columns(name, values)

    def close(self) -> None:
        """Write the file."""
        with self._buffer as buffer:
            buffer.seek(0)
            for step, time in self._steps:
                columns = self._first_columns | {"step": np.array(step), "time": np.array(time)}
                for name in self._names:
                    columns |= as_columns(name, np.load(buffer))
                write_columns(self._path, columns | self._constants)


def open_writer(folder: Path, stresses: Stresses, cloud: Cloud) -> MeshWriter | TableWriter:
    """Start the result file that matches the input."""
    if stresses.center == "Row":
        return TableWriter(folder, stresses, cloud)
    return MeshWriter(folder, stresses, cloud)
