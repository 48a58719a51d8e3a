"""Turn cells that dolfinx lacks into ones that it has, without changing their shape."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.mesh.arrays import Block
from fenicsplas.mesh.cells import KINDS, midside_nodes, row_hashes

# The corners around each new node, in VTK's order of these nodes.
CENTRES: dict[str, list[tuple[int, ...]]] = {
    "quad8": [(0, 1, 2, 3)],
    "hexahedron20": [
        *[(0, 3, 7, 4), (1, 2, 6, 5), (0, 1, 5, 4), (3, 2, 6, 7), (0, 1, 2, 3), (4, 5, 6, 7)],
        tuple(range(8)),
    ],
}
_COMPLETED = {"quad8": "quad9", "hexahedron20": "hexahedron27"}
# The two triangles of a quadrilateral, for each of its diagonals.
# Each has six nodes, of which a linear triangle takes the first three.
_HALVES = np.array(
    [[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 6, 8]]]
)


def add_centre_nodes(points: Floats, blocks: Sequence[Block]) -> tuple[Floats, list[Block]]:
    """Give 8-node quadrilaterals and 20-node hexahedra the nodes inside their faces and cells."""
    blocks = list(blocks)
    for kind, centres in CENTRES.items():
        chosen = [i for i, block in enumerate(blocks) if block.kind == kind]
        if not chosen:
            continue
        cells = np.concatenate([blocks[i].nodes for i in chosen])
        positions = np.stack(
            [interpolate_centre(points, kind, cells, corners) for corners in centres], axis=1
        )
        # Neighbours share the node of their common face, which is known by its corners.
        keys = np.column_stack([row_hashes(np.sort(cells[:, corners])) for corners in centres])
        _, first, new = np.unique(keys.ravel(), return_index=True, return_inverse=True)
        cells = np.hstack([cells, len(points) + new.reshape(len(cells), -1)])
        points = np.vstack([points, positions.reshape(-1, points.shape[1])[first]])
        ends = np.cumsum([len(blocks[i].nodes) for i in chosen])
        for i, nodes in zip(chosen, np.split(cells, ends[:-1]), strict=True):
            blocks[i] = replace(blocks[i], kind=_COMPLETED[kind], nodes=nodes)
    return points, blocks


def interpolate_centre(points: Floats, kind: str, cells: Ints, corners: tuple[int, ...]) -> Floats:
    """Evaluate the serendipity shape functions in the middle of a face or of the cell."""
    middles = midside_nodes(KINDS[kind], corners)
    weight = 0.5 if len(corners) == 4 else 0.25
    return (
        weight * points[cells[:, middles]].sum(axis=1) - points[cells[:, corners]].sum(axis=1) / 4
    )


def split_quadrilaterals(points: Floats, block: Block) -> Block:
    """Cut each quadrilateral along its shorter diagonal. Triangles are left alone."""
    kind = KINDS[block.kind]
    if kind.corners == 3:
        return block
    x = points[block.nodes[:, :4]]
    second_is_shorter = np.linalg.norm(x[:, 1] - x[:, 3], axis=1) < np.linalg.norm(
        x[:, 0] - x[:, 2], axis=1
    )
    columns = _HALVES[second_is_shorter.astype(int), :, : 3 * kind.order].reshape(len(x), -1)
    return Block(
        kind="triangle" if kind.order == 1 else "triangle6",
        nodes=np.take_along_axis(block.nodes, columns, axis=1).reshape(2 * len(x), -1),
        groups={
            name: np.add.outer(2 * rows, [0, 1]).ravel() for name, rows in block.groups.items()
        },
        numbers=None if block.numbers is None else block.numbers.repeat(2),
    )
