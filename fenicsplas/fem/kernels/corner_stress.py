"""Compare the stress of each cell at its corners with the average over the cells that meet there.

`stress` has the shape (cells, points per cell, 6), and `to_corners` extrapolates it from the points
to the corners.
"""

import math

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import inline, kernel

COLUMNS = 9
"""The sums at a node: six of the stress, then of the cells' label, of its square, and of one."""
_LABEL, _LABEL_SQUARED, _COUNT = 6, 7, 8


@kernel
def sum_at_corners(
    stress: Floats, to_corners: Floats, labels: Floats, nodes: Ints, sums: Floats
) -> None:
    """Add each cell to the `COLUMNS` of its corner nodes."""
    for cell in range(len(stress)):
        for corner in range(len(to_corners)):
            node = nodes[cell, corner]
            for component in range(6):
                sums[node, component] += _extrapolate(stress[cell], to_corners[corner], component)
            sums[node, _LABEL] += labels[cell]
            sums[node, _LABEL_SQUARED] += labels[cell] ** 2
            sums[node, _COUNT] += 1


@kernel
def scatter_at_corners(stress: Floats, to_corners: Floats, nodes: Ints, sums: Floats) -> Floats:
    """Return each cell's root mean square deviation. Corners between two labels add nothing."""
    scatter = np.empty(len(stress))
    for cell in range(len(stress)):
        squares = 0.0
        for corner in range(len(to_corners)):
            node = nodes[cell, corner]
            share = 1 / sums[node, _COUNT]
            label_variance = share * sums[node, _LABEL_SQUARED] - (share * sums[node, _LABEL]) ** 2
            if label_variance < 1e-6:
                for component in range(6):
                    value = _extrapolate(stress[cell], to_corners[corner], component)
                    squares += (value - share * sums[node, component]) ** 2
        scatter[cell] = math.sqrt(squares / len(to_corners))
    return scatter


@inline
def _extrapolate(values: Floats, weights: Floats, component: int) -> float:
    total = 0.0
    for q in range(len(weights)):
        total += weights[q] * values[q, component]
    return total
