"""The volume average of a field within a ball around each point, across partitions."""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import inline, kernel
from fenicsplas.post.points import Cloud

_LEAF = 16


def ball_average(
    cloud: Cloud, values: Floats, radius: float, centres: Floats | None = None
) -> Floats:
    """Average over the points within a radius, by their volumes. Collective.

    The centres are by default the points themselves. One with no point in reach gets NaN.
    """
    x, comm = cloud.positions, cloud.comm
    centres = x if centres is None else centres
    weights = np.ones(len(x)) if cloud.weights is None else cloud.weights
    radius *= 1 + 1e-9  # on a regular mesh, points lie at exactly this distance
    rows = np.column_stack([x, weights, weights * values])
    box = (
        centres.min(axis=0, initial=np.inf) - radius,
        centres.max(axis=0, initial=-np.inf) + radius,
    )
    near = [rows[((x >= low) & (x <= high)).all(axis=1)] for low, high in comm.allgather(box)]
    rows = np.concatenate(comm.alltoall(near))
    if not len(x):
        return np.empty(0)
    volume, total = _sums(*_tree(rows), rows, np.ascontiguousarray(centres), radius).T
    return np.asarray(total / np.where(volume > 0, volume, np.nan))


@kernel
def _tree(rows: Floats) -> tuple[Ints, Floats]:
    """Sort the rows into a k-d tree whose node i has the children 2i and 2i + 1.

    Returns each node's range of rows, and its lower corner, upper corner and two sums. With
    those sums a ball costs its surface and not its volume, which scipy's tree cannot offer.
    """
    count = 2
    while count * _LEAF < 2 * len(rows):
        count *= 2
    spans, nodes = np.zeros((count, 2), np.int64), np.empty((count, 8))
    spans[1, 1] = len(rows)
    for node in range(1, count):
        start, stop = spans[node]
        mine = rows[start:stop]
        for axis in range(3):
            nodes[node, axis], nodes[node, 3 + axis] = mine[:, axis].min(), mine[:, axis].max()
        nodes[node, 6], nodes[node, 7] = mine[:, 3].sum(), mine[:, 4].sum()
        if 2 * node < count:
            widest = np.argmax(nodes[node, 3:6] - nodes[node, :3])
            mine[:] = mine[np.argsort(mine[:, widest])]
            spans[2 * node] = start, (start + stop) // 2
            spans[2 * node + 1] = (start + stop) // 2, stop
    return spans, nodes


@inline
def _squared_distances(box: Floats, x: Floats) -> tuple[float, float]:
    """Return the squares of the least and the greatest distance from x to a box."""
    least = greatest = 0.0
    for axis in range(3):
        below, above = box[axis] - x[axis], x[axis] - box[3 + axis]
        least, greatest = least + max(below, above, 0.0) ** 2, greatest + min(below, above) ** 2
    return least, greatest


@kernel
def _sums(spans: Ints, nodes: Floats, rows: Floats, centres: Floats, radius: float) -> Floats:
    """Return the volume, and the integral of the field, within the radius of each centre."""
    sums, stack = np.zeros((len(centres), 2)), np.empty(128, np.int64)
    for point, x in enumerate(centres):
        volume, total, depth, stack[0] = 0.0, 0.0, 1, 1
        while depth:
            depth -= 1
            node = stack[depth]
            least, greatest = _squared_distances(nodes[node], x)
            if greatest <= radius**2:
                volume, total = volume + nodes[node, 6], total + nodes[node, 7]
            elif least <= radius**2 and 2 * node < len(nodes):
                stack[depth], stack[depth + 1], depth = 2 * node, 2 * node + 1, depth + 2
            elif least <= radius**2:
                for i in range(spans[node, 0], spans[node, 1]):
                    a, b, c = rows[i, 0] - x[0], rows[i, 1] - x[1], rows[i, 2] - x[2]
                    if a * a + b * b + c * c <= radius**2:
                        volume, total = volume + rows[i, 3], total + rows[i, 4]
        sums[point] = volume, total
    return sums
