"""Make one mesh, of one kind of cell that dolfinx takes, out of a file's blocks."""

from collections.abc import Container, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.mesh.arrays import Block, MeshArrays
from fenicsplas.mesh.cells import FACETS, KINDS, row_hashes
from fenicsplas.mesh.conversion import add_centre_nodes, split_quadrilaterals
from fenicsplas.mesh.node_sets import NodeSets
from fenicsplas.mesh.quality import find_most_tangled_cell, straighten_folded_cells
from fenicsplas.mesh.simplices import needs_splitting, split_into_simplices

_DIMENSIONS = ("point", "curve", "surface")


def assemble(
    points: Floats, blocks: Sequence[Block], foreign: bool = True, exact: Container[str] = ()
) -> MeshArrays:
    """Make a mesh of the blocks of the highest dimension, with the other blocks as groups.

    Args:
        points: Shape (nodes, 2 or 3).
        blocks: Cells of any dimension. Groups of "vertex" cells are node sets.
        foreign: Whether the mesh was made elsewhere, and has to be checked for folds.
        exact: The names of node sets that span an edge only if they hold its middle node too.
    """
    blocks = [block for block in blocks if len(block.nodes)]
    dim = _check_blocks(points, blocks)
    solid = [block for block in blocks if KINDS[block.kind].dim == dim]
    lower = [block for block in blocks if KINDS[block.kind].dim < dim]
    notes: tuple[str, ...] = ()
    kinds = sorted({block.kind for block in solid})
    if len({KINDS[kind].order for kind in kinds}) > 1:
        raise InputError(f"mixes {' and '.join(kinds)} cells. Mesh with one order.")
    points = np.asarray(points, dtype=np.float64)
    if needs_splitting(solid):
        points, solid, lower = split_into_simplices(points, solid, lower)
        notes = (f"The {' and '.join(kinds)} cells were split into {solid[0].kind} cells.",)
    points, solid = add_centre_nodes(points, solid)
    if len({block.kind for block in solid}) > 1:
        solid = [split_quadrilaterals(points, block) for block in solid]
        notes = ("The mesh mixes triangles and quadrilaterals, which were split into triangles.",)

    kind = solid[0].kind
    cells, cell_of_row = _merge_repeated_cells(np.concatenate([block.nodes for block in solid]))
    if dim == 2:
        points = _drop_z(points, cells)
    members = [
        *_list_cell_members(solid, cell_of_row, dim),
        *_list_lower_members(lower, NodeSets(kind, cells, len(points)), exact),
    ]
    groups = _join_members(members, kind)

    def describe(cell: int) -> str:
        """Name a cell by the file's own number, if it has one, and by its position."""
        row = int(np.argmax(cell_of_row == cell))
        numbers = [block.numbers for block in solid if block.numbers is not None]
        label = np.concatenate(numbers)[row] if len(numbers) == len(solid) else row
        centre = ", ".join(f"{x:.6g}" for x in points[cells[cell]].mean(axis=0))
        return f"cell {label}, at ({centre})"

    if foreign and (worst := find_most_tangled_cell(points, kind, cells)) is not None:
        raise InputError(
            f"{describe(worst)}, is tangled: it is flat or collapsed, or overlaps its neighbours. "
            "Mend the mesh there."
        )
    points, mended = straighten_folded_cells(points, kind, cells)
    if mended.size:
        notes += (
            f"{len(mended)} curved cell(s) were tangled or nearly so, and were flattened: "
            f"{describe(mended[0])}, for one.",
        )
    return MeshArrays(points, kind, cells, groups, notes).compact()


class _Members(NamedTuple):
    """A part of a group: cell numbers, or below the mesh's dimension, rows of corner nodes."""

    group: str
    dim: int
    entities: Ints


def _list_cell_members(solid: Sequence[Block], cell_of_row: Ints, dim: int) -> Iterator[_Members]:
    offset = 0
    for block in solid:
        for name, rows in block.groups.items():
            yield _Members(name, dim, cell_of_row[offset + rows])
        offset += len(block.nodes)


def _list_lower_members(
    lower: Sequence[Block], node_sets: NodeSets, exact: Container[str]
) -> Iterator[_Members]:
    """Yield the faces and edges of each group, and the entities that each node set spans."""
    nodes_by_name: dict[str, list[Ints]] = {}
    for block, name, rows in _list_groups(lower):
        kind = KINDS[block.kind]
        if block.kind == "vertex":
            nodes_by_name.setdefault(name, []).append(block.nodes[rows, 0])
        else:
            yield _Members(name, kind.dim, block.nodes[rows, : kind.corners])
    for name, nodes in nodes_by_name.items():
        spanned = node_sets.find_entities(np.concatenate(nodes), exact=name in exact)
        for dim, entities in spanned.items():
            yield _Members(name, dim, entities)


def _join_members(members: Sequence[_Members], kind: str) -> dict[str, dict[int, Ints]]:
    """Join the parts of each group, without faces of a shape that the mesh's cells do not have."""
    mesh_dim = KINDS[kind].dim
    corners = {0: 1, 1: 2, mesh_dim - 1: len(FACETS[KINDS[kind].linear][0])}
    parts: dict[str, dict[int, list[Ints]]] = {}
    for name, dim, entities in members:
        fitting = parts.setdefault(name, {}).setdefault(dim, [])
        if dim == mesh_dim or entities.shape[1] == corners[dim]:
            fitting.append(entities)
    return {
        name: {dim: np.concatenate(fitting) for dim, fitting in by_dim.items() if fitting}
        for name, by_dim in parts.items()
    }


def _check_blocks(points: Floats, blocks: Sequence[Block]) -> int:
    """Refuse blocks that make no mesh, and return the mesh's dimension."""
    unsupported = sorted({block.kind for block in blocks} - set(KINDS))
    if unsupported:
        raise InputError(
            f"holds unsupported cells: {', '.join(unsupported)}. Mesh with tetrahedra, "
            "hexahedra, wedges or pyramids (in 2D, triangles or quadrilaterals) of order 1 or 2."
        )
    dim = max((KINDS[block.kind].dim for block in blocks), default=0)
    if dim < 2 or np.ndim(points) != 2 or points.shape[1] < dim:
        raise InputError("holds no volume cells, and no plane ones.")
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise InputError(f"has {block.kind} cells on nodes that it does not define.")
    if not np.isfinite(points).all():
        raise InputError("has a node whose coordinates are not finite numbers.")
    return dim


def _drop_z(points: Floats, cells: Ints) -> Floats:
    """Drop the z coordinate of a 2D mesh, and refuse one on which z varies."""
    extent = np.ptp(points[np.unique(cells)], axis=0)
    if extent[2:].sum() > 1e-6 * extent.max():
        raise InputError(
            "holds a surface mesh and no volume cells. A 2D mesh must lie in a plane of constant "
            "z; for a solid, mesh the volume and put it in a physical group."
        )
    return points[:, :2]


def _list_groups(blocks: Sequence[Block]) -> list[tuple[Block, str, Ints]]:
    """List each group with its block and rows.

    Numbered groups count per dimension, so a clash is renamed, as in curve_1 and surface_1.
    """
    dims: dict[str, set[int]] = {}
    for block in blocks:
        for name in block.groups:
            dims.setdefault(name, set()).add(KINDS[block.kind].dim)
    clashing = {name for name, used_in in dims.items() if len(used_in) > 1 and name.isdigit()}
    return [
        (block, f"{_DIMENSIONS[KINDS[block.kind].dim]}_{name}" if name in clashing else name, rows)
        for block in blocks
        for name, rows in block.groups.items()
        if len(rows)
    ]


def _merge_repeated_cells(cells: Ints) -> tuple[Ints, Ints]:
    """Merge cells that are listed once per group, as in MSH 2; also return their new numbers."""
    hashes = row_hashes(np.sort(cells))
    if np.diff(np.sort(hashes)).all():
        return cells, np.arange(len(cells))
    _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    return cells[np.sort(first)], np.argsort(np.argsort(first))[inverse.ravel()]
