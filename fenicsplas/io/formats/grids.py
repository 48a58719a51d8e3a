"""Results on a mesh, from VTK, VTU and XDMF files."""

import re
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.io.formats.vtk import needs_vtk, read_with_vtk
from fenicsplas.io.formats.xdmf import reader
from fenicsplas.io.imported.content import Array, Content, Step, stored
from fenicsplas.io.libraries.meshio import read_with_meshio

_TENSOR6 = ("xx", "xy", "xz", "yy", "yz", "zz")


def read_vtk(path: Path) -> Content:
    """Read the point and cell data of all pieces, at each time."""
    if needs_vtk(path):
        meshes = [(t, mesh, mesh.component_names) for t, mesh in read_with_vtk(path)]
    else:
        meshes = [(None, read_with_meshio(path), _component_names(path))]
    mesh = meshes[0][1]
    if any(other.points.shape != mesh.points.shape for _, other, _ in meshes):
        raise InputError("has another mesh at each time. Give the file of one time.")
    blocks = [(block.type, np.asarray(block.data)) for block in mesh.cells]
    return _checked(Content([_step(*one) for one in meshes], _in_3d(mesh.points), blocks))


def _step(time: float | None, mesh: Any, names: dict[str, tuple[str, ...]]) -> Step:
    data = {("Node", name): values for name, values in mesh.point_data.items()}
    data |= {("Cell", name): np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}
    arrays, labels = [], dict[str, dict[str, Ints]]()
    for (center, name), values in data.items():
        arrays.append(stored(unquote(name), center, values, names.get(name, ())))
        if _holds_labels(name, values):
            labels.setdefault(center, {})[unquote(name)] = values.ravel().astype(np.int64)
    return Step("" if time is None else f"time {time:g}", arrays, labels)


def _holds_labels(name: str, values: np.ndarray) -> bool:
    """Tell whether an array holds labels, such as node or element numbers."""
    named = re.search(r"(id|ids|num|number|label)s?$", name, re.IGNORECASE)
    whole = values.dtype.kind in "iu" or (
        named and np.isfinite(values).all() and not (values % 1).any()
    )
    return values.size == len(values) and bool(whole)


def _component_names(path: Path) -> dict[str, tuple[str, ...]]:
    """Recover the names of components, which meshio drops."""
    data, found = path.read_bytes(), {}
    for tag in re.findall(rb"<DataArray\b[^>]*ComponentName0[^>]*>", data):
        options = dict(re.findall(r'(\w+)="([^"]*)"', tag.decode(errors="replace")))
        count = sum(key.startswith("ComponentName") for key in options)
        found[options.get("Name", "")] = tuple(
            options.get(f"ComponentName{i}", "") for i in range(count)
        )
    for listed in re.finditer(rb"\nMETADATA\r?\nCOMPONENT_NAMES\r?\n((?:\S+\r?\n)+)", data):
        heads = rb"\n(?:(\S+) (\d+) \d+|TENSORS(6) (\S+)) (?:float|double)\r?\n"
        for name, count, six, tensor in re.findall(heads, data[: listed.start()])[-1:]:
            names = listed[1].decode(errors="replace").split()[: int(count or six)]
            found[(name or tensor).decode(errors="replace")] = tuple(map(unquote, names))
    return found


def read_xdmf(path: Path) -> Content:
    """Read a single grid or time series, as meshio, dolfinx or ParaView write them."""
    grids = reader.read_grids(path)
    mesh, steps = grids[0], dict[float | None, Step]()
    with reader.reading():
        cells: np.ndarray = mesh.topology.read().astype(np.int64)
        blocks = reader.unmixed(cells.ravel()) if mesh.kind == "mixed" else [(mesh.kind, cells)]
        # meshio calls any six columns Tensor6, and leaves them in the order that it was given.
        by_meshio = (
            re.search(r":/data\d+\s*$", mesh.geometry.element.text or "") or mesh.name == "Grid"
        )
        labels: dict[str, dict[str, Ints]] = {}
        for grid in (g for g in grids if g.topology.shape == mesh.topology.shape):
            for name, (source, center) in grid.attributes.items():
                title = "" if grid.time is None else f"time {grid.time:g}"
                array = Array(name, center, int(np.prod(source.shape[1:])), partial(_read, source))
                arrays = steps.setdefault(grid.time, Step(title, [], labels)).arrays
                arrays.append(array if by_meshio else replace(array, order=_TENSOR6))
                if array.width == 1 and name not in labels.get(center, {}):
                    with suppress(InputError), reader.reading():  # labels are optional
                        if _holds_labels(name, values := source.read()):
                            labels.setdefault(center, {})[name] = values.ravel().astype(np.int64)
        return _checked(Content(list(steps.values()), _in_3d(mesh.geometry.read()), blocks))


def _read(source: reader.Array) -> Floats:
    with reader.reading():
        return source.read().astype(np.float64)


def _in_3d(points: np.ndarray) -> Floats:
    if points.ndim != 2 or points.shape[1] not in (2, 3) or not np.isfinite(points).all():
        raise InputError("has no finite coordinates for its nodes.")
    return np.pad(points.astype(np.float64), ((0, 0), (0, 3 - points.shape[1])))


def _checked(content: Content) -> Content:
    for kind, cells in content.blocks:
        if kind not in reader.NODES:
            raise InputError(f"holds unsupported cells: {kind}.")
        if cells.size and not 0 <= cells.min() <= cells.max() < len(content.points):
            raise InputError(f"has {kind} cells on nodes that it does not define.")
        if cells.ndim != 2 or cells.shape[1] != reader.NODES[kind]:
            raise InputError(f"has {kind} cells with the wrong number of nodes.")
    if not sum(len(cells) for _, cells in content.blocks):
        raise InputError("holds no cells.")
    return content
