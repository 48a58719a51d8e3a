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
    facets_of,
    middles_between,
    row_hashes,
    unshared,
)
from fenicsplas.mesh.conversion import CENTRES

_SERENDIPITY = {"quad9": "quad8", "hexahedron27": "hexahedron20"}


class NodeSets:
    """Looks node sets up in one mesh."""

    def __init__(self, kind: str, cells: Ints, nodes: int) -> None:
        self._name, self._kind, self._cells, self._nodes = kind, KINDS[kind], cells, nodes

    @cached_property
    def _on_surface(self) -> np.ndarray:
        return unshared(facets_of(self._name, self._cells)).reshape(len(self._cells), -1)

    def entities(self, nodes: Ints, exact: bool = False) -> dict[int, Ints]:
        """Return the corners of the vertices, edges and outer facets that lie in a set.

        A mid-side node whose edge is not wholly in the set counts as a vertex. A set of corner
        nodes alone also stands for the mid-side nodes between them, unless it is `exact`.
        """
        kind, inside = self._kind, np.zeros(self._nodes, dtype=bool)
        inside[nodes] = True
        touched = np.flatnonzero(inside[self._cells].any(axis=1))
        cells, edge_table, facet_table = (
            self._cells[touched],
            EDGES[kind.linear],
            FACETS[kind.linear],
        )
        corners = cells[:, : kind.corners]
        has_edge = inside[cells[:, edge_table]].all(axis=2)
        has_facet = inside[cells[:, facet_table]].all(axis=2) & self._on_surface[touched]
        middles = inside[cells[:, kind.corners : kind.corners + len(edge_table)]]
        with_centres = exact and self._name in _SERENDIPITY
        exact = bool(middles.any()) or (exact and kind.order == 2)
        if exact:
            has_edge &= middles
            has_facet &= (has_edge[:, None] | ~edges_on_facets(kind)).all(axis=2)
        facets = cells[:, facet_table][has_facet]
        if not exact:
            # An edge between two nodes of a curved face may be a chord through the solid.
            chord = np.isin(cells[:, edge_table], facets).all(axis=2)
            has_edge &= ~chord | inside[corners].all(axis=1)[:, None]
        loose = (
            cells[:, kind.corners :][:, : len(edge_table)][middles & ~has_edge]
            if exact
            else nodes[:0]
        )
        if with_centres:
            loose = np.append(loose, self._centres(cells, inside, facets))
        found = {
            0: np.union1d(corners[inside[corners]], loose)[:, None],
            1: cells[:, edge_table][has_edge],
        }
        found[kind.dim - 1] = facets if kind.dim == 3 else np.vstack([found[1], facets])
        return {dim: members for dim, members in found.items() if len(members)}

    def _centres(self, cells: Ints, inside: Mask, facets: Ints) -> Ints:
        """Return the centre nodes of inner faces and cells whose other nodes are all in the set."""
        kind, edges, found = self._kind, EDGES[self._kind.linear], []
        first, outer = kind.corners + len(edges), row_hashes(np.sort(facets))
        for node, corners in enumerate(CENTRES[_SERENDIPITY[self._name]], first):
            rim = middles_between(kind, corners)
            whole = cells[inside[cells[:, [*corners, *rim]]].all(axis=1)]
            found.append(whole[~np.isin(row_hashes(np.sort(whole[:, corners])), outer), node])
        return np.concatenate(found)
