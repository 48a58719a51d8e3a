"""Group the nodes of a mesh into small patches, for the coarse level of a multigrid."""

import numpy as np

from fenicsplas._core.aliases import Ints, Mask
from fenicsplas._core.jit import kernel


@kernel
def aggregate(starts: Ints, columns: Ints, free: Mask) -> Ints:
    """Return each owned node's patch, or -1 if it is not free.

    A node whose neighbours are in no patch yet seeds a new one with them. Each remaining node then
    joins the seeded patch that holds most of its neighbours.

    Args:
        starts: Where each node's neighbours start in `columns`.
        columns: The neighbours. Ghost nodes among them are ignored.
        free: For each owned node, whether any of its dofs is free.
    """
    owned = len(free)
    patch = np.full(owned, -1)
    count = 0
    for node in range(owned):
        neighbours = columns[starts[node] : starts[node + 1]]
        is_seed = free[node]
        for other in neighbours:
            if other < owned and patch[other] >= 0:
                is_seed = False
        if is_seed:
            patch[node] = count
            for other in neighbours:
                if other < owned and free[other]:
                    patch[other] = count
            count += 1

    seeded = patch.copy()
    votes = np.zeros(count, np.int64)
    for node in range(owned):
        if not free[node] or seeded[node] >= 0:
            continue
        neighbours = columns[starts[node] : starts[node + 1]]
        for other in neighbours:
            if other < owned and seeded[other] >= 0:
                votes[seeded[other]] += 1
                if patch[node] < 0 or votes[seeded[other]] > votes[patch[node]]:
                    patch[node] = seeded[other]
        for other in neighbours:
            if other < owned and seeded[other] >= 0:
                votes[seeded[other]] = 0
    return patch
