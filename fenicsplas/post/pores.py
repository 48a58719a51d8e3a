"""Rank the pores of a part by their life."""

from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask


class PoreSurface(NamedTuple):
    """The points of the whole surface, with a row for each.

    Attributes:
        in_pore: Whether it lies in a pore.
        corners: The numbers of its facet's corners.
        stress: The elastic von Mises stress.
        life: The life, or any other measure that is worse when smaller.
    """

    x: Floats
    normals: Floats
    areas: Floats
    in_pore: Mask
    corners: Ints
    stress: Floats
    life: Floats


def ranked_pores(surface: PoreSurface) -> list[dict[str, float]]:
    """Return a row for each pore, the worst first. Pores that touch are one. Rank-local.

    `sqrt_area` is Murakami's size: the root of the pore's area projected along x. `ligament` is
    the thickness of metal between the pore and the outer surface, and 0 if the pore is open.
    """
    from scipy.sparse import coo_array, csgraph
    from scipy.spatial import KDTree

    pores, outer = (
        PoreSurface._make(v[m] for v in surface) for m in (surface.in_pore, ~surface.in_pore)
    )
    numbers, corners = np.unique(pores.corners, return_inverse=True)
    links = corners[:, :1].repeat(corners.shape[1], axis=1).ravel(), corners.ravel()
    graph = coo_array((np.ones(corners.size), links), shape=(len(numbers),) * 2)
    label = csgraph.connected_components(graph, directed=False)[1][corners[:, 0]]
    is_open = np.isin(pores.corners, outer.corners).any(axis=1)
    tree, rows = KDTree(outer.x, balanced_tree=False), []

    def ligament(x: Floats) -> float:
        # A search from far away is slow, so a few of the pore's points give it an upper bound.
        bound = 1.03 * tree.query(x[:: len(x) // 16 + 1])[0].min()
        away, nearest = tree.query(x, eps=0.02, distance_upper_bound=bound)
        x, nearest = x[away < np.inf], nearest[away < np.inf]
        depths = np.abs(np.sum((outer.x[nearest] - x) * outer.normals[nearest], axis=1))
        return float(depths.min()) if bound else 0.0

    for own in np.split(np.argsort(label), np.cumsum(np.bincount(label))[:-1]):
        x, normals, areas = pores.x[own], pores.normals[own], pores.areas[own]
        centre = areas @ x / areas.sum()
        volume = abs(areas @ np.sum((x - centre) * normals, axis=1)) / 3
        rows.append(
            dict(zip("xyz", centre.tolist(), strict=True))
            | {
                "diameter": float(6 * volume / np.pi) ** (1 / 3),
                "sqrt_area": float(areas @ np.abs(normals[:, 0]) / 2) ** 0.5,
                "ligament": 0.0 if is_open[own].any() else ligament(x),
                "elastic_von_mises": float(pores.stress[own].max()),
                "life": float(pores.life[own].min()),
            }
        )
    return sorted(rows, key=lambda row: (row["life"], -row["elastic_von_mises"]))
