"""The edges and faces that a set of nodes spans.

With them, a node set can carry a traction, and holds the nodes that degree 2 adds.
"""

from functools import cached_property

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas.meshing.cells import EDGES, FACETS, KINDS, facets_of, unshared


class NodeSets:
    """Looks node sets up in one mesh."""

    def __init__(self, kind: str, cells: Ints, nodes: int) -> None:
        self._name, self._kind, self._cells, self._nodes = kind, KINDS[kind], cells, nodes

    @cached_property
    def _on_surface(self) -> np.ndarray:
        return unshared(facets_of(self._name, self._cells)).reshape(len(self._cells), -1)

    def entities(self, nodes: Ints) -> dict[int, Ints]:
        """Return the corners of the vertices, edges and outer facets that lie in a set."""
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
        if middles.any():
            has_edge &= middles
            rim = [[set(edge) <= set(facet) for edge in edge_table] for facet in facet_table]
            has_facet &= (has_edge[:, None] | ~np.array(rim)).all(axis=2)
        facets = cells[:, facet_table][has_facet]
        if not middles.any():
            # An edge between two nodes of a curved face may be a chord through the solid.
            chord = np.isin(cells[:, edge_table], facets).all(axis=2)
            has_edge &= ~chord | inside[corners].all(axis=1)[:, None]
        found = {0: np.unique(corners[inside[corners]])[:, None], 1: cells[:, edge_table][has_edge]}
        found[kind.dim - 1] = facets if kind.dim == 3 else np.vstack([found[1], facets])
        return {dim: members for dim, members in found.items() if len(members)}
