"""Miner's sum on a plane, and the search for the plane on which it is largest.

A frame has the plane's normal, a direction of shear within it, and their cross product as rows.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Singles
from fenicsplas._core.jit import helper, inline, kernel
from fenicsplas.fatigue.counting import CYCLES, FIRST, HIGH, LOW, SECOND, count
from fenicsplas.fatigue.models.planes import PlaneModel, loop_damage

_ROOT_HALF = math.sqrt(0.5)
# The axes about which the search rotates a frame, in that frame's coordinates. The first three are
# the principal axes of its shear: under a nearly uniaxial stress the damage has a ridge around one
# of them. A fine search uses all, to follow a jump in the damage.
_AXES = np.array(
    [
        [0, 0, 1],
        [1, 1, 0],
        [1, -1, 0],
        [1, 0, 0],
        [0, 1, 0],
        [1, 0, 1],
        [0, 1, 1.0],
        [1, 0, -1],
        [0, 1, -1],
    ]
)
_AXES /= np.linalg.norm(_AXES, axis=1, keepdims=True)
_FINE = 0.005


class Search(NamedTuple):
    """Where to look for the critical plane.

    Attributes:
        frames: A coarse grid, with shape (points or 1, frames, 3, 3).
        peaks: How many separate local maxima of the grid are refined by hill climbing.
        spacing: The angle between the grid's planes. A climb starts with steps of half of it, and
            ends at steps of `finest`.
        in_pairs: Whether every second climb starts on the conjugate plane of the one before, which
            has the same shear strain.
    """

    frames: Floats
    peaks: int
    spacing: float
    finest: float
    in_pairs: bool


# For each level of care: the planes, and the directions in each, of a shear model; the planes of a
# normal-strain model; the local maxima to climb; and the finest angle in radians.
_CARE = {
    "rough": (8, 2, 12, 2, 0.15),
    "quick": (16, 3, 30, 2, 0.02),
    "peaks": (20, 3, 40, 4, 0.1),
    "medium": (30, 4, 60, 4, 0.025),
    "thorough": (200, 12, 300, 20, 2e-3),
}


@cache
def search_of(in_shear: bool, care: str) -> Search:
    """Return a search whose normals cover a hemisphere evenly, on a Fibonacci spiral."""
    planes, turns, for_normal, peaks, finest = _CARE[care]
    planes, turns = (planes, turns) if in_shear else (for_normal, 1)
    z, around = (np.arange(planes) + 0.5) / planes, np.arange(planes) * np.pi * (3 - np.sqrt(5))
    flat = np.column_stack([np.cos(around), np.sin(around), 0 * z])
    normal = np.sqrt(1 - z**2)[:, None] * flat + np.outer(z, [0, 0, 1])
    level = np.cross([0, 0, 1], flat)
    angle = (np.pi * np.arange(turns) / turns)[:, None, None]
    along = np.cos(angle) * level + np.sin(angle) * np.cross(normal, level)
    frames = np.stack([np.broadcast_to(normal, along.shape), along, np.cross(normal, along)], 2)
    spacing = math.sqrt(2 * math.pi / planes)
    return Search(frames.reshape(1, -1, 3, 3), peaks, spacing, finest, in_shear)


class _Work(NamedTuple):
    counted: Floats
    other: Floats
    stack: Floats
    loops: Floats


@inline
def _project(history: Floats, a: Floats, b: Floats, factor: float, out: Floats) -> None:
    """Fill `out` with a . tensor . b times a factor, from shape (6, steps)."""
    xx, yy, zz, root = a[0] * b[0], a[1] * b[1], a[2] * b[2], _ROOT_HALF
    yz, xz, xy = a[1] * b[2] + a[2] * b[1], a[0] * b[2] + a[2] * b[0], a[0] * b[1] + a[1] * b[0]
    for i in range(len(out)):
        normal = xx * history[0, i] + yy * history[1, i] + zz * history[2, i]
        shear = yz * history[3, i] + xz * history[4, i] + xy * history[5, i]
        out[i] = factor * (normal + root * shear)


@helper
def _damage_on(
    frame: Floats,
    stress: Floats,
    strain: Floats,
    windows: Floats,
    closed: bool,
    model: PlaneModel,
    work: _Work,
) -> float:
    _project(strain, frame[0], frame[int(model.in_shear)], 1.0 + model.in_shear, work.counted)
    _project(strain if model.S else stress, frame[0], frame[0], 1.0, work.other)
    return _miner(windows, closed, model, work)


@helper
def _miner(windows: Floats, closed: bool, model: PlaneModel, work: _Work) -> float:
    total, loops = 0.0, work.loops
    for w in range(len(windows)):
        rows = slice(int(windows[w, 0]), int(windows[w, 1]))
        x = work.counted[rows]
        for k in range(count(x, work.other[rows], closed or w > 0, work.stack, loops)):
            amplitude = abs(x[int(loops[k, FIRST])] - x[int(loops[k, SECOND])]) / 2
            damage = loop_damage(model, amplitude, loops[k, LOW], loops[k, HIGH])
            total += windows[w, 2] * loops[k, CYCLES] * damage
    return total


def projections(frames: Floats, model: PlaneModel) -> Singles:
    """Return the weights on stress and strain that give each plane's two signals.

    From frames of shape (points, planes, 3, 3) they have the shape (points, 2 planes, 12).
    """
    normal, weights = frames[:, :, 0], np.zeros((*frames.shape[:2], 2, 2, 6), np.float32)
    counted = tensors.symmetric_product(normal, frames[:, :, int(model.in_shear)])
    weights[:, :, 0, 1] = (1 + model.in_shear) * counted
    weights[:, :, 1, int(model.S != 0)] = tensors.symmetric_product(normal, normal)
    return weights.reshape(len(frames), -1, 12)


@kernel
def damage_of_signals(signals: Singles, windows: Floats, closed: bool, model: PlaneModel) -> Floats:
    """Return the damage on each plane, with shape (points, planes).

    The signals are those that `projections` gives, with shape (points, steps, 2 planes).
    """
    points, n, planes = len(signals), signals.shape[1], signals.shape[2] // 2
    work = _Work(np.empty(n), np.empty(n), np.empty((n + 2, 4)), np.empty((n + 2, 5)))
    damage = np.empty((points, planes))
    for point in range(points):
        for plane in range(planes):
            for i in range(n):
                work.counted[i] = signals[point, i, 2 * plane]
                work.other[i] = signals[point, i, 2 * plane + 1]
            damage[point, plane] = _miner(windows, closed, model, work)
    return damage


@inline
def _turn(frame: Floats, axis: int, angle: float, out: Floats) -> None:
    """Turn a frame about one of `_AXES`."""
    x, y, z = _AXES[axis]
    cosine, sine = math.cos(angle), math.sin(angle)
    for c in range(3):
        a, b, d = frame[0, c], frame[1, c], frame[2, c]
        along = (1 - cosine) * (x * a + y * b + z * d)
        out[0, c] = cosine * a + along * x + sine * (z * b - y * d)
        out[1, c] = cosine * b + along * y + sine * (x * d - z * a)
        out[2, c] = cosine * d + along * z + sine * (y * a - x * b)


@inline
def _largest(angles: Floats) -> float:
    found = 0.0
    for angle in angles:
        found = max(found, abs(angle))
    return found


@inline
def _aligned(first: Floats, second: Floats, row: int, angle: float) -> bool:
    a, b = first[row], second[row]
    return abs(a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) > math.cos(angle)


@kernel
def plane_peaks(
    stress: Floats, strain: Floats, windows: Floats, closed: bool, model: PlaneModel, search: Search
) -> tuple[Floats, Floats]:
    """Return the damage at local maxima over planes, with shape (points, peaks), and the frames.

    Args:
        stress: Shape (points, steps, 6).
        strain: The same shape.
        windows: Rows of first step, step past the last, and weight. Their damage adds up.
        closed: Whether the first window's end joins its start, as that of the others does.
        model: The parameter and the curve.
        search: How closely to look.
    """
    n, frames = stress.shape[1], search.frames[0]
    work = _Work(np.empty(n), np.empty(n), np.empty((n + 2, 4)), np.empty((n + 2, 5)))
    damage, coarse = np.zeros((len(stress), search.peaks)), np.empty(len(frames))
    found_frames, angles = (
        np.zeros((len(stress), search.peaks, 3, 3)),
        np.empty(len(_AXES) if search.finest < _FINE else 3),
    )
    frame, tried, s, e = np.empty((3, 3)), np.empty((3, 3)), np.empty((6, n)), np.empty((6, n))
    for point in range(len(stress)):
        frames = search.frames[point % len(search.frames)]
        for i in range(n):
            for c in range(6):
                s[c, i], e[c, i] = stress[point, i, c], strain[point, i, c]
        for k in range(len(frames)):
            coarse[k] = _damage_on(frames[k], s, e, windows, closed, model, work)
        for peak in range(search.peaks):
            top = np.argmax(coarse)
            best, near = coarse[top], 1.5 * search.spacing
            if search.in_pairs and peak % 2:
                for c in range(3):
                    frame[0, c], frame[1, c], frame[2, c] = frame[1, c], frame[0, c], -frame[2, c]
                best = _damage_on(frame, s, e, windows, closed, model, work)
            elif best > 0 or peak == 0:
                _turn(frames[top], 0, 0.0, frame)
            else:
                break
            for k in range(len(frames)):
                alike = not model.in_shear or _aligned(frames[k], frame, 1, 2 * near)
                coarse[k] *= not (alike and _aligned(frames[k], frame, 0, near))
            angles[:] = search.spacing / 2
            while _largest(angles) > search.finest:
                for axis in range(len(angles)):
                    before = best
                    for _ in range(2 * (abs(angles[axis]) > search.finest)):
                        _turn(frame, axis, angles[axis], tried)
                        found = _damage_on(tried, s, e, windows, closed, model, work)
                        if found > best:
                            best, frame, tried = found, tried, frame
                            break
                        angles[axis] *= -1
                    if best <= 1.0001 * before:
                        angles[axis] /= 2
                        continue
                    for other in range(len(angles)):  # after a gain, try the other axes again
                        size = max(abs(angles[other]), abs(angles[axis]) / 2)
                        angles[other] = math.copysign(size, angles[other])
            damage[point, peak] = best
            _turn(frame, 0, 0.0, found_frames[point, peak])
    return damage, found_frames
