"""Find tangled cells, which are collapsed or overlap their neighbours and can crash dolfinx."""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.mesh.cells import EDGES, KINDS, list_facets, row_hashes
from fenicsplas.mesh.curving import bubble_gradients


def find_most_tangled_cell(points: Floats, kind: str, cells: Ints) -> int | None:
    """Return the row of the cell with the most faults, or None if no cell has any."""
    corners = KINDS[kind].corners
    dim = KINDS[kind].dim
    is_corner = np.zeros(len(points), dtype=bool)
    is_corner[cells[:, :corners]] = True
    repeats_a_node = (np.diff(np.sort(cells)) == 0).any(axis=1)
    has_a_corner_midside = is_corner[cells[:, corners:]].any(axis=1)
    collapsed = repeats_a_node | has_a_corner_midside
    facets = list_facets(kind, cells)
    keys = np.sort(facets)
    allowed = 2  # the cells that may share a key
    if corners == dim + 1:
        # A simplex may have either orientation, but no two may lie on the same side of a facet.
        edges = points[cells[:, 1:corners]] - points[cells[:, :1]]
        volume = np.linalg.det(edges)
        collapsed |= np.abs(volume) <= 1e-13 * np.abs(edges).max(axis=(1, 2)) ** dim
        swaps = sum(facets[:, i] > facets[:, j] for j in range(dim) for i in range(j))
        side = (swaps + (volume < 0).repeat(corners)) % 2
        keys = np.column_stack([keys, side])
        allowed = 1
    _, inverse, count = np.unique(row_hashes(keys), return_inverse=True, return_counts=True)
    faults = (count[inverse] > allowed).reshape(len(cells), -1).sum(axis=1)
    faults[collapsed] += 10  # more than all the facets of a cell
    return int(np.argmax(faults)) if faults.any() else None


def straighten_folded_cells(points: Floats, kind: str, cells: Ints) -> tuple[Floats, Ints]:
    """Straighten the curved edges of simplices that mild curvature has turned inside out.

    Meshers leave a few of these: thin cells on curved faces. Returns the points, and the rows of
    those cells. A mid-side node that lies far off its edge is a fault in the mesh, and is not
    moved.
    """
    corners = KINDS[kind].corners
    dim = KINDS[kind].dim
    if corners != dim + 1 or KINDS[kind].order == 1:
        return points, np.empty(0, dtype=int)
    edges = np.array(EDGES[KINDS[kind].linear])
    i, j = edges.T
    # The Jacobian is tested at points a little nearer to the corners than the Gauss points.
    bubbles = bubble_gradients(kind, 0.3 / dim + (0.7 - 0.3 / dim) * np.eye(corners))
    points = points.copy()
    mended = np.zeros(len(cells), dtype=bool)
    for _ in range(12):
        x = points[cells]
        bulge = x[:, corners:] - x[:, edges].mean(axis=2)
        straight = x[:, 1:corners] - x[:, :1]
        curved = straight[:, None] + np.einsum("qea,ceb->cqab", bubbles, bulge, optimize=True)
        volume = np.linalg.det(straight)[:, None]
        folded = (np.linalg.det(curved) * volume < 0.05 * volume**2).any(axis=1)
        length = np.linalg.norm(x[:, i] - x[:, j], axis=2)
        folded &= (np.linalg.norm(bulge, axis=2) < 0.3 * length).all(axis=1)
        if not folded.any():
            break
        points[cells[folded, corners:]] = (x[:, corners:] - 0.3 * bulge)[folded]
        mended |= folded
    return points, np.flatnonzero(mended)
