"""Split wedges, pyramids, collapsed cells and mixed meshes into conforming simplices.

Each cell is cut from its lowest-numbered node, and each quadrilateral face along the diagonal from
the face's lowest-numbered node. Neighbours thus cut their common face alike. The shape does not
change.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas.mesh.arrays import Block
from fenicsplas.mesh.cells import EDGES, FACETS, KINDS, middles_between, row_hashes
from fenicsplas.mesh.conversion import centre_of

_SIMPLEX = {(2, 1): "triangle", (2, 2): "triangle6", (3, 1): "tetra", (3, 2): "tetra10"}


def needs_splitting(solid: Sequence[Block]) -> bool:
    """Tell whether a mesh has wedges, pyramids, collapsed cells, or mixed kinds in 3D.

    A 2D mix of triangles and quadrilaterals is left to `split_quadrilaterals`.
    """
    shapes = {KINDS[block.kind].linear for block in solid}
    mixed = KINDS[solid[0].kind].dim == 3 and (len(shapes) > 1 or shapes & {"wedge", "pyramid"})
    boxes = [b for b in solid if KINDS[b.kind].linear in ("quad", "hexahedron")]
    return bool(mixed) or any(
        _is_collapsed(b.nodes[:, : KINDS[b.kind].corners]).any() for b in boxes
    )


def _is_collapsed(corners: Ints) -> Mask:
    """Tell which cells name a corner twice, and so are collapsed."""
    return np.asarray((np.diff(np.sort(corners), axis=-1) == 0).any(axis=-1))


def _triangulated(faces: Ints) -> list[Ints]:
    """Cut quadrilaterals into two triangles from their lowest node. Other faces are kept."""
    if faces.shape[1] != 4:
        return [faces]
    turned = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _children(block: Block, kind: str, pieces: Ints, whole: bool = False) -> Block:
    """Make a block of `pieces`, of shape (parents, pieces, corners), in their parents' groups.

    Collapsed pieces are dropped, unless `whole` is set.
    """
    kept = ~_is_collapsed(pieces) | whole
    parent = np.nonzero(kept)[0]
    groups: dict[str, Ints] = {
        name: np.flatnonzero(np.isin(parent, rows)) for name, rows in block.groups.items()
    }
    return Block(
        kind, pieces[kept], groups, None if block.numbers is None else block.numbers[parent]
    )


def _cut(block: Block) -> Block:
    kind = KINDS[block.kind]
    corners, linear = block.nodes[:, : kind.corners], _SIMPLEX[kind.dim, 1]
    if kind.linear == linear:
        return _children(block, linear, corners[:, None], whole=True)
    lowest, pieces = corners.min(axis=1, keepdims=True), []
    for facet in FACETS[kind.linear]:
        for triangle in _triangulated(corners[:, facet]):
            pieces.append(np.hstack([lowest, triangle]))
    return _children(block, linear, np.stack(pieces, axis=1))


def split(
    points: Floats, solid: Sequence[Block], lower: Sequence[Block]
) -> tuple[Floats, list[Block], list[Block]]:
    """Return the points, the simplices, and the faces and node sets that go with them."""
    kind, cut = KINDS[solid[0].kind], [_cut(block) for block in solid]
    lower = [_faces(b) if kind.dim == 3 and KINDS[b.kind].linear == "quad" else b for b in lower]
    if kind.order == 1:
        return points, cut, lower
    keys, nodes, new, around = _middles(points, solid)
    for number, block in enumerate(cut):
        edges = np.sort(block.nodes[:, EDGES[block.kind]]).reshape(-1, 2)
        middles = nodes[np.searchsorted(keys, row_hashes(edges))].reshape(len(block.nodes), -1)
        cut[number] = replace(
            block, kind=_SIMPLEX[kind.dim, 2], nodes=np.hstack([block.nodes, middles])
        )
    sets = [
        _new_set_members(block, around, len(points)) for block in lower if block.kind == "vertex"
    ]
    return np.vstack([points, new]), cut, [*lower, *sets]


def _faces(block: Block) -> Block:
    return _children(block, "triangle", np.stack(_triangulated(block.nodes[:, :4]), axis=1))


def _middles(points: Floats, solid: Sequence[Block]) -> tuple[Ints, Ints, Floats, Ints]:
    """Find a mid-side node for every pair of a cell's corners.

    An edge has its own. A diagonal gets a new node in the middle of its face or cell.

    Returns:
        The pairs' sorted keys, and their nodes; then each new node's position, and the nodes
        around it, repeated to make twenty.
    """
    pairs, nodes, new, around, count = [], [], [points[:0]], [np.empty((0, 20), int)], len(points)
    for level, block in itertools.product(range(3), solid):  # so that an edge wins over a diagonal
        kind, cells = KINDS[block.kind], block.nodes
        edges = EDGES[kind.linear]
        if level == 0:
            pairs.append(cells[:, edges].reshape(-1, 2))
            nodes.append(cells[:, kind.corners : kind.corners + len(edges)].ravel())
            continue
        faces = [face for face in FACETS[kind.linear] if len(face) == 4]
        whole = [tuple(range(kind.corners))] * (kind.linear in ("quad", "hexahedron"))
        for corners in faces if level == 1 else whole:
            rim = middles_between(kind, corners)
            new.append(centre_of(points, block.kind, cells, corners))
            around.append(cells[:, np.resize([*corners, *rim], 20)])
            for pair in itertools.combinations(corners, 2):
                pairs.append(cells[:, pair])
                nodes.append(count + np.arange(len(cells)))
            count += len(cells)
    keys, first = np.unique(row_hashes(np.sort(np.vstack(pairs))), return_index=True)
    return keys, np.concatenate(nodes)[first], np.vstack(new), np.vstack(around)


def _new_set_members(block: Block, around: Ints, first: int) -> Block:
    """Return a block that adds each new node to the node sets that hold all nodes around it."""
    groups: dict[str, Ints] = {}
    for name, rows in block.groups.items():
        inside = np.zeros(first, dtype=bool)
        inside[block.nodes[rows, 0]] = True
        near = np.flatnonzero(inside[around[:, 0]])
        groups[name] = near[inside[around[near]].all(axis=1)]
    return Block("vertex", first + np.arange(len(around))[:, None], groups)
