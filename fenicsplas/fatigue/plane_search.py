"""Miner's sum on a plane, and the search for the plane on which it is largest.

A frame has the plane's normal, a direction of shear within it, and their cross product as rows.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline, kernel
from fenicsplas.fatigue.counting import CYCLES, FIRST, HIGH, LOW, SECOND, count
from fenicsplas.fatigue.plane_models import PlaneModel, loop_damage

_ROOT_HALF = math.sqrt(0.5)


class Search(NamedTuple):
    """A coarse grid of frames; how many of its separate peaks to climb; the angles of the climb."""

    frames: Floats
    peaks: int
    spacing: float
    finest: float


@cache
def search_of(in_shear: bool, thorough: bool) -> Search:
    """Spread the normals evenly over a hemisphere, on a Fibonacci spiral."""
    planes, turns = (
        ((200, 12) if thorough else (16, 3)) if in_shear else (300 if thorough else 30, 1)
    )
    z, around = (np.arange(planes) + 0.5) / planes, np.arange(planes) * np.pi * (3 - np.sqrt(5))
    flat = np.column_stack([np.cos(around), np.sin(around), 0 * z])
    normal = np.sqrt(1 - z**2)[:, None] * flat + np.outer(z, [0, 0, 1])
    level = np.cross([0, 0, 1], flat)
    angle = (np.pi * np.arange(turns) / turns)[:, None, None]
    along = np.cos(angle) * level + np.sin(angle) * np.cross(normal, level)
    frames = np.stack([np.broadcast_to(normal, along.shape), along, np.cross(normal, along)], 2)
    spacing = math.sqrt(2 * math.pi / planes)
    return Search(
        frames.reshape(-1, 3, 3), *((10, spacing, 2e-3) if thorough else (1, spacing, 0.02))
    )


class _Work(NamedTuple):
    counted: Floats
    other: Floats
    stack: Floats
    loops: Floats


@inline
def _project(history: Floats, a: Floats, b: Floats, factor: float, out: Floats) -> None:
    """Fill `out` with a . tensor . b at each step, times a factor."""
    xx, yy, zz, root = a[0] * b[0], a[1] * b[1], a[2] * b[2], _ROOT_HALF
    yz, xz, xy = a[1] * b[2] + a[2] * b[1], a[0] * b[2] + a[2] * b[0], a[0] * b[1] + a[1] * b[0]
    for i in range(len(out)):
        normal = xx * history[i, 0] + yy * history[i, 1] + zz * history[i, 2]
        shear = yz * history[i, 3] + xz * history[i, 4] + xy * history[i, 5]
        out[i] = factor * (normal + root * shear)


@kernel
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
    total, loops = 0.0, work.loops
    for w in range(len(windows)):
        rows = slice(int(windows[w, 0]), int(windows[w, 1]))
        x = work.counted[rows]
        for k in range(count(x, work.other[rows], closed or w > 0, work.stack, loops)):
            amplitude = abs(x[int(loops[k, FIRST])] - x[int(loops[k, SECOND])]) / 2
            damage = loop_damage(model, amplitude, loops[k, LOW], loops[k, HIGH])
            total += windows[w, 2] * loops[k, CYCLES] * damage
    return total


@inline
def _turn(frame: Floats, axis: int, angle: float, out: Floats) -> None:
    i, j, cosine, sine = (axis + 1) % 3, (axis + 2) % 3, math.cos(angle), math.sin(angle)
    for c in range(3):
        out[axis, c] = frame[axis, c]
        out[i, c] = cosine * frame[i, c] + sine * frame[j, c]
        out[j, c] = cosine * frame[j, c] - sine * frame[i, c]


@inline
def _aligned(first: Floats, second: Floats, row: int, angle: float) -> bool:
    a, b = first[row], second[row]
    return abs(a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) > math.cos(angle)


@kernel
def critical_planes(
    stress: Floats, strain: Floats, windows: Floats, closed: bool, model: PlaneModel, search: Search
) -> tuple[Floats, Floats]:
    """Return each point's largest damage, and the normal of that plane.

    Args:
        stress: Shape (points, steps, 6).
        strain: Likewise.
        windows: Rows of first step, step past the last, and weight. Their damage adds up.
        closed: Whether the first window's end joins its start, as that of the others does.
        model: The parameter and the curve.
        search: How closely to look.
    """
    n, frames = stress.shape[1], search.frames
    work = _Work(np.empty(n), np.empty(n), np.empty((n + 2, 3)), np.empty((n + 2, 5)))
    damage, normals, coarse = (
        np.zeros(len(stress)),
        np.zeros((len(stress), 3)),
        np.empty(len(frames)),
    )
    frame, tried = np.empty((3, 3)), np.empty((3, 3))
    for point in range(len(stress)):
        s, e = stress[point], strain[point]
        for k in range(len(frames)):
            coarse[k] = _damage_on(frames[k], s, e, windows, closed, model, work)
        for _ in range(search.peaks):
            top = np.argmax(coarse)
            best, angle, near = coarse[top], search.spacing / 2, 1.5 * search.spacing
            if not best > 0:
                break
            _turn(frames[top], 0, 0.0, frame)
            for k in range(len(frames)):
                alike = not model.in_shear or _aligned(frames[k], frame, 1, 2 * near)
                coarse[k] *= not (alike and _aligned(frames[k], frame, 0, near))
            while angle > search.finest:
                before = best
                for move in range(0 if model.in_shear else 2, 6):
                    _turn(frame, move // 2, angle * (1 - 2 * (move % 2)), tried)
                    found = _damage_on(tried, s, e, windows, closed, model, work)
                    if found > best:
                        best, frame, tried = found, tried, frame
                angle /= 1 if best > 1.0001 * before else 2
            if best > damage[point]:
                damage[point] = best
                for c in range(3):
                    normals[point, c] = frame[0, c]
    return damage, normals
