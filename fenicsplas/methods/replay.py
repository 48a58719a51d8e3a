"""Follow a few points again through the increments of a march. Rank-local."""

from collections.abc import Iterable

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.loading.history import VIRGIN
from fenicsplas.loading.increments import LoadIncrements
from fenicsplas.materials.state import PlasticState
from fenicsplas.methods.response import STATE, ElasticPoints


def replay(
    few: ElasticPoints,
    route: LoadIncrements,
    increments: Iterable[tuple[float, Floats]],
    positions: Floats,
    gradual: bool = False,
) -> dict[str, Floats]:
    """Return `Response.history`, with the strain correction interpolated within each increment.

    Args:
        few: The points.
        route: The load.
        increments: For each increment, its end position and the points' strain correction there.
        positions: The positions to return, in rising order.
        gradual: Whether the correction starts each increment at the rate of the one before, as
            plastic flow does, or else varies linearly. That matters in long increments.
    """
    count, f, materials = len(few.stress), route.load.factors_at(positions), few.materials
    directions = np.pad(few.directions, ((count - len(few.directions), 0), (0, 0), (0, 0)))
    state = PlasticState(few.basis, materials, directions)
    # One copy of the points for each position, which starts from its increment's state.
    copies = np.tile(np.arange(count), len(f))
    scaled = np.einsum("tk,pkc->tpc", f, few.basis).reshape(-1, 6)
    side = PlasticState(scaled, materials.at(copies), directions[copies])
    strain, done, distances = np.zeros((len(f), count, 6)), 0, route.distances(positions)
    start, before = route.distance(VIRGIN), np.zeros((count, 6))
    rate = np.zeros((count, 6))
    for position, after in increments:
        end = route.distance(position)
        inside = slice(done, int(np.searchsorted(distances, end, side="right")))
        share = (distances[inside] - start) / (end - start or 1)
        earlier, rate = rate, (after - before) / (end - start or 1)
        onward = np.sum(earlier * rate, axis=1) / np.maximum(np.sum(rate**2, axis=1), 1e-300)
        bent = share[:, None] * (1 - np.outer(1 - share, gradual * (1 - np.clip(onward, 0, 1))))
        strain[inside] = before + bent[..., None] * (after - before)
        for theirs, ours in zip(side.variables, state.variables, strict=True):
            theirs.reshape(len(f), *ours.shape)[inside] = ours
        start, before, done = end, after, inside.stop
        state.commit(state.trial(route.load.factors_at(position), np.arange(count), before))
    flat = strain.reshape(-1, 6)
    reached = side.after(side.trial(1.0, np.arange(len(flat)), flat))
    fields = {name: reached.field(name, 1.0, flat.view) for name in STATE}
    return {name: v.reshape(len(f), count, *v.shape[1:]) for name, v in fields.items()}
