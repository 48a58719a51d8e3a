"""The edges and faces that a set of nodes spans.

With these, a node set can carry a traction, and a support also fixes the nodes that degree 2 adds.
"""

from functools import cached_property

import numpy as np

from fenicsplas._core.aliases import Ints, Mask
from fenicsplas.mesh.cells import (
    EDGES,
    FACETS,
    KINDS,
    edges_on_facets,
    find_unshared,
    list_facets,
    midside_nodes,
    row_hashes,
)
from fenicsplas.mesh.conversion import CENTRES

_SERENDIPITY = {"quad9": "quad8", "hexahedron27": "hexahedron20"}


class NodeSets:
    """Looks node sets up in one mesh."""

    def __init__(self, kind: str, cells: Ints, node_count: int) -> None:
        self._kind_name = kind
        self._kind = KINDS[kind]
        self._cells = cells
        self._node_count = node_count

    @cached_property
    def _on_surface(self) -> np.ndarray:
        """Which facets of each cell lie on the surface."""
        return find_unshared(list_facets(self._kind_name, self._cells)).reshape(
            len(self._cells), -1
        )

    def find_entities(self, nodes: Ints, exact: bool = False) -> dict[int, Ints]:
        """Return the corners of the vertices, edges and outer facets that lie in a set.

        A mid-side node whose edge is not wholly in the set counts as a vertex. A set of corner
        nodes alone also stands for the mid-side nodes between them, unless it is `exact`.
        """
        kind = self._kind
        in_set = np.zeros(self._node_count, dtype=bool)
        in_set[nodes] = True
        touched = np.flatnonzero(in_set[self._cells].any(axis=1))
        cells = self._cells[touched]
        corners = cells[:, : kind.corners]
        edges = cells[:, EDGES[kind.linear]]
        facets = cells[:, FACETS[kind.linear]]
        middles = cells[:, kind.corners : kind.corners + len(EDGES[kind.linear])]

        has_edge = in_set[edges].all(axis=2)
        has_facet = in_set[facets].all(axis=2) & self._on_surface[touched]
        vertices = corners[in_set[corners]]
        if in_set[middles].any() or (exact and kind.order == 2):
            has_edge &= in_set[middles]
            has_facet &= (has_edge[:, None] | ~edges_on_facets(kind)).all(axis=2)
            vertices = np.append(vertices, middles[in_set[middles] & ~has_edge])
        else:
            # An edge between two nodes of a curved face may be a chord through the solid.
            may_be_chord = np.isin(edges, facets[has_facet]).all(axis=2)
            has_edge &= ~may_be_chord | in_set[corners].all(axis=1)[:, None]
        if exact and self._kind_name in _SERENDIPITY:
            vertices = np.append(vertices, self._find_centres(cells, in_set, facets[has_facet]))

        entities = {0: np.unique(vertices)[:, None], 1: edges[has_edge]}
        if kind.dim == 3:
            entities[2] = facets[has_facet]
        else:
            entities[1] = np.vstack([entities[1], facets[has_facet]])
        return {dim: members for dim, members in entities.items() if len(members)}

    def _find_centres(self, cells: Ints, in_set: Mask, outer_facets: Ints) -> Ints:
        """Return the centre nodes of inner faces and cells whose other nodes are all in the set."""
        first_centre = self._kind.corners + len(EDGES[self._kind.linear])
        outer_keys = row_hashes(np.sort(outer_facets))
        centres = []
        for node, corners in enumerate(CENTRES[_SERENDIPITY[self._kind_name]], start=first_centre):
            around = [*corners, *midside_nodes(self._kind, corners)]
            surrounded = cells[in_set[cells[:, around]].all(axis=1)]
            is_outer = np.isin(row_hashes(np.sort(surrounded[:, corners])), outer_keys)
            centres.append(surrounded[~is_outer, node])
        return np.concatenate(centres)
