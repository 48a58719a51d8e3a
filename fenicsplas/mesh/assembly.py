"""Make one mesh, of one kind of cell that dolfinx takes, out of a file's blocks."""

from collections.abc import Container, Sequence

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.mesh.arrays import Block, MeshArrays
from fenicsplas.mesh.cells import KINDS, facets_of, row_hashes
from fenicsplas.mesh.conversion import complete, split_quadrilaterals
from fenicsplas.mesh.node_sets import NodeSets
from fenicsplas.mesh.quality import most_tangled, straightened
from fenicsplas.mesh.simplices import needs_splitting, split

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
    dim = _checked_dimension(points, blocks)
    solid = [block for block in blocks if KINDS[block.kind].dim == dim]
    lower = [block for block in blocks if KINDS[block.kind].dim < dim]
    notes: tuple[str, ...] = ()
    kinds = sorted({block.kind for block in solid})
    if len({KINDS[kind].order for kind in kinds}) > 1:
        raise InputError(f"mixes {' and '.join(kinds)} cells. Mesh with one order.")
    points = np.asarray(points, dtype=np.float64)
    if needs_splitting(solid):
        points, solid, lower = split(points, solid, lower)
        notes = (f"The {' and '.join(kinds)} cells were split into {solid[0].kind} cells.",)
    points, solid = complete(points, solid)
    if len({block.kind for block in solid}) > 1:
        solid = [split_quadrilaterals(points, block) for block in solid]
        notes = ("The mesh mixes triangles and quadrilaterals, which were split into triangles.",)

    kind = solid[0].kind
    cells, number = _without_repeats(np.concatenate([block.nodes for block in solid]))
    if dim == 2:
        points = _flat(points, cells)
    members: dict[str, dict[int, list[Ints]]] = {}

    def add(name: str, dim: int, found: Ints) -> None:
        members.setdefault(name, {}).setdefault(dim, []).append(found)

    offsets = np.cumsum([0, *(len(block.nodes) for block in solid)])
    for offset, block in zip(offsets, solid, strict=False):
        for name, rows in block.groups.items():
            add(name, dim, number[offset + rows])
    node_sets: dict[str, list[Ints]] = {}
    for block, name, rows in _unambiguous(lower):
        if block.kind == "vertex":
            node_sets.setdefault(name, []).append(block.nodes[rows, 0])
        else:
            add(name, KINDS[block.kind].dim, block.nodes[rows, : KINDS[block.kind].corners])
    spanning = NodeSets(kind, cells, len(points))
    for name, parts in node_sets.items():
        for entity_dim, found in spanning.entities(np.concatenate(parts), name in exact).items():
            add(name, entity_dim, found)

    corners = {0: 1, 1: 2, dim - 1: facets_of(kind, cells[:1]).shape[1]}
    groups = {
        name: {
            d: np.concatenate(fitting)
            for d, parts in by_dim.items()
            if (fitting := [p for p in parts if d == dim or p.shape[1] == corners[d]])
        }
        for name, by_dim in members.items()
    }

    def named(cell: int) -> str:
        row = int(np.argmax(number == cell))
        numbers = [block.numbers for block in solid if block.numbers is not None]
        label = np.concatenate(numbers)[row] if len(numbers) == len(solid) else row
        return f"cell {label}, at ({', '.join(f'{x:.6g}' for x in points[cells[cell]].mean(0))})"

    if foreign and (worst := most_tangled(points, kind, cells)) is not None:
        raise InputError(
            f"{named(worst)}, is tangled: it is flat or collapsed, or overlaps its neighbours. "
            "Mend the mesh there."
        )
    points, mended = straightened(points, kind, cells)
    if mended.size:
        count, first = len(mended), named(mended[0])
        notes += (
            f"{count} curved cell(s) were tangled or nearly so, and were flattened: {first}, for "
            "one.",
        )
    return MeshArrays(points, kind, cells, groups, notes).compact()


def _checked_dimension(points: Floats, blocks: Sequence[Block]) -> int:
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


def _flat(points: Floats, cells: Ints) -> Floats:
    """Drop the z coordinate of a 2D mesh, and refuse one on which z varies."""
    extent = np.ptp(points[np.unique(cells)], axis=0)
    if extent[2:].sum() > 1e-6 * extent.max():
        raise InputError(
            "holds a surface mesh and no volume cells. A 2D mesh must lie in a plane of constant "
            "z; for a solid, mesh the volume and put it in a physical group."
        )
    return points[:, :2]


def _unambiguous(blocks: Sequence[Block]) -> list[tuple[Block, str, Ints]]:
    """List each group with its block and rows.

    Numbered groups count per dimension, so a clash is renamed, as in curve_1 and surface_1.
    """
    dims: dict[str, set[int]] = {}
    for block in blocks:
        for name in block.groups:
            dims.setdefault(name, set()).add(KINDS[block.kind].dim)
    clashing = {name for name, found in dims.items() if len(found) > 1 and name.isdigit()}
    return [
        (block, f"{_DIMENSIONS[KINDS[block.kind].dim]}_{name}" if name in clashing else name, rows)
        for block in blocks
        for name, rows in block.groups.items()
        if len(rows)
    ]


def _without_repeats(cells: Ints) -> tuple[Ints, Ints]:
    """Merge cells that are listed once per group, as in MSH 2; also return their new numbers."""
    hashes = row_hashes(np.sort(cells))
    if np.diff(np.sort(hashes)).all():
        return cells, np.arange(len(cells))
    _, first, inverse = np.unique(hashes, return_index=True, return_inverse=True)
    return cells[np.sort(first)], np.argsort(np.argsort(first))[inverse.ravel()]
