"""VTK files (.vtk, .vtu, .pvtu, .vtm and .pvd): their mesh and their results.

meshio reads what it can. VTK's own readers take the files that it would refuse, or lose pieces of.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas._core.optional import require
from fenicsplas.errors import InputError
from fenicsplas.io.imported.content import Content, Step, wrap_array
from fenicsplas.io.imported.grid import check_blocks, holds_labels, pad_to_3d
from fenicsplas.io.libraries.errors import library_errors
from fenicsplas.io.libraries.meshio import assemble_tagged, read_with_meshio
from fenicsplas.io.libraries.pyvista import to_meshio
from fenicsplas.io.registry import detect_suffix
from fenicsplas.mesh.arrays import MeshArrays

_READERS = {
    ".vtu": "XMLUnstructuredGridReader",
    ".pvtu": "XMLPUnstructuredGridReader",
    ".vtm": "XMLMultiBlockDataReader",
    ".pvd": "PVDReader",
}


def read_mesh(path: Path) -> MeshArrays:
    """Read the mesh, with its tag arrays as groups.

    The coincident nodes of a file in several pieces are merged. Those of one piece may be a crack.
    """
    if not _needs_vtk(path):
        return assemble_tagged(read_with_meshio(path), is_med=False)
    _, mesh = _read_with_vtk(path)[0]
    if _has_pieces(path):
        points = mesh.points + 0.0  # turns -0.0 into 0.0
        _, first, inverse = np.unique(points, return_index=True, return_inverse=True, axis=0)
        for cells in mesh.cells:
            cells.data = first[inverse.ravel()][cells.data]
    return assemble_tagged(mesh, is_med=False)


def read_results(path: Path) -> Content:
    """Read the point and cell data of all pieces, at each time."""
    if _needs_vtk(path):
        series = _read_with_vtk(path)
        _, mesh = series[0]
        if any(other.points.shape != mesh.points.shape for _, other in series):
            raise InputError("has another mesh at each time. Give the file of one time.")
        steps = [_make_step(time, state, state.component_names) for time, state in series]
    else:
        mesh = read_with_meshio(path)
        steps = [_make_step(None, mesh, _read_component_names(path))]
    points = pad_to_3d(mesh.points)
    blocks = [(block.type, np.asarray(block.data)) for block in mesh.cells]
    check_blocks(blocks, len(points))
    return Content(steps, points, blocks)


def _make_step(time: float | None, mesh: Any, components: dict[str, tuple[str, ...]]) -> Step:
    data = {("Node", name): values for name, values in mesh.point_data.items()}
    data |= {("Cell", name): np.concatenate(blocks) for name, blocks in mesh.cell_data.items()}
    arrays = []
    labels: dict[str, dict[str, Ints]] = {}
    for (center, name), values in data.items():
        arrays.append(wrap_array(unquote(name), center, values, components.get(name, ())))
        if holds_labels(name, values):
            labels.setdefault(center, {})[unquote(name)] = values.ravel().astype(np.int64)
    return Step("" if time is None else f"time {time:g}", arrays, labels)


def _read_component_names(path: Path) -> dict[str, tuple[str, ...]]:
    """Recover the names of each array's components, which meshio drops."""
    data = path.read_bytes()
    components = {}
    # An XML file has them as attributes of the array.
    for tag in re.findall(rb"<DataArray\b[^>]*ComponentName0[^>]*>", data):
        options = dict(re.findall(r'(\w+)="([^"]*)"', tag.decode(errors="replace")))
        count = sum(key.startswith("ComponentName") for key in options)
        names = [options.get(f"ComponentName{i}", "") for i in range(count)]
        components[options.get("Name", "")] = tuple(names)
    # A legacy file lists them below the array.
    array_header = rb"\n(?:(\S+) (\d+) \d+|TENSORS(6) (\S+)) (?:float|double)\r?\n"
    for listed in re.finditer(rb"\nMETADATA\r?\nCOMPONENT_NAMES\r?\n((?:\S+\r?\n)+)", data):
        headers = re.findall(array_header, data[: listed.start()])
        if headers:
            field_name, field_width, tensor_width, tensor_name = headers[-1]
            name = (field_name or tensor_name).decode(errors="replace")
            names = listed[1].decode(errors="replace").split()[: int(field_width or tensor_width)]
            components[name] = tuple(map(unquote, names))
    return components


def _has_pieces(path: Path) -> bool:
    """Tell whether a file may hold several pieces or blocks, each with its own nodes."""
    suffix = detect_suffix(path)
    if suffix == ".vtu":
        return _read_xml(path).count(b"<Piece") > 1
    return suffix in _READERS


def _needs_vtk(path: Path) -> bool:
    """Tell whether a file needs VTK's own reader, since meshio cannot read all of it."""
    if detect_suffix(path) != ".vtu":
        return _has_pieces(path)
    xml = _read_xml(path)
    beyond_meshio = re.search(rb'<VTKFile[^>]*version="2|vtkGhostType', xml)
    return xml.count(b"<Piece") > 1 or bool(beyond_meshio)


def _read_xml(path: Path) -> bytes:
    return path.read_bytes().partition(b"<AppendedData")[0]


@contextmanager
def _reading() -> Iterator[Any]:
    """Yield pyvista, and raise on the errors that VTK would only print."""
    pyvista = require("pyvista")
    with (
        library_errors("is not a readable VTK file"),
        warnings.catch_warnings(action="ignore"),
        pyvista.vtk_verbosity("off"),
    ):
        with pyvista.VtkErrorCatcher(send_to_logging=False) as caught:
            yield pyvista
        errors = [event for event in caught.events if event.kind != "WARNING"]
        if errors:
            raise ValueError(errors[0].alert)


def _read_with_vtk(path: Path) -> list[tuple[float | None, Any]]:
    """Return each time of a file with its meshio mesh, of all pieces and blocks."""
    series = []
    with _reading() as pyvista:
        reader = getattr(pyvista, _READERS[detect_suffix(path)])(str(path))
        for time in getattr(reader, "time_values", None) or [None]:
            if time is not None:
                reader.set_active_time_value(time)
            grid = reader.read()
            if isinstance(grid, pyvista.MultiBlock):
                grid = grid.combine(merge_points=False)
            series.append((time, to_meshio(grid.cast_to_unstructured_grid())))
    return series
