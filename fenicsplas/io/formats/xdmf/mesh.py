"""An XDMF mesh with its tags, whole or as one rank's share of the rows."""

from pathlib import Path

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError
from fenicsplas.io.formats.xdmf.reader import DataItem, Grid, read_grids, reading
from fenicsplas.io.libraries.meshio import (
    assemble_tagged,
    groups_of_tags,
    is_tag_array,
    read_with_meshio,
)
from fenicsplas.mesh.arrays import Block, MeshArrays
from fenicsplas.mesh.assembly import assemble
from fenicsplas.mesh.cells import KINDS, NODES


def read_mesh(path: Path, name: str | None = None) -> MeshArrays:
    """Read the whole mesh, or the one of some name."""
    grids = read_grids(path, name)
    if grids[0].kind == "mixed":
        return assemble_tagged(read_with_meshio(path), is_med=False)
    return assemble(*read_share(grids, 0, 1))


def read_share(grids: list[Grid], rank: int, ranks: int) -> tuple[Floats, list[Block]]:
    """Read one of several equal shares of the nodes, of the cells, and of each grid of tags.

    Blocks number their nodes as the whole file does. The first holds the mesh's own cells.
    """

    def share(array: DataItem) -> slice:
        return slice(array.shape[0] * rank // ranks, array.shape[0] * (rank + 1) // ranks)

    blocks: list[Block] = []
    with reading():
        nodes, main = grids[0].geometry.shape[0], grids[0].topology.element
        points = grids[0].geometry.read(share(grids[0].geometry)).astype(np.float64)
        for grid in grids:
            if blocks and (
                grid.time is not None
                or grid.geometry.element.text != grids[0].geometry.element.text
            ):
                continue
            groups: dict[str, Ints] = {}
            for name, (array, center) in grid.attributes.items():
                first = array.read(slice(0, 1))
                if center == "Cell" and is_tag_array(name, first):
                    groups |= groups_of_tags(name, array.read(share(array)))
            if blocks and grid.topology.element is main:
                blocks[0].groups.update(groups)
                continue
            flat = len(grid.topology.shape) == 1 and grid.kind in NODES
            rows = slice(None) if flat else share(grid.topology)
            cells = grid.topology.read(rows).astype(np.int64)
            cells = cells.reshape(-1, NODES.get(grid.kind) or cells.shape[1])
            if cells.size and not 0 <= cells.min() <= cells.max() < nodes:
                raise InputError(f"has {grid.kind} cells on nodes that it does not define.")
            if any(len(rows) and rows.max() >= len(cells) for rows in groups.values()):
                raise InputError(f"has more tags than cells in the grid {grid.name!r}.")
            blocks.append(Block(grid.kind, cells, groups))
    return points, blocks


def can_be_shared(grids: list[Grid]) -> bool:
    """Tell whether the cells need no conversion, so that each rank can read only its share."""
    with reading():
        kind, in_rows = grids[0].kind, all(len(grid.topology.shape) == 2 for grid in grids)
    taken = kind in KINDS and KINDS[kind].dim > 1 and KINDS[kind].linear not in ("wedge", "pyramid")
    return taken and kind not in ("quad8", "hexahedron20") and in_rows
