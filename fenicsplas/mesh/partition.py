"""Partition a mesh among a few ranks by cutting planes, so that each gets some plastic zone.

The plastic work lies at the notches and pores, and is not known before the elastic solve. But a
mesh is finest there, so each plane divides both all cells and the smallest ones as evenly as it
can.
"""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints

MOST_RANKS = 8
"""With more ranks, the smaller interfaces of a graph partitioner matter more."""
_SAMPLE = 20_000
_FINE = 0.25  # the share of the cells that count as small
_CUT_WEIGHT = 2.0  # the weight of the share of cut cells, against the imbalance of small cells


def ranks_of(points: Floats, corners: Ints, ranks: int) -> Ints:
    """Return the rank of each cell, given its corners."""
    centres = sum(points[column] for column in corners.T) / corners.shape[1]
    found, pending = np.zeros(len(corners), np.int32), [(np.arange(len(corners)), 0, ranks)]
    while pending:
        cells, first, count = pending.pop()
        if count == 1 or len(cells) < 2:
            found[cells] = first
            continue
        lower, sample = count // 2, cells[:: len(cells) // _SAMPLE + 1]
        height = centres[cells] @ _normal(points[corners[sample]], lower / count)
        below = max(len(cells) * lower // count, 1)
        order = np.argpartition(height, below)
        pending += [(cells[np.sort(order[:below])], first, lower)]
        pending += [(cells[np.sort(order[below:])], first + lower, count - lower)]
    return found


def _normal(cells: Floats, share: float) -> Floats:
    """Return the normal of the best plane among those with `share` of the cells below them."""
    dim, sizes = cells.shape[2], np.ptp(cells, axis=1).sum(axis=1)
    fine, centres = sizes <= np.quantile(sizes, _FINE), cells.mean(axis=1)
    axes = np.linalg.eigh(np.cov(centres.T))[1].T[::-1]
    normals = np.vstack([axes, np.random.default_rng(0).normal(size=(40, dim))])
    costs = []
    for normal in normals:
        level, above = np.quantile(centres @ normal, share), cells @ normal
        cut = np.mean((above.min(axis=1) < level) & (above.max(axis=1) > level))
        costs.append(abs(np.mean(centres[fine] @ normal < level) - share) + _CUT_WEIGHT * cut)
    return np.asarray(normals[np.argmin(costs)])
