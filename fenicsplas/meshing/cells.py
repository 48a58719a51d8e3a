"""The kinds of cell, by meshio's names and in VTK's node order."""

from typing import NamedTuple


class CellKind(NamedTuple):
    """A kind of cell: its dolfinx shape, dimension, corner nodes, order and linear kind."""

    shape: str
    dim: int
    corners: int
    order: int
    linear: str


KINDS = {
    "vertex": CellKind("point", 0, 1, 1, "vertex"),
    "line": CellKind("interval", 1, 2, 1, "line"),
    "line3": CellKind("interval", 1, 2, 2, "line"),
    "triangle": CellKind("triangle", 2, 3, 1, "triangle"),
    "triangle6": CellKind("triangle", 2, 3, 2, "triangle"),
    "quad": CellKind("quadrilateral", 2, 4, 1, "quad"),
    "quad8": CellKind("quadrilateral", 2, 4, 2, "quad"),
    "quad9": CellKind("quadrilateral", 2, 4, 2, "quad"),
    "tetra": CellKind("tetrahedron", 3, 4, 1, "tetra"),
    "tetra10": CellKind("tetrahedron", 3, 4, 2, "tetra"),
    "hexahedron": CellKind("hexahedron", 3, 8, 1, "hexahedron"),
    "hexahedron20": CellKind("hexahedron", 3, 8, 2, "hexahedron"),
    "hexahedron27": CellKind("hexahedron", 3, 8, 2, "hexahedron"),
}
