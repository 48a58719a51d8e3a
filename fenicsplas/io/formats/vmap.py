"""The results in a VMAP file."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.optional import import_h5py
from fenicsplas.io.imported.content import Content, Step, wrap_array
from fenicsplas.io.libraries.errors import format_errors
from fenicsplas.mesh.arrays import row_finder

# Values of a variable's MYLOCATION.
_AT_NODES = 2
_AT_ELEMENTS = 3


def read_results(path: Path) -> Content:
    """Read each variable as the rows of a table, in a step that is named by its state and part."""
    with format_errors(path), import_h5py().File(path, "r") as file:
        return Content(list(_read_steps(file["VMAP"])))


def _read_steps(root: Any) -> Iterator[Step]:
    states = root["VARIABLES"]
    for state in sorted(states, key=lambda name: (len(name), name)):  # STATE-2 before STATE-10
        parts = states[state]
        for part, variables in parts.items():
            title = f"{state}, part {part}" if len(parts) > 1 else state
            for name, variable in variables.items():
                array = wrap_array(name, "Row", variable["MYVALUES"][()])
                labels, positions = _locate_rows(variable, root[f"GEOMETRY/{part}/POINTS"])
                yield Step(title, [array], {"Row": labels}, positions)


def _locate_rows(variable: Any, points: Any) -> tuple[dict[str, Ints], Floats | None]:
    """Return the node or element numbers of a variable's rows, and the nodes' positions."""
    location = variable.attrs["MYLOCATION"]
    numbers = variable["MYGEOMETRYIDS"][()].ravel() if "MYGEOMETRYIDS" in variable else None
    if location == _AT_NODES:
        all_numbers = points["MYIDENTIFIERS"][()].ravel()
        if numbers is None:
            numbers = all_numbers
        x = points["MYCOORDINATES"][()][row_finder(all_numbers, "node")(numbers)]
        return {"node_id": numbers}, np.pad(x, ((0, 0), (0, 3 - x.shape[1])))
    if location == _AT_ELEMENTS and numbers is not None:
        return {"element_id": numbers}, None
    return {}, None
