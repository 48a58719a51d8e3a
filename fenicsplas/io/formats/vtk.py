"""VTK's XML files through VTK's own readers, where meshio would refuse them or drop pieces."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fenicsplas._core.optional import require
from fenicsplas.errors import InputError
from fenicsplas.io.formats.xdmf.reader import NODES
from fenicsplas.io.libraries.errors import library_errors
from fenicsplas.io.registry import suffix_of

_FIXED = {
    1: "vertex", 3: "line", 5: "triangle", 9: "quad", 10: "tetra", 12: "hexahedron", 13: "wedge",
    14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8", 24: "tetra10", 25: "hexahedron20",
    26: "wedge15", 27: "pyramid13", 28: "quad9", 29: "hexahedron27",
}  # fmt: skip
_LAGRANGE = {  # by VTK's type and the number of nodes, as dolfinx writes them
    (68, 2): "line", (68, 3): "line3", (69, 3): "triangle", (69, 6): "triangle6", (70, 4): "quad",
    (70, 9): "quad9", (71, 4): "tetra", (71, 10): "tetra10", (72, 8): "hexahedron",
}  # fmt: skip
_READERS = {
    ".vtu": "XMLUnstructuredGridReader",
    ".pvtu": "XMLPUnstructuredGridReader",
    ".vtm": "XMLMultiBlockDataReader",
    ".pvd": "PVDReader",
}


def has_pieces(path: Path) -> bool:
    """Tell whether a file may hold several pieces or blocks, each with its own nodes."""
    suffix = suffix_of(path)
    return _xml(path).count(b"<Piece") > 1 if suffix == ".vtu" else suffix in _READERS


def needs_vtk(path: Path) -> bool:
    """Tell whether a file needs VTK's own reader, since meshio cannot read all of it."""
    if suffix_of(path) != ".vtu":
        return has_pieces(path)
    xml = _xml(path)
    return xml.count(b"<Piece") > 1 or bool(
        re.search(rb'<VTKFile[^>]*version="2|vtkGhostType', xml)
    )


def _xml(path: Path) -> bytes:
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


def read_with_vtk(path: Path) -> list[tuple[float | None, Any]]:
    """Return each time of a file with its meshio mesh, of all pieces and blocks."""
    with _reading() as pyvista:
        reader, found = getattr(pyvista, _READERS[suffix_of(path)])(str(path)), []
        for time in getattr(reader, "time_values", None) or [None]:
            if time is not None:
                reader.set_active_time_value(time)
            data = reader.read()
            grid = (
                data.combine(merge_points=False) if isinstance(data, pyvista.MultiBlock) else data
            )
            found.append((time, as_meshio(grid.cast_to_unstructured_grid())))
    return found


def as_meshio(grid: Any) -> Any:
    """Return pyvista's grid as meshio's mesh, without ghost cells, and with `component_names`."""
    import meshio

    ends = require("vtkmodules.util.numpy_support").vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    types, sizes, nodes = np.asarray(grid.celltypes), np.diff(ends), grid.cell_connectivity
    own = np.asarray(grid.cell_data.get("vtkGhostType", 0 * types)) & 1 == 0
    blocks, rows = [], []
    for code, size in np.unique(np.column_stack([types, sizes]), axis=0).tolist():
        if (kind := _FIXED.get(code) or _LAGRANGE.get((code, size))) is None:
            raise InputError(f"holds unsupported cells: VTK's type {code}, with {size} nodes.")
        # Ansys' reader leaves the middle nodes on cells that it calls linear.
        rows.append(np.flatnonzero((types == code) & (sizes == size) & own))
        blocks.append((kind, np.asarray(nodes)[ends[rows[-1], None] + np.arange(NODES[kind])]))

    def arrays(data: Any) -> dict[str, np.ndarray]:
        found = {name: np.asarray(data[name]) for name in data if not name.startswith("vtk")}
        return {name: values for name, values in found.items() if values.dtype.kind in "biuf"}

    by_block = {name: [values[r] for r in rows] for name, values in arrays(grid.cell_data).items()}
    mesh = meshio.Mesh(np.asarray(grid.points), [], arrays(grid.point_data))
    mesh.cells, mesh.cell_data = [meshio.CellBlock(*block) for block in blocks], by_block
    mesh.component_names = {
        array.GetName(): tuple(map(array.GetComponentName, range(array.GetNumberOfComponents())))
        for data in (grid.GetPointData(), grid.GetCellData())
        for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays()))
        if array.HasAComponentName()
    }
    return mesh
