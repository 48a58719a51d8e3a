"""Split wedges, pyramids, collapsed cells and mixed meshes into conforming simplices.

Each cell is cut from its lowest-numbered node, and each quadrilateral face along the diagonal from
the face's lowest-numbered node. Neighbours thus cut their common face alike. The shape does not
change.
"""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas.mesh.arrays import Block
from fenicsplas.mesh.cells import EDGES, FACETS, KINDS, midside_nodes, row_hashes
from fenicsplas.mesh.conversion import interpolate_centre

_SIMPLEX = {(2, 1): "triangle", (2, 2): "triangle6", (3, 1): "tetra", (3, 2): "tetra10"}


def needs_splitting(solid: Sequence[Block]) -> bool:
    """Tell whether a mesh has wedges, pyramids, collapsed cells, or mixed kinds in 3D.

    A 2D mix of triangles and quadrilaterals is left to `split_quadrilaterals`.
    """
    shapes = {KINDS[block.kind].linear for block in solid}
    if KINDS[solid[0].kind].dim == 3 and (len(shapes) > 1 or shapes & {"wedge", "pyramid"}):
        return True
    return any(
        _is_collapsed(block.nodes[:, : KINDS[block.kind].corners]).any()
        for block in solid
        if KINDS[block.kind].linear in ("quad", "hexahedron")
    )


def _is_collapsed(corners: Ints) -> Mask:
    """Tell which cells name a corner twice, and so are collapsed."""
    return np.asarray((np.diff(np.sort(corners), axis=-1) == 0).any(axis=-1))


def _triangulate(faces: Ints) -> list[Ints]:
    """Cut quadrilaterals into two triangles from their lowest node. Other faces are kept."""
    if faces.shape[1] != 4:
        return [faces]
    turned = np.take_along_axis(faces, (faces.argmin(axis=1)[:, None] + np.arange(4)) % 4, axis=1)
    return [turned[:, [0, 1, 2]], turned[:, [0, 2, 3]]]


def _make_pieces(block: Block, kind: str, pieces: Ints, keep_collapsed: bool = False) -> Block:
    """Make a block of `pieces`, of shape (parents, pieces, corners), in their parents' groups.

    Collapsed pieces are dropped, unless `keep_collapsed` is set.
    """
    kept = np.ones(pieces.shape[:2], dtype=bool) if keep_collapsed else ~_is_collapsed(pieces)
    parent = np.nonzero(kept)[0]
    groups: dict[str, Ints] = {
        name: np.flatnonzero(np.isin(parent, rows)) for name, rows in block.groups.items()
    }
    numbers = None if block.numbers is None else block.numbers[parent]
    return Block(kind, pieces[kept], groups, numbers)


def _cut_cells(block: Block) -> Block:
    """Cut cells into linear simplices, by joining each one's lowest node to its facets."""
    kind = KINDS[block.kind]
    corners = block.nodes[:, : kind.corners]
    linear = _SIMPLEX[kind.dim, 1]
    if kind.linear == linear:
        return _make_pieces(block, linear, corners[:, None], keep_collapsed=True)
    lowest = corners.min(axis=1, keepdims=True)
    pieces = []
    for facet in FACETS[kind.linear]:
        for triangle in _triangulate(corners[:, facet]):
            pieces.append(np.hstack([lowest, triangle]))
    return _make_pieces(block, linear, np.stack(pieces, axis=1))


def split_into_simplices(
    points: Floats, solid: Sequence[Block], lower: Sequence[Block]
) -> tuple[Floats, list[Block], list[Block]]:
    """Return the points, the simplices, and the faces and node sets that go with them."""
    kind = KINDS[solid[0].kind]
    simplices = [_cut_cells(block) for block in solid]
    lower = [_cut_faces(block) if KINDS[block.kind].linear == "quad" else block for block in lower]
    if kind.order == 1:
        return points, simplices, lower
    midside = _find_midside_nodes(points, solid)
    quadratic = []
    for block in simplices:
        edges = np.sort(block.nodes[:, EDGES[block.kind]]).reshape(-1, 2)
        middles = midside.nodes[np.searchsorted(midside.keys, row_hashes(edges))]
        nodes = np.hstack([block.nodes, middles.reshape(len(block.nodes), -1)])
        quadratic.append(replace(block, kind=_SIMPLEX[kind.dim, 2], nodes=nodes))
    node_sets = [
        _extend_node_sets(block, midside.around, first=len(points))
        for block in lower
        if block.kind == "vertex"
    ]
    return np.vstack([points, midside.new_points]), quadratic, [*lower, *node_sets]


def _cut_faces(block: Block) -> Block:
    return _make_pieces(block, "triangle", np.stack(_triangulate(block.nodes[:, :4]), axis=1))


class _MidsideNodes(NamedTuple):
    """A mid-side node for every pair of a cell's corners.

    Attributes:
        keys: The hash of each pair, in ascending order.
        nodes: The node of each pair.
        new_points: The positions of the nodes that are new.
        around: The nodes around each new one, repeated to make twenty.
    """

    keys: Ints
    nodes: Ints
    new_points: Floats
    around: Ints


def _find_midside_nodes(points: Floats, solid: Sequence[Block]) -> _MidsideNodes:
    """Give an edge its own node, and a diagonal a new one in the middle of its face or cell."""
    # The first node that is listed for a pair wins. So edges come first, then faces, then cells.
    pairs = []
    nodes = []
    faces = []
    interiors = []
    for block in solid:
        kind = KINDS[block.kind]
        edges = EDGES[kind.linear]
        pairs.append(block.nodes[:, edges].reshape(-1, 2))
        nodes.append(block.nodes[:, kind.corners : kind.corners + len(edges)].ravel())
        faces += [(block, face) for face in FACETS[kind.linear] if len(face) == 4]
        if kind.linear in ("quad", "hexahedron"):
            interiors.append((block, tuple(range(kind.corners))))

    new_points = [np.empty((0, points.shape[1]))]
    around = [np.empty((0, 20), int)]
    node_count = len(points)
    for block, corners in faces + interiors:
        cells = block.nodes
        new_points.append(interpolate_centre(points, block.kind, cells, corners))
        rim = [*corners, *midside_nodes(KINDS[block.kind], corners)]
        around.append(cells[:, np.resize(rim, 20)])
        for pair in itertools.combinations(corners, 2):
            pairs.append(cells[:, pair])
            nodes.append(node_count + np.arange(len(cells)))
        node_count += len(cells)
    keys, first = np.unique(row_hashes(np.sort(np.vstack(pairs))), return_index=True)
    return _MidsideNodes(
        keys, np.concatenate(nodes)[first], np.vstack(new_points), np.vstack(around)
    )


def _extend_node_sets(block: Block, around: Ints, first: int) -> Block:
    """Return a block that adds each new node to the node sets that hold all nodes around it."""
    groups: dict[str, Ints] = {}
    for name, rows in block.groups.items():
        inside = np.zeros(first, dtype=bool)
        inside[block.nodes[rows, 0]] = True
        near = np.flatnonzero(inside[around[:, 0]])
        groups[name] = near[inside[around[near]].all(axis=1)]
    return Block("vertex", first + np.arange(len(around))[:, None], groups)
