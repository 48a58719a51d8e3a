"""Partition a mesh among a few ranks by cutting planes, so that each gets some plastic zone.

The plastic work lies at the notches and pores, and is not known before the elastic solve. But a
mesh is finest there, so each plane divides both all cells and the smallest ones as evenly as it
can.
"""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints

MOST_RANKS = 8
"""With more ranks, the smaller interfaces of a graph partitioner matter more."""
_SAMPLE_CELLS = 20_000
_FINE = 0.25  # the share of the cells that count as small
_CUT_WEIGHT = 2.0  # the weight of the share of cut cells, against the imbalance of small cells


def assign_ranks(points: Floats, corners: Ints, ranks: int) -> Ints:
    """Return the rank of each cell, given its corners."""
    centres = sum(points[column] for column in corners.T) / corners.shape[1]
    owners = np.zeros(len(corners), np.int32)
    pending = [(np.arange(len(corners)), 0, ranks)]  # cells, their first rank, and how many ranks
    while pending:
        cells, first, count = pending.pop()
        if count == 1 or len(cells) < 2:
            owners[cells] = first
            continue
        ranks_below = count // 2
        sample = cells[:: len(cells) // _SAMPLE_CELLS + 1]
        height = centres[cells] @ _choose_normal(points[corners[sample]], ranks_below / count)
        cells_below = max(len(cells) * ranks_below // count, 1)
        order = np.argpartition(height, cells_below)
        below = cells[np.sort(order[:cells_below])]
        above = cells[np.sort(order[cells_below:])]
        pending.append((below, first, ranks_below))
        pending.append((above, first + ranks_below, count - ranks_below))
    return owners


def _choose_normal(corners: Floats, share: float) -> Floats:
    """Return the normal of the best plane among those with `share` of the cells below them.

    `corners` has the shape (cells, corners, dimension).
    """
    sizes = np.ptp(corners, axis=1).sum(axis=1)
    fine = sizes <= np.quantile(sizes, _FINE)
    centres = corners.mean(axis=1)
    principal_axes = np.linalg.eigh(np.cov(centres.T))[1].T[::-1]
    random_axes = np.random.default_rng(0).normal(size=(40, corners.shape[2]))
    normals = np.vstack([principal_axes, random_axes])
    costs = []
    for normal in normals:
        level = np.quantile(centres @ normal, share)
        heights = corners @ normal
        cut_share = np.mean((heights.min(axis=1) < level) & (heights.max(axis=1) > level))
        imbalance = abs(np.mean(centres[fine] @ normal < level) - share)
        costs.append(imbalance + _CUT_WEIGHT * cut_share)
    return np.asarray(normals[np.argmin(costs)])
