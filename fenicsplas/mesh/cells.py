"""The kinds of cell, by meshio's names and in VTK's node order."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask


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
    "wedge": CellKind("prism", 3, 6, 1, "wedge"),
    "wedge15": CellKind("prism", 3, 6, 2, "wedge"),
    "wedge18": CellKind("prism", 3, 6, 2, "wedge"),
    "pyramid": CellKind("pyramid", 3, 5, 1, "pyramid"),
    "pyramid13": CellKind("pyramid", 3, 5, 2, "pyramid"),
    "pyramid14": CellKind("pyramid", 3, 5, 2, "pyramid"),
}

NODES = {
    "vertex": 1, "line": 2, "line3": 3, "triangle": 3, "triangle6": 6, "quad": 4, "quad8": 8,
    "quad9": 9, "tetra": 4, "tetra10": 10, "pyramid": 5, "pyramid13": 13, "wedge": 6, "wedge15": 15,
    "hexahedron": 8, "hexahedron20": 20, "hexahedron27": 27,
}  # fmt: skip
"""The number of nodes of each kind of cell on which results are read and written."""

EDGES = {
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1), (1, 2), (2, 0), (0, 3), (1, 3), (2, 3)],
    "hexahedron": [
        *[(0, 1), (1, 2), (2, 3), (3, 0), (4, 5), (5, 6), (6, 7), (7, 4)],
        *[(0, 4), (1, 5), (2, 6), (3, 7)],
    ],
    "wedge": [(0, 1), (1, 2), (2, 0), (3, 4), (4, 5), (5, 3), (0, 3), (1, 4), (2, 5)],
    "pyramid": [(0, 1), (1, 2), (2, 3), (3, 0), (0, 4), (1, 4), (2, 4), (3, 4)],
}
"""The corners of each edge, in the order of the mid-side nodes."""

FACETS: dict[str, list[tuple[int, ...]]] = {
    "triangle": [*EDGES["triangle"]],
    "quad": [*EDGES["quad"]],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 7, 6, 5),
        (0, 4, 5, 1),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 4, 0),
    ],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
}
"""The corners of each facet, all with the same orientation, in the order of Abaqus' S1, S2..."""

LINEAR_KIND = {(0, 1): "vertex", (1, 2): "line", (2, 3): "triangle", (2, 4): "quad"}
"""The linear kind of a vertex, edge or face, by its dimension and number of corners."""


class CellView(NamedTuple):
    """A rank's cells by their corners, for pictures.

    Attributes:
        points: Shape (nodes, 3).
        blocks: Each linear kind with its corners, in VTK's order.
        to_cells: Turns a field into one value per cell.
    """

    points: Floats
    blocks: list[tuple[str, Ints]]
    to_cells: Callable[[Floats], Floats]


def midside_nodes(kind: CellKind, corners: Sequence[int]) -> list[int]:
    """Return the local numbers of the mid-side nodes on the edges among some corners."""
    edges = enumerate(EDGES[kind.linear], start=kind.corners)
    return [node for node, edge in edges if set(edge) <= set(corners)]


def edges_on_facets(kind: CellKind) -> Mask:
    """Tell which edges of a cell lie on which facets, as shape (facets, edges)."""
    edges = EDGES[kind.linear]
    facets = FACETS[kind.linear]
    return np.array([[set(edge) <= set(facet) for edge in edges] for facet in facets])


def row_hashes(rows: Ints) -> Ints:
    """Return a 64-bit hash of each row. Different rows almost never share one."""
    mixed = (rows.astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    mixed ^= mixed >> np.uint64(29)
    odd_multipliers = (
        2 * np.random.default_rng(0).integers(2**62, size=rows.shape[1], dtype=np.uint64) + 1
    )
    return (mixed * odd_multipliers).sum(axis=1, dtype=np.uint64)


def find_unshared(facets: Ints) -> Mask:
    """Tell which facets, given by their corners in any order, occur only once."""
    hashes = row_hashes(np.sort(facets))
    order = np.argsort(hashes)
    twice = hashes[order[1:]] == hashes[order[:-1]]
    alone = np.ones(len(facets), dtype=bool)
    alone[order[1:][twice]] = False
    alone[order[:-1][twice]] = False
    return alone


def outer_facets(blocks: Sequence[tuple[str, Ints]]) -> list[tuple[Ints, Ints]]:
    """Find the facets that belong to only one cell, among blocks of any kinds.

    Returns:
        For each number of corners: the facets, and their cells counted through all blocks.
    """
    by_size: dict[int, list[tuple[Ints, Ints]]] = {}
    first = 0
    for kind, cells in blocks:
        owners = first + np.arange(len(cells))
        first += len(cells)
        for facet in FACETS.get(KINDS[kind].linear, ()):
            by_size.setdefault(len(facet), []).append((cells[:, facet], owners))
    facets: list[tuple[Ints, Ints]] = []
    for parts in by_size.values():
        corners, numbers = map(np.concatenate, zip(*parts, strict=True))
        outer = find_unshared(corners)
        facets.append((corners[outer], numbers[outer]))
    return facets


def list_facets(kind: str, cells: Ints) -> Ints:
    """Return the corners of all facets, cell after cell."""
    table = FACETS[KINDS[kind].linear]
    return cells[:, table].reshape(-1, len(table[0]))
