"""The results in another program's XDMF file."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.io.formats.xdmf.reader import DataItem, Grid, read_grids, reading, split_mixed
from fenicsplas.io.imported.content import Array, Content, Step
from fenicsplas.io.imported.grid import check_blocks, holds_labels, pad_to_3d

_TENSOR6 = ("xx", "xy", "xz", "yy", "yz", "zz")


def read_results(path: Path) -> Content:
    """Read a single grid or time series, as meshio, dolfinx or ParaView write them."""
    grids = read_grids(path)
    mesh = grids[0]
    with reading():
        cells: np.ndarray = mesh.topology.read().astype(np.int64)
        blocks = split_mixed(cells.ravel()) if mesh.kind == "mixed" else [(mesh.kind, cells)]
        steps = _make_steps(grids)
        points = pad_to_3d(mesh.geometry.read())
    check_blocks(blocks, len(points))
    return Content(steps, points, blocks)


def _make_steps(grids: list[Grid]) -> list[Step]:
    """Gather the attributes of the grids that have the first one's cells, by their time."""
    mesh = grids[0]
    # meshio calls any six columns Tensor6, and leaves them in the order that it was given.
    by_meshio = mesh.name == "Grid" or re.search(r":/data\d+\s*$", mesh.geometry.element.text or "")
    steps: dict[float | None, Step] = {}
    labels: dict[str, dict[str, Ints]] = {}  # shared by all steps
    for grid in grids:
        if grid.topology.shape != mesh.topology.shape:
            continue
        title = "" if grid.time is None else f"time {grid.time:g}"
        for name, (item, center) in grid.attributes.items():
            array = Array(name, center, int(np.prod(item.shape[1:])), partial(_read_floats, item))
            if not by_meshio:
                array = replace(array, order=_TENSOR6)
            steps.setdefault(grid.time, Step(title, [], labels)).arrays.append(array)
            if array.width == 1 and name not in labels.get(center, {}):
                with suppress(InputError), reading():  # labels are optional
                    values = item.read()
                    if holds_labels(name, values):
                        labels.setdefault(center, {})[name] = values.ravel().astype(np.int64)
    return list(steps.values())


def _read_floats(item: DataItem) -> Floats:
    with reading():
        return item.read().astype(np.float64)
