"""Write fields as the columns of a CSV file."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

_COMPONENTS = {"xx": (0, 0), "yy": (1, 1), "zz": (2, 2), "xy": (0, 1), "yz": (1, 2), "xz": (0, 2)}
_ROWS_AT_ONCE = 20_000


def as_columns(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """Return a scalar as one column, and a symmetric tensor as six."""
    if values.ndim == 1:
        return {name: values}
    return {f"{name}_{suffix}": values[:, i, j] for suffix, (i, j) in _COMPONENTS.items()}


def write_columns(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """Append rows, under a header if the file is new. A single number fills its column."""
    arrays = np.broadcast_arrays(*columns.values())
    with path.open("a", encoding="utf-8") as file:
        if not file.tell():
            file.write(",".join(columns) + "\n")
        for start in range(0, len(arrays[0]), _ROWS_AT_ONCE):
            pieces = [array[start : start + _ROWS_AT_ONCE].tolist() for array in arrays]
            rows = zip(*pieces, strict=True)
            file.writelines(",".join(map(repr, row)) + "\n" for row in rows)
