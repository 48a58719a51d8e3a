"""Follow a few points again through the increments of a solution. Rank-local."""

from collections.abc import Iterable

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.loading.history import VIRGIN
from fenicsplas.loading.increments import LoadIncrements
from fenicsplas.materials.state import PlasticState
from fenicsplas.methods.response import STATE, ElasticPoints


def replay(
    points: ElasticPoints,
    increments: LoadIncrements,
    corrections: Iterable[tuple[float, Floats]],
    pseudo_times: Floats,
    gradual: bool,
) -> dict[str, Floats]:
    """Return `Response.history`, with the strain correction interpolated within each increment.

    Args:
        points: The few points.
        increments: The load.
        corrections: For each increment, where it ends, and the points' strain correction there.
        pseudo_times: Those to return, in rising order.
        gradual: Whether the correction starts each increment at the rate of the one before, as
            plastic flow does, or else varies linearly. That matters in long increments.
    """
    count, load, state = len(points.stress), increments.load, points.virgin_state()
    copies = _copies_at(points, load.factors_at(pseudo_times))
    states = copies.values.reshape(len(pseudo_times), *state.values.shape)
    yielded = copies.yielded.reshape(len(pseudo_times), count)
    strain, durations = np.zeros((len(pseudo_times), count, 6)), np.zeros(len(pseudo_times))
    distances, times = increments.distances(pseudo_times), load.times_at(pseudo_times)

    start, done = float(VIRGIN), 0
    before, rate = np.zeros((count, 6)), np.zeros((count, 6))
    for end, after in corrections:
        increment = increments.between(start, end)
        first, last = increments.distance(start), increments.distance(end)
        inside = slice(done, int(np.searchsorted(distances, last, side="right")))
        share = (distances[inside, None] - first) / (last - first or 1)
        earlier_rate, rate = rate, (after - before) / (last - first or 1)
        if gradual:
            squares = np.maximum(np.sum(rate**2, axis=1), 1e-300)
            initial_rate = np.clip(np.sum(earlier_rate * rate, axis=1) / squares, 0, 1)
            share = share * (1 - (1 - share) * (1 - initial_rate))
        strain[inside] = before + share[..., None] * (after - before)
        states[inside], yielded[inside] = state.values, state.yielded
        durations[inside] = times[inside] - (increment.time - increment.duration)
        state.commit(state.trial(increment.factors, np.arange(count), after, increment.duration))
        start, before, done = end, after, inside.stop

    flat = strain.reshape(-1, 6)
    last_steps = copies.trial(1.0, np.arange(len(flat)), flat, durations.repeat(count))
    reached = copies.after(last_steps)
    fields = {name: reached.field(name, 1.0, flat.view) for name in STATE}
    return {
        name: values.reshape(len(pseudo_times), count, *values.shape[1:])
        for name, values in fields.items()
    }


def _copies_at(points: ElasticPoints, factors: Floats) -> PlasticState:
    """Return a copy of the points for each row of factors, with that load as its only channel."""
    count = len(points.stress)
    copies = np.tile(np.arange(count), len(factors))
    directions = np.pad(points.directions, ((count - len(points.directions), 0), (0, 0), (0, 0)))
    temperature = None
    if points.temperature is not None:
        temperature = (factors @ points.temperature.T).reshape(-1, 1)
    return PlasticState(
        np.einsum("tk,pkc->tpc", factors, points.basis).reshape(-1, 6),
        points.materials.at(copies),
        directions[copies],
        temperature,
        points.frames.at(copies),
    )
