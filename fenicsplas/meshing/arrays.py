"""A whole mesh as arrays: what every reader and generator hands to dolfinx."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from fenicsplas.checks import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.meshing.cells import KINDS


@dataclass(frozen=True, eq=False)
class Block:
    """Cells of one kind as a file gives them.

    Attributes:
        kind: meshio's name of the cells.
        nodes: Shape (cells, nodes per cell): rows of the points, in VTK's order.
        groups: For each group's name, the rows of `nodes` that are in it.
    """

    kind: str
    nodes: Ints
    groups: dict[str, Ints] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class MeshArrays:
    """A mesh of one kind of cell, with no unused node.

    Attributes:
        points: Shape (nodes, dimension).
        kind: meshio's name of the cells.
        cells: Shape (cells, nodes per cell), in VTK's order.
        groups: For each name and dimension, the members: cell numbers in the mesh's own
            dimension, and below it one row of corner nodes per face, edge or node.
        notes: What a user should know about how the mesh was made.
    """

    points: Floats
    kind: str
    cells: Ints
    groups: dict[str, dict[int, Ints]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()

    @property
    def dim(self) -> int:
        """2 or 3."""
        return KINDS[self.kind].dim

    @property
    def order(self) -> int:
        """1 for straight cells and 2 for curved ones."""
        return KINDS[self.kind].order

    def linear(self) -> "MeshArrays":
        """Return the mesh with its corner nodes alone."""
        kind = KINDS[self.kind]
        return replace(self, kind=kind.linear, cells=self.cells[:, : kind.corners]).compact()

    def compact(self) -> "MeshArrays":
        """Drop the nodes that no cell uses, and the members of groups that lie on them."""
        used = np.zeros(len(self.points), dtype=bool)
        used[self.cells] = True
        number = np.cumsum(used) - 1
        groups = {
            name: {
                dim: members if dim == self.dim else number[members[used[members].all(axis=1)]]
                for dim, members in by_dim.items()
            }
            for name, by_dim in self.groups.items()
        }
        return replace(self, points=self.points[used], cells=number[self.cells], groups=groups)


def assemble(points: Floats, blocks: Sequence[Block]) -> MeshArrays:
    """Make one mesh of a file's blocks: the highest dimension gives the cells, the rest groups."""
    blocks = [block for block in blocks if len(block.nodes)]
    unsupported = sorted({block.kind for block in blocks} - set(KINDS))
    if unsupported:
        raise InputError(
            f"holds unsupported cells: {', '.join(unsupported)}. Mesh with tetrahedra or "
            "hexahedra (in 2D, triangles or quadrilaterals) of order 1 or 2."
        )
    dim = max((KINDS[block.kind].dim for block in blocks), default=0)
    if dim < 3:
        raise InputError("holds no volume cells.")
    solid = [block for block in blocks if KINDS[block.kind].dim == dim]
    kinds = sorted({block.kind for block in solid})
    if len(kinds) > 1:
        raise InputError(f"mixes {' and '.join(kinds)} cells. Mesh with one kind.")

    cells, number = _without_repeats(np.concatenate([block.nodes for block in solid]))
    members: dict[str, dict[int, list[Ints]]] = {}
    offset = 0
    for block in blocks:
        kind = KINDS[block.kind]
        for name, rows in block.groups.items():
            found = number[offset + rows] if kind.dim == dim else block.nodes[rows, : kind.corners]
            members.setdefault(name, {}).setdefault(kind.dim, []).append(found)
        offset += len(block.nodes) if kind.dim == dim else 0
    groups = {
        name: {d: np.concatenate(parts) for d, parts in by_dim.items()}
        for name, by_dim in members.items()
    }
    return MeshArrays(points, kinds[0], cells, groups).compact()


def _without_repeats(cells: Ints) -> tuple[Ints, Ints]:
    """Merge cells that are listed once per group, as in MSH 2; also return their new numbers."""
    odd = 2 * np.random.default_rng(0).integers(2**62, size=cells.shape[1]) + 1
    if np.diff(np.sort(cells @ odd)).all():
        return cells, np.arange(len(cells))
    _, first, inverse = np.unique(cells, axis=0, return_index=True, return_inverse=True)
    return cells[np.sort(first)], np.argsort(np.argsort(first))[inverse.ravel()]
