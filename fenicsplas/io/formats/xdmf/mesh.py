"""An XDMF mesh with its tags, whole or as one rank's share of the rows."""

from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.io.formats.xdmf.reader import DataItem, Grid, read_grids, reading
from fenicsplas.io.libraries.meshio import (
    assemble_tagged,
    is_tag_array,
    read_with_meshio,
    tags_to_groups,
)
from fenicsplas.mesh.arrays import Block, MeshArrays
from fenicsplas.mesh.assembly import assemble
from fenicsplas.mesh.cells import KINDS, NODES


def read_mesh(path: Path, name: str | None = None) -> MeshArrays:
    """Read the whole mesh, or the one of some name."""
    grids = read_grids(path, name)
    if grids[0].kind == "mixed":
        return assemble_tagged(read_with_meshio(path), is_med=False)
    points, blocks = read_share(grids, rank=0, ranks=1)
    return assemble(points, blocks)


def read_share(grids: list[Grid], rank: int, ranks: int) -> tuple[Floats, list[Block]]:
    """Read one of several equal shares of the nodes, of the cells, and of each grid of tags.

    Blocks number their nodes as the whole file does. The first holds the mesh's own cells.
    """

    def share(item: DataItem) -> slice:
        return slice(item.shape[0] * rank // ranks, item.shape[0] * (rank + 1) // ranks)

    def read_groups(grid: Grid) -> dict[str, Ints]:
        groups: dict[str, Ints] = {}
        for name, (item, center) in grid.attributes.items():
            first_row = item.read(slice(0, 1))
            if center == "Cell" and is_tag_array(name, first_row):
                groups |= tags_to_groups(name, item.read(share(item)))
        return groups

    def read_block(grid: Grid) -> Block:
        groups = read_groups(grid)
        is_flat = len(grid.topology.shape) == 1 and grid.kind in NODES
        cells = grid.topology.read(slice(None) if is_flat else share(grid.topology))
        cells = cells.astype(np.int64).reshape(-1, NODES.get(grid.kind) or cells.shape[1])
        if cells.size and not 0 <= cells.min() <= cells.max() < mesh.geometry.shape[0]:
            raise InputError(f"has {grid.kind} cells on nodes that it does not define.")
        if any(len(rows) and rows.max() >= len(cells) for rows in groups.values()):
            raise InputError(f"has more tags than cells in the grid {grid.name!r}.")
        return Block(grid.kind, cells, groups)

    mesh, *others = grids
    with reading():
        points = mesh.geometry.read(share(mesh.geometry)).astype(np.float64)
        blocks = [read_block(mesh)]
        for grid in others:
            if grid.time is not None or grid.geometry.element.text != mesh.geometry.element.text:
                continue
            if grid.topology.element is mesh.topology.element:
                blocks[0].groups.update(read_groups(grid))
            else:
                blocks.append(read_block(grid))
    return points, blocks


def can_be_shared(grids: list[Grid]) -> bool:
    """Tell whether the cells need no conversion, so that each rank can read only its share."""
    with reading():
        stored_in_rows = all(len(grid.topology.shape) == 2 for grid in grids)
    kind = grids[0].kind
    if kind not in KINDS or KINDS[kind].dim < 2:
        return False
    converted = KINDS[kind].linear in ("wedge", "pyramid") or kind in ("quad8", "hexahedron20")
    return stored_in_rows and not converted
