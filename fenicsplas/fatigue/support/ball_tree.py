"""Sums over the points within a ball, by a k-d tree whose nodes hold the sums of their points.

With those sums a ball costs its surface and not its volume, which scipy's tree cannot offer. Each
of `rows` holds a point's three coordinates, its volume, and its volume times the field.
"""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import inline, kernel

_LEAF_SIZE = 16


@kernel
def build_tree(rows: Floats) -> tuple[Ints, Floats]:
    """Sort the rows in place into a tree whose node i has the children 2i and 2i + 1.

    Returns each node's range of rows, and its lower corner, upper corner and two sums.
    """
    count = 2
    while count * _LEAF_SIZE < 2 * len(rows):
        count *= 2
    spans = np.zeros((count, 2), np.int64)
    nodes = np.empty((count, 8))
    spans[1, 1] = len(rows)
    for node in range(1, count):
        start, stop = spans[node]
        members = rows[start:stop]
        for axis in range(3):
            nodes[node, axis] = members[:, axis].min()
            nodes[node, 3 + axis] = members[:, axis].max()
        nodes[node, 6] = members[:, 3].sum()
        nodes[node, 7] = members[:, 4].sum()
        if 2 * node < count:
            widest = np.argmax(nodes[node, 3:6] - nodes[node, :3])
            members[:] = members[np.argsort(members[:, widest])]
            middle = (start + stop) // 2
            spans[2 * node] = start, middle
            spans[2 * node + 1] = middle, stop
    return spans, nodes


@kernel
def sum_in_balls(
    spans: Ints, nodes: Floats, rows: Floats, centres: Floats, radius: float
) -> Floats:
    """Return the volume, and the integral of the field, within the radius of each centre."""
    sums = np.zeros((len(centres), 2))
    stack = np.empty(128, np.int64)
    for point, x in enumerate(centres):
        volume = integral = 0.0
        stack[0] = 1  # the root
        depth = 1
        while depth:
            depth -= 1
            node = stack[depth]
            least, greatest = _squared_distances(nodes[node], x)
            if least > radius**2:
                continue
            if greatest <= radius**2:
                volume += nodes[node, 6]
                integral += nodes[node, 7]
            elif 2 * node < len(nodes):
                stack[depth] = 2 * node
                stack[depth + 1] = 2 * node + 1
                depth += 2
            else:
                for i in range(spans[node, 0], spans[node, 1]):
                    dx, dy, dz = rows[i, 0] - x[0], rows[i, 1] - x[1], rows[i, 2] - x[2]
                    if dx * dx + dy * dy + dz * dz <= radius**2:
                        volume += rows[i, 3]
                        integral += rows[i, 4]
        sums[point] = volume, integral
    return sums


@inline
def _squared_distances(box: Floats, x: Floats) -> tuple[float, float]:
    """Return the squares of the least and the greatest distance from x to a box."""
    least = greatest = 0.0
    for axis in range(3):
        below = box[axis] - x[axis]
        above = x[axis] - box[3 + axis]
        least += max(below, above, 0.0) ** 2
        greatest += min(below, above) ** 2
    return least, greatest
