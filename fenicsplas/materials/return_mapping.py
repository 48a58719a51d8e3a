"""Call the law at many points in double precision: the trial step, its tangent, and the commit.

Outside the law, tensors are Mandel vectors. The plastic stress is 2 mu times the plastic strain.
"""

import math
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.jit import inline, kernel
from fenicsplas.materials.law import (
    ACROSS,
    ALONG,
    CHANGE,
    DP,
    ELASTIC,
    FAILED,
    INCREMENT_ROWS,
    KEPT_ROWS,
    RADIUS,
    SKEW,
    TWO_MU,
)
from fenicsplas.materials.parameters import Parameters, commit, update

STIFFNESS, COUPLING, BULK, FRAME_SIZE = 30, 35, 40, 41
"""Columns of `plane_stress.Frames.table`, after the five axes."""

_TEMPERATURE, _DURATION = KEPT_ROWS, KEPT_ROWS + 1  # kept after the rows of a law's increment
_ROOT_HALF, _ROOT_THIRD, _ROOT_SIXTH = math.sqrt(1 / 2), math.sqrt(1 / 3), math.sqrt(1 / 6)


class PointData(NamedTuple):
    """What does not change at some points.

    Attributes:
        material: The index of each point's material.
        frame: Its row of `frames`, which is `Frames.table`.
        stress: The elastic stress of each channel, with shape (points, channels, 6).
        temperature: That of each channel, with shape (points, channels); no rows if there is none.
    """

    material: Ints
    frame: Ints
    frames: Floats
    stress: Floats
    temperature: Floats


class Tangent(NamedTuple):
    """The consistent tangent of the plastic stress, with one row for each point that flows.

    A further strain, whose deviator is e, adds across (e - (n.e) n) + along (n.e) n + skew (n.e).

    Attributes:
        normal: The flow direction n.
        zz_modulus: In plane stress, the elastic modulus lambda + 2 mu of the free strain; else 0.
    """

    two_mu: Floats
    normal: Floats
    along: Floats
    across: Floats
    skew: Floats
    zz_modulus: Floats


@inline
def _dot(a: Floats, b: Floats) -> float:
    """Contract two Mandel vectors."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5]


@inline
def _temperature_at(data: PointData, point: int, factors: Floats) -> float:
    temperature = 0.0
    if len(data.temperature):
        for channel in range(len(factors)):
            temperature += factors[channel] * data.temperature[point, channel]
    return temperature


@inline
def strain_for_law(
    frames: Floats, frame: int, two_mu: float, elastic: Floats, correction: Floats, out: Floats
) -> None:
    """Fill in the law's `strain`, from the elastic stress and the strain correction."""
    if frame == 0:  # `plane_stress.AXES`, written out since most points have them
        xx = elastic[0] + two_mu * correction[0]
        yy = elastic[1] + two_mu * correction[1]
        zz = elastic[2] + two_mu * correction[2]
        out[0], out[1] = _ROOT_HALF * (xx - yy), _ROOT_SIXTH * (xx + yy - 2 * zz)
        for i in range(2, 5):
            out[i] = elastic[i + 1] + two_mu * correction[i + 1]
        return
    volume = _ROOT_THIRD * (correction[0] + correction[1] + correction[2])
    for i in range(5):
        axis = frames[frame, 6 * i :]
        added = frames[frame, STIFFNESS + i] * _dot(axis, correction)
        out[i] = _dot(axis, elastic) + two_mu * (added + frames[frame, COUPLING + i] * volume)


@inline
def _to_mandel(frames: Floats, frame: int, deviator: Floats, scale: float, out: Floats) -> None:
    """Fill in a multiple of a deviator that is given along a frame's axes."""
    if frame == 0:
        first, second = scale * _ROOT_HALF * deviator[0], scale * _ROOT_SIXTH * deviator[1]
        out[0], out[1], out[2] = second + first, second - first, -2 * second
        for i in range(2, 5):
            out[i + 1] = scale * deviator[i]
        return
    for c in range(6):
        component = 0.0
        for i in range(5):
            component += frames[frame, 6 * i + c] * deviator[i]
        out[c] = scale * component


@inline
def stress_and_strain(
    frames: Floats,
    frame: int,
    two_mu: float,
    three_bulk: float,
    elastic: Floats,
    correction: Floats,
    plastic_stress: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Fill in the stress and then the strain of one point.

    `plastic_stress` is along the frame's axes, and `work` is a work array of shape (3, 6).
    """
    plastic, stress, added = work[0], work[1], work[2]
    _to_mandel(frames, frame, plastic_stress, 1.0, plastic)
    volume = _ROOT_THIRD * (correction[0] + correction[1] + correction[2])
    if frame == 0:
        pressure = (three_bulk - two_mu) * volume
        for c in range(6):
            stress[c] = two_mu * correction[c] - plastic[c]
    else:
        pressure = two_mu * frames[frame, BULK] * volume
        for i in range(5):
            along = two_mu * _dot(frames[frame, 6 * i :], correction) - plastic_stress[i]
            coupling = frames[frame, COUPLING + i]
            added[i] = frames[frame, STIFFNESS + i] * along + two_mu * coupling * volume
            pressure += coupling * along
        _to_mandel(frames, frame, added, 1.0, stress)
    for c in range(6):
        stress[c] += elastic[c] + (_ROOT_THIRD * pressure if c < 3 else 0.0)
    compliance = 1 / two_mu
    swelling = (1 / three_bulk - compliance) * (stress[0] + stress[1] + stress[2]) * (1 / 3)
    for c in range(6):
        out[c] = stress[c]
        out[6 + c] = (stress[c] + plastic[c]) * compliance + (swelling if c < 3 else 0.0)


@kernel
def trial_step(
    parameters: Parameters,
    data: PointData,
    states: Floats,
    yielded: Mask,
    factors: Floats,
    points: Ints,
    correction: Floats,
    durations: Floats,
) -> tuple[Ints, Floats, Floats, Floats, Floats]:
    """Find the plastic increment of some points, without changing their state.

    Args:
        parameters: The laws.
        data: All points.
        states: Their states at the start of the increment.
        yielded: Which of them have flowed before.
        factors: The factor of each channel at its end.
        points: The points to try.
        correction: Their total strain less that of the elastic solution.
        durations: That of the increment: one for all points, or one for each.

    Returns:
        The points that flow, and four arrays with a row for each. The first is what `commit_step`
        needs: the kept rows of the law's increment, with NaN for dp if the law failed. The others
        are the change of the plastic stress, the tangent's skew, and its moduli along and across.
    """
    size, count = len(points), 0
    flowing, kept = np.empty(size, np.int64), np.empty((size, KEPT_ROWS + 2))
    change, skew, moduli = np.empty((size, 6)), np.empty((size, 6)), np.empty((size, 2))
    elastic, strain, increment = np.empty(6), np.empty(5), np.zeros(INCREMENT_ROWS)
    for row, point in enumerate(points):
        material, frame = data.material[point], data.frame[point]
        two_mu = parameters.values[material, TWO_MU]
        for c in range(6):
            elastic[c] = factors[0] * data.stress[point, 0, c]
        for channel in range(1, len(factors)):
            for c in range(6):
                elastic[c] += factors[channel] * data.stress[point, channel, c]
        strain_for_law(data.frames, frame, two_mu, elastic, correction[row], strain)
        if not yielded[point]:
            square = 0.0
            for i in range(5):
                square += strain[i] * strain[i]
            if square <= parameters.values[material, RADIUS] ** 2:
                continue
        stiffness = data.frames[frame, STIFFNESS:]
        temperature = _temperature_at(data, point, factors)
        dt = durations[row if len(durations) > 1 else 0]
        outcome = update(
            parameters, material, states[point], strain, stiffness, temperature, dt, increment
        )
        if outcome == ELASTIC or (outcome != FAILED and increment[DP] == 0):
            continue
        flowing[count] = point
        for i in range(KEPT_ROWS):
            kept[count, i] = increment[i]
        kept[count, _TEMPERATURE], kept[count, _DURATION] = temperature, dt
        if outcome == FAILED:
            kept[count, DP] = math.nan
        _to_mandel(data.frames, frame, increment[CHANGE:], 1.0, change[count])
        _to_mandel(data.frames, frame, increment[SKEW:], two_mu, skew[count])
        moduli[count, 0], moduli[count, 1] = two_mu * increment[ALONG], two_mu * increment[ACROSS]
        count += 1
    return flowing[:count], kept[:count], change[:count], skew[:count], moduli[:count]


@kernel
def commit_step(
    parameters: Parameters, materials: Ints, states: Floats, rows: Ints, increments: Floats
) -> None:
    """Add the increments of some points, of some materials, to the `rows` of `states`."""
    for k, increment in enumerate(increments):
        temperature, dt = increment[_TEMPERATURE], increment[_DURATION]
        commit(parameters, materials[k], states[rows[k]], temperature, dt, increment)


@inline
def _apply_in_a_solid(tangent: Tangent, k: int, strain: Floats, out: Floats) -> None:
    n, skew, across = tangent.normal[k], tangent.skew[k], tangent.across[k]
    mean = (strain[0] + strain[1] + strain[2]) / 3
    for c in range(6):
        out[c] = strain[c] - mean if c < 3 else strain[c]
    normal_part, skew_part = _dot(n, out), _dot(skew, out)
    along = min(tangent.along[k], (1 - 1e-7) * tangent.two_mu[k])
    on_normal = (along - across) * normal_part + skew_part / 2
    for c in range(6):
        out[c] = across * out[c] + on_normal * n[c] + normal_part / 2 * skew[c]


@inline
def apply_plastic_tangent(
    tangent: Tangent, k: int, strain: Floats, out: Floats, work: Floats
) -> None:
    """Fill `out` with the plastic stress that a further strain adds at the k-th flowing point.

    To suit conjugate gradients, the tangent is made symmetric, and softening is replaced by a very
    slight hardening. In plane stress `strain` has the elastic zz component, and the further
    thinning by plastic flow is added here. `work` is a work array of 6 entries.
    """
    _apply_in_a_solid(tangent, k, strain, out)
    if tangent.zz_modulus[k] > 0:
        for c in range(6):
            work[c] = 1.0 if c == 2 else 0.0
        _apply_in_a_solid(tangent, k, work, work)
        thinning = out[2] / (tangent.zz_modulus[k] - work[2])
        for c in range(6):
            out[c] += thinning * work[c]


@kernel
def plastic_stress_change(tangent: Tangent, strain: Floats) -> Floats:
    """Apply the plastic tangent to one strain for each flowing point."""
    out, work = np.empty_like(strain), np.empty(6)
    for k in range(len(strain)):
        apply_plastic_tangent(tangent, k, strain[k], out[k], work)
    return out
