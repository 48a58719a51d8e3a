"""Equilibrium on the modes, summed over a few weighted points, in one compiled loop."""

import math
from typing import NamedTuple

import numpy as np
from mpi4py.MPI import Comm

from fenicsplas._core import lanes
from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.jit import inline, kernel
from fenicsplas._core.lanes import WIDTH, Lanes, as_lanes, total
from fenicsplas.materials import lane_map
from fenicsplas.materials.lane_map import CHANGE, LaneLaws
from fenicsplas.methods.material_points import KAPPA, MaterialPoints, combine

_TOLERANCE = 0.01  # of an increment's first residual
_ITERATIONS = 300


class Weighted(NamedTuple):
    """The weighted points of all ranks, in lanes.

    Attributes:
        material: The material of each batch.
        weights: The weights divided by 2 mu. With r = 2 mu eps_p, the work of the plastic strain
            on a mode is the sum of weights * (r . basis).
    """

    material: Ints
    basis: Singles
    kappa: Singles
    weights: Singles
    state: Singles


def gathered(
    comm: Comm,
    passive: MaterialPoints,
    strains: Singles,
    rows: Ints,
    weights: Floats,
    state: Singles,
) -> Weighted | None:
    """Copy some points with their state to rank 0. Collective."""
    mine = []
    for m, own in passive.by_material(rows):
        basis, frames = (
            lanes.unbatched(one, len(own)) for one in passive.batches(rows[own], strains)
        )
        scaled = weights[own] / passive.laws.two_mu[m]
        mine.append((m, basis[..., :5], frames[:, KAPPA : KAPPA + 5], scaled, state[rows[own]]))
    parts = [part for rank in comm.gather(mine) or () for part in rank]
    by_material = []
    for m in sorted({part[0] for part in parts}):
        columns = list(map(np.concatenate, zip(*(p[1:] for p in parts if p[0] == m), strict=True)))
        # Sort by stress: similar points yield together, so that whole batches stay elastic.
        order = np.argsort(
            np.linalg.norm(columns[0][:, : passive.points.basis.shape[1]], axis=(1, 2))
        )
        batches = [lanes.batched(column[order]) for column in columns]
        by_material.append((np.full(len(batches[0]), m), *batches))
    return Weighted(*map(np.concatenate, zip(*by_material, strict=True))) if parts else None


@kernel
def march(
    laws: LaneLaws, points: Weighted, drive: Singles, channels: int, forces: Floats, floor: float
) -> int:
    """Fill in the amplitudes of a drive from its second row on.

    In equilibrium the amplitudes equal the work of the plastic strain on the modes. This convex
    problem is solved by BFGS, which starts from the elastic stiffness and needs no tangent.

    Args:
        laws: The materials.
        points: The weighted points. Their state is that of the first row, and is advanced in place.
        drive: The factors of the channels, and then the amplitudes.
        channels: The number of channels.
        forces: The work of all points at the first row. The weighted ones add its change.
        floor: A residual that is small enough in any increment.

    Returns:
        The first row at which no equilibrium is found, or 0.
    """
    size, batches = len(forces), len(points.material)
    room = np.empty((5 * batches + size + lane_map.work_rows(laws), WIDTH), np.float32)
    view, flowed, inverse = as_lanes(room), np.zeros(batches, np.bool_), np.empty((size, size))
    vectors = np.zeros((6, size))
    change, residual, step, earlier, spare, known = (
        vectors[0], vectors[1], vectors[2], vectors[3], vectors[4], vectors[5],
    )  # fmt: skip
    for j in range(size):
        known[j] = forces[j]
    first = 0.0
    for row in range(1, len(drive)):
        x = drive[row, channels : channels + size]
        for j in range(size):
            x[j], step[j] = known[j], 0.0
        for iteration in range(_ITERATIONS + 1):
            sane = _work_of_flow(laws, points, drive[row], channels, view, flowed, change)
            if iteration == _ITERATIONS or not (sane or iteration):
                return row
            for j in range(size):
                residual[j] = known[j] + change[j] - x[j]
            first = _norm(residual) if iteration == 0 else first
            if sane and _norm(residual) <= _TOLERANCE * first + floor:
                break
            if iteration and not (sane and _inner(step, residual) > -0.7 * _inner(step, earlier)):
                # The step failed, or went far past the minimum of the energy, so halve it.
                for j in range(size):
                    x[j] -= step[j] / 2
                    step[j] /= 2
                continue
            _bfgs_update(inverse, step, earlier, residual, spare, iteration == 0)
            for j in range(size):
                step[j], earlier[j] = _inner(inverse[j], residual), residual[j]
                x[j] += step[j]
        for j in range(size):
            known[j] += change[j]
        for b in range(batches):
            if flowed[b]:
                _step(laws, points, b, view, size, True)
    return 0


@inline
def _inner(a: Floats, b: Floats) -> float:
    found = 0.0
    for j in range(len(a)):
        found += a[j] * b[j]
    return found


@inline
def _norm(a: Floats) -> float:
    return math.sqrt(_inner(a, a))


@inline
def _bfgs_update(
    inverse: Floats, step: Floats, earlier: Floats, residual: Floats, spare: Floats, first: bool
) -> None:
    """Apply the BFGS update to the inverse stiffness, or reset it to the identity if `first`."""
    size = len(step)
    if first:
        for i in range(size):
            for j in range(size):
                inverse[i, j] = i == j
        return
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
def _step(laws: LaneLaws, points: Weighted, b: int, view: Lanes, size: int, commit: bool) -> int:
    state, kappa = as_lanes(points.state)[b], as_lanes(points.kappa)[b]
    work = view[5 * len(points.material) + size :]
    return lane_map.step(laws, points.material[b], state, view[5 * b :], kappa, work, commit)


@inline
def _work_of_flow(
    laws: LaneLaws,
    points: Weighted,
    factors: Singles,
    channels: int,
    view: Lanes,
    flowed: np.ndarray,
    out: Floats,
) -> bool:
    """Fill `out` with a trial flow's work on each mode. Return False if a return mapping fails."""
    basis, weights, size = as_lanes(points.basis), as_lanes(points.weights), len(out)
    sums, work = view[5 * len(basis) :], view[5 * len(basis) + size + CHANGE :]
    for j in range(size):
        sums[j] = 0 * weights[0]
    for b in range(len(basis)):
        combine(basis[b], factors, view[5 * b :])
        outcome = _step(laws, points, b, view, size, False)
        if outcome == lane_map.FAILED:
            return False
        flowed[b] = outcome == lane_map.FLOWED
        if flowed[b]:
            w = weights[b]
            r0, r1, r2, r3, r4 = w * work[0], w * work[1], w * work[2], w * work[3], w * work[4]
            for j in range(size):
                mode = basis[b, channels + j]
                sums[j] += r0 * mode[0] + r1 * mode[1] + r2 * mode[2] + r3 * mode[3] + r4 * mode[4]
    for j in range(size):
        out[j] = total(sums[j])
    return math.isfinite(_norm(out))
