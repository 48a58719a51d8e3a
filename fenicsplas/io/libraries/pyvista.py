"""Convert the grids that VTK's and Ansys' readers return into meshio's meshes."""

from typing import Any

import numpy as np

from fenicsplas._core.optional import require
from fenicsplas.errors import InputError
from fenicsplas.mesh.cells import NODES

_FIXED_KINDS = {  # by VTK's type
    1: "vertex", 3: "line", 5: "triangle", 9: "quad", 10: "tetra", 12: "hexahedron", 13: "wedge",
    14: "pyramid", 21: "line3", 22: "triangle6", 23: "quad8", 24: "tetra10", 25: "hexahedron20",
    26: "wedge15", 27: "pyramid13", 28: "quad9", 29: "hexahedron27",
}  # fmt: skip
_LAGRANGE_KINDS = {  # by VTK's type and the number of nodes, as dolfinx writes them
    (68, 2): "line", (68, 3): "line3", (69, 3): "triangle", (69, 6): "triangle6", (70, 4): "quad",
    (70, 9): "quad9", (71, 4): "tetra", (71, 10): "tetra10", (72, 8): "hexahedron",
}  # fmt: skip
_DUPLICATE_CELL = 1  # the bit of vtkGhostType that marks a cell of another piece


def to_meshio(grid: Any) -> Any:
    """Return pyvista's grid as meshio's mesh, without ghost cells, and with `component_names`."""
    import meshio

    vtk_to_numpy = require("vtkmodules.util.numpy_support").vtk_to_numpy
    offsets = vtk_to_numpy(grid.GetCells().GetOffsetsArray())
    types = np.asarray(grid.celltypes)
    sizes = np.diff(offsets)
    connectivity = np.asarray(grid.cell_connectivity)
    ghost_flags = np.asarray(grid.cell_data.get("vtkGhostType", np.zeros_like(types)))
    owned = (ghost_flags & _DUPLICATE_CELL) == 0
    blocks = []
    rows_by_block = []
    for code, size in np.unique(np.column_stack([types, sizes]), axis=0).tolist():
        kind = _FIXED_KINDS.get(code) or _LAGRANGE_KINDS.get((code, size))
        if kind is None:
            raise InputError(f"holds unsupported cells: VTK's type {code}, with {size} nodes.")
        rows = np.flatnonzero((types == code) & (sizes == size) & owned)
        # `size` may be larger: Ansys' reader leaves the middle nodes on cells that it calls linear.
        nodes = connectivity[offsets[rows, None] + np.arange(NODES[kind])]
        blocks.append(meshio.CellBlock(kind, nodes))
        rows_by_block.append(rows)

    mesh = meshio.Mesh(np.asarray(grid.points), [], _numeric_arrays(grid.point_data))
    mesh.cells = blocks
    mesh.cell_data = {
        name: [values[rows] for rows in rows_by_block]
        for name, values in _numeric_arrays(grid.cell_data).items()
    }
    mesh.component_names = {
        array.GetName(): tuple(map(array.GetComponentName, range(array.GetNumberOfComponents())))
        for data in (grid.GetPointData(), grid.GetCellData())
        for array in map(data.GetAbstractArray, range(data.GetNumberOfArrays()))
        if array.HasAComponentName()
    }
    return mesh


def _numeric_arrays(data: Any) -> dict[str, np.ndarray]:
    """Return the point or cell arrays that hold real numbers, without VTK's own."""
    arrays = {name: np.asarray(data[name]) for name in data if not name.startswith("vtk")}
    return {name: values for name, values in arrays.items() if values.dtype.kind in "biuf"}
