"""Equilibrium on the modes, summed over a few weighted points, in one compiled loop."""

import math
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask, Singles
from fenicsplas._core.jit import inline, kernel
from fenicsplas._core.lanes import WIDTH, Lanes, as_lanes, total
from fenicsplas.materials.law import CHANGE, FAILED, FLOWED, INCREMENT_ROWS, KEPT_ROWS
from fenicsplas.materials.parameters import Parameters, commit, update
from fenicsplas.methods.material_points import combine

_TOLERANCE = 0.01  # of an increment's first residual
_ITERATIONS = 300


class WeightedPoints(NamedTuple):
    """The weighted points of all ranks, in batches of lanes.

    Attributes:
        material: The material of each batch.
        strain: As in `Batches`.
        stiffness: The law's `stiffness`.
        weights: The weights over 2 mu. The work of the plastic stress r on a mode is the sum of
            weights * (r . strain).
        states: The law's `state`.
    """

    material: Ints
    strain: Singles
    stiffness: Singles
    weights: Singles
    states: Singles


class _Work(NamedTuple):
    """The work arrays of a trial. `kept` holds the law's increment of each batch that flowed."""

    strain: Lanes
    increment: Lanes
    sums: Lanes
    kept: Lanes
    flowed: Mask


@kernel
def solve_amplitudes(
    parameters: Parameters,
    points: WeightedPoints,
    coordinates: Singles,
    channels: int,
    forces: Floats,
    floor: float,
) -> int:
    """Fill in the amplitudes of the modes, from the second row of `coordinates` on.

    In equilibrium the amplitudes equal the work of the plastic strain on the modes. This convex
    problem is solved by BFGS, which starts from the elastic stiffness and needs no tangent.

    Args:
        parameters: The laws.
        points: The weighted points. Their state is that of the first row, and is advanced in place.
        coordinates: The factors of the channels, and then the amplitudes.
        channels: The number of channels.
        forces: The work of all points at the first row. The weighted ones add its change in place.
        floor: A residual that is small enough in any increment.

    Returns:
        The first row at which no equilibrium is found, or 0.
    """
    size, batches, states = len(forces), len(points.material), as_lanes(points.states)
    work = _Work(
        strain=as_lanes(np.zeros((5, WIDTH), np.float32)),
        increment=as_lanes(np.zeros((INCREMENT_ROWS, WIDTH), np.float32)),
        sums=as_lanes(np.zeros((size, WIDTH), np.float32)),
        kept=as_lanes(np.zeros((batches, KEPT_ROWS, WIDTH), np.float32)),
        flowed=np.zeros(batches, np.bool_),
    )
    change, residual, step = np.zeros(size), np.zeros(size), np.zeros(size)
    earlier, spare, inverse = np.zeros(size), np.zeros(size), np.empty((size, size))
    target, cold = 0.0, 0 * work.strain[0]
    for row in range(1, len(coordinates)):
        x = coordinates[row, channels : channels + size]
        for j in range(size):
            x[j], step[j] = forces[j], 0.0
        for iteration in range(_ITERATIONS + 1):
            is_sane = _work_of_flow(parameters, points, coordinates[row], channels, work, change)
            if iteration == _ITERATIONS or (iteration == 0 and not is_sane):
                return row
            for j in range(size):
                residual[j] = forces[j] + change[j] - x[j]
            if iteration == 0:
                target = _TOLERANCE * _norm(residual) + floor
            if is_sane and _norm(residual) <= target:
                break
            overshoots = not _inner(step, residual) > -0.7 * _inner(step, earlier)
            if iteration > 0 and (overshoots or not is_sane):
                for j in range(size):
                    step[j] /= 2
                    x[j] -= step[j]
                continue
            if iteration == 0:
                _set_to_identity(inverse)
            else:
                _bfgs_update(inverse, step, earlier, residual, spare)
            for j in range(size):
                step[j], earlier[j] = _inner(inverse[j], residual), residual[j]
                x[j] += step[j]
        for j in range(size):
            forces[j] += change[j]
        for batch in range(batches):
            if work.flowed[batch]:
                commit(
                    parameters, points.material[batch], states[batch], cold, 0.0, work.kept[batch]
                )
    return 0


@inline
def _inner(a: Floats, b: Floats) -> float:
    product = 0.0
    for j in range(len(a)):
        product += a[j] * b[j]
    return product


@inline
def _norm(a: Floats) -> float:
    return math.sqrt(_inner(a, a))


@inline
def _set_to_identity(matrix: Floats) -> None:
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            matrix[i, j] = 1.0 if i == j else 0.0


@inline
def _bfgs_update(
    inverse: Floats, step: Floats, earlier: Floats, residual: Floats, spare: Floats
) -> None:
    """Update the inverse stiffness, given the residuals before and after a step."""
    size = len(step)
    for j in range(size):
        earlier[j] -= residual[j]
    curvature = _inner(step, earlier)
    if curvature > 1e-3 * _inner(step, step):
        for i in range(size):
            spare[i] = _inner(inverse[i], earlier) / curvature
        weight = (1 + _inner(spare, earlier)) / curvature
        for i in range(size):
            a, b = weight * step[i] - spare[i], step[i]
            for j in range(size):
                inverse[i, j] += a * step[j] - b * spare[j]


@inline
def _work_of_flow(
    parameters: Parameters,
    points: WeightedPoints,
    coordinates: Singles,
    channels: int,
    work: _Work,
    out: Floats,
) -> bool:
    """Fill `out` with a trial flow's work on each mode. Return False if the law fails."""
    unit_strains, weights = as_lanes(points.strain), as_lanes(points.weights)
    states, stiffness = as_lanes(points.states), as_lanes(points.stiffness)
    sums, increment, cold = work.sums, work.increment, 0 * weights[0]
    for j in range(len(out)):
        sums[j] = cold
    for batch in range(len(unit_strains)):
        combine(unit_strains[batch], coordinates, work.strain)
        outcome = update(
            parameters,
            points.material[batch],
            states[batch],
            work.strain,
            stiffness[batch],
            cold,
            0.0,
            increment,
        )
        if outcome == FAILED:
            return False
        work.flowed[batch] = outcome == FLOWED
        if outcome == FLOWED:
            for row in range(KEPT_ROWS):
                work.kept[batch, row] = increment[row]
            weight, flow = weights[batch], increment[CHANGE:]
            r0, r1, r2 = weight * flow[0], weight * flow[1], weight * flow[2]
            r3, r4 = weight * flow[3], weight * flow[4]
            for j in range(len(out)):
                mode = unit_strains[batch, channels + j]
                sums[j] += r0 * mode[0] + r1 * mode[1] + r2 * mode[2] + r3 * mode[3] + r4 * mode[4]
    for j in range(len(out)):
        out[j] = total(sums[j])
    return math.isfinite(_norm(out))
