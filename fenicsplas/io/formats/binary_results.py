"""Results in Ansys, MED and VMAP files."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.optional import import_h5py, require
from fenicsplas.errors import InputError
from fenicsplas.io.formats import med
from fenicsplas.io.formats.vtk import as_meshio
from fenicsplas.io.imported.content import Array, Content, Step, no_scale, stored
from fenicsplas.io.libraries.errors import format_errors
from fenicsplas.mesh.arrays import row_finder

_ANSYS_ORDER = ("XX", "YY", "ZZ", "XY", "YZ", "XZ")
_ANSYS_WITHOUT_SCALE = {1: "a buckling mode", 2: "a mode shape", 3: "a harmonic response"}
_ASTER_ORDER = ("xx", "yy", "zz", "xy", "xz", "yz")
_VMAP_NODE, _VMAP_ELEMENT = 2, 3


def read_rst(path: Path) -> Content:
    """Read each Ansys result set: the stress averaged at corner nodes, and any plastic strain."""
    library = require("ansys.mapdl.reader.rst")
    with format_errors(path):
        result = library.Result(str(path))
        mesh, kept = as_meshio(result.grid), result.available_results
        stressed = (
            np.isfinite(result.nodal_stress(0)[1]).all(axis=1)
            if kept["ENS"]
            else np.zeros(len(mesh.points), bool)
        )
    blocks = [(b.type, b.data[stressed[b.data].all(axis=1)]) for b in mesh.cells]
    blocks = [(kind, cells) for kind, cells in blocks if len(cells)]
    if not blocks:
        raise InputError("holds no stresses of elements. Ask Ansys for them with OUTRES.")
    used = np.unique(np.concatenate([cells.ravel() for _, cells in blocks]))
    numbers = mesh.point_data["ansys_node_num"][used].astype(np.int64)

    def read(method: str, index: int) -> Floats:
        with format_errors(path):
            theirs, values = getattr(result, method)(index)
        return np.asarray(values[row_finder(theirs, "node")(numbers), :6], np.float64)

    fields = {"S": "nodal_stress"} | ({"EPPL": "nodal_plastic_strain"} if kept["EPL"] else {})
    kind, steps = _ANSYS_WITHOUT_SCALE.get(result._resultheader["kan"]), []
    for index, time in enumerate(result.time_values):
        arrays = [
            Array(
                name, "Node", 6, partial(read, method, index), tuple(name + c for c in _ANSYS_ORDER)
            )
            for name, method in fields.items()
        ]
        step = Step(f"set {index + 1} at {time:g}", arrays, {"Node": {"node_id": numbers}})
        steps.append(step if kind is None else no_scale(step, kind))
    return Content(steps, mesh.points[used], [(k, np.searchsorted(used, c)) for k, c in blocks])


def read_med(path: Path) -> Content:
    """Read a MED file's fields. Those in cells, or at only some nodes, become table rows."""
    with med.opened(path) as file:
        fields = dict(file.get("CHA", {}).items())
        names = {field.attrs["MAI"].decode() for field in fields.values()}
        if len(names) > 1:
            raise InputError(f"holds fields on the meshes {', '.join(sorted(names))}. Save one.")
        if not fields:
            return Content([])
        mesh, steps = med.meshio_mesh(file, names.pop()), dict[str, Step]()
        for name, field in fields.items():
            width, stated = int(field.attrs["NCO"]), field.attrs["NOM"].decode(errors="replace")
            components = tuple(stated[16 * i : 16 * i + 16].strip() for i in range(width))
            for key, moment in field.items():
                parts = [
                    one["CO"][()].reshape(width, -1).T
                    for place in moment.values()
                    for one in place.values()
                ]
                nodal = list(moment) == ["NOE"] and sum(map(len, parts)) == len(mesh.points)
                array = stored(
                    name, "Node" if nodal else "Row", np.vstack(parts), components * all(components)
                )
                step = steps.setdefault(key, Step(f"time {moment.attrs.get('PDT', 0):g}", []))
                step.arrays.append(replace(array, order=_ASTER_ORDER))
    points = np.pad(mesh.points, ((0, 0), (0, 3 - mesh.points.shape[1])))
    return Content(
        [steps[key] for key in sorted(steps)], points, [(b.type, b.data) for b in mesh.cells]
    )


def read_vmap(path: Path) -> Content:
    """Read each state's variables as rows, with a step for each state and part."""
    with format_errors(path), import_h5py().File(path, "r") as file:
        return Content(list(_vmap_steps(file["VMAP"])))


def _vmap_steps(root: Any) -> Iterator[Step]:
    states = sorted(root["VARIABLES"].items(), key=lambda item: (len(item[0]), item[0]))
    for state, parts in states:
        for part, variables in parts.items():
            for name, variable in variables.items():
                values, location = variable["MYVALUES"][()], variable.attrs["MYLOCATION"]
                labels, positions = {}, None
                points = root[f"GEOMETRY/{part}/POINTS"]
                if location == _VMAP_NODE:
                    known = points["MYIDENTIFIERS"][()].ravel()
                    numbers = (
                        variable["MYGEOMETRYIDS"][()].ravel()
                        if "MYGEOMETRYIDS" in variable
                        else known
                    )
                    x = points["MYCOORDINATES"][()][row_finder(known, "node")(numbers)]
                    labels, positions = (
                        {"node_id": numbers},
                        np.pad(x, ((0, 0), (0, 3 - x.shape[1]))),
                    )
                elif location == _VMAP_ELEMENT and "MYGEOMETRYIDS" in variable:
                    labels = {"element_id": variable["MYGEOMETRYIDS"][()].ravel()}
                title = state + f", part {part}" * (len(parts) > 1)
                yield Step(title, [stored(name, "Row", values)], {"Row": labels}, positions)
