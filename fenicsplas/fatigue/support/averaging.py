"""The volume average of a field within a ball around each point, across partitions."""

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.fatigue.support.ball_tree import build_tree, sum_in_balls
from fenicsplas.post.points import Cloud


def ball_average(
    cloud: Cloud, values: Floats, radius: float, centres: Floats | None = None
) -> Floats:
    """Average over the points within a radius, by their volumes. Collective.

    The centres are by default the points themselves. One with no point in reach gets NaN.
    """
    x = cloud.positions
    centres = x if centres is None else centres
    weights = np.ones(len(x)) if cloud.weights is None else cloud.weights
    radius *= 1 + 1e-9  # on a regular mesh, points lie at exactly this distance

    # Each rank gets all points in the box that its centres can reach.
    rows = np.column_stack([x, weights, weights * values])
    lower = centres.min(axis=0, initial=np.inf) - radius
    upper = centres.max(axis=0, initial=-np.inf) + radius
    boxes = cloud.comm.allgather((lower, upper))
    for_each_rank = [rows[((x >= low) & (x <= high)).all(axis=1)] for low, high in boxes]
    rows = np.concatenate(cloud.comm.alltoall(for_each_rank))
    if not len(x):
        return np.empty(0)

    spans, nodes = build_tree(rows)
    volume, integral = sum_in_balls(spans, nodes, rows, np.ascontiguousarray(centres), radius).T
    return np.asarray(integral / np.where(volume > 0, volume, np.nan))
