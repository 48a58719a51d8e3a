"""Miner's sum on a plane, and the search for the plane on which it is largest.

A frame has the plane's normal, a direction of shear within it, and their cross product as rows.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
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

    @classmethod
    def among(cls, frames: Floats, climbs: bool) -> "Search":
        """Take the best of each point's own frames, and perhaps climb on from it a little."""
        return cls(frames, peaks=1, spacing=0.1, finest=0.01 if climbs else 1.0, in_pairs=False)


# For each level of care: the planes, and the directions in each, of a shear model; the planes of a
# normal-strain model; the local maxima to climb; and the finest angle in radians.
_CARE = {
    "rough": (8, 2, 12, 2, 0.15),
    "quick": (16, 3, 30, 2, 0.02),
    "medium": (30, 4, 60, 4, 0.025),
    "thorough": (200, 12, 300, 20, 2e-3),
}


@cache
def search_of(in_shear: bool, care: str) -> Search:
    """Return a search whose normals cover a hemisphere evenly, on a Fibonacci spiral."""
    planes, turns, for_normal, peaks, finest = _CARE[care]
    if not in_shear:
        planes, turns = for_normal, 1
    z = (np.arange(planes) + 0.5) / planes
    around = np.arange(planes) * np.pi * (3 - np.sqrt(5))
    flat = np.column_stack([np.cos(around), np.sin(around), 0 * z])
    normal = np.sqrt(1 - z**2)[:, None] * flat + np.outer(z, [0, 0, 1])
    level = np.cross([0, 0, 1], flat)
    angle = (np.pi * np.arange(turns) / turns)[:, None, None]
    along = np.cos(angle) * level + np.sin(angle) * np.cross(normal, level)
    frames = np.stack([np.broadcast_to(normal, along.shape), along, np.cross(normal, along)], 2)
    spacing = math.sqrt(2 * math.pi / planes)
    return Search(frames.reshape(1, -1, 3, 3), peaks, spacing, finest, in_shear)


class _Work(NamedTuple):
    """The history of one point, with shape (6, steps), and the work arrays of its counting."""

    stress: Floats
    strain: Floats
    counted: Floats
    other: Floats
    stack: Floats
    loops: Floats


@inline
def _project(history: Floats, a: Floats, b: Floats, factor: float, out: Floats) -> None:
    """Fill `out` with a . tensor . b times a factor, from shape (6, steps)."""
    xx, yy, zz = a[0] * b[0], a[1] * b[1], a[2] * b[2]
    yz, xz, xy = a[1] * b[2] + a[2] * b[1], a[0] * b[2] + a[2] * b[0], a[0] * b[1] + a[1] * b[0]
    for i in range(len(out)):
        normal = xx * history[0, i] + yy * history[1, i] + zz * history[2, i]
        shear = yz * history[3, i] + xz * history[4, i] + xy * history[5, i]
        out[i] = factor * (normal + _ROOT_HALF * shear)


@helper
def _damage_on(
    frame: Floats, windows: Floats, repeats: bool, model: PlaneModel, work: _Work
) -> float:
    """Return Miner's sum of the loops that are counted on one frame."""
    if model.in_shear:
        _project(work.strain, frame[0], frame[1], 2.0, work.counted)
    else:
        _project(work.strain, frame[0], frame[0], 1.0, work.counted)
    _project(work.strain if model.S else work.stress, frame[0], frame[0], 1.0, work.other)
    total, loops = 0.0, work.loops
    for window in range(len(windows)):
        steps = slice(int(windows[window, 0]), int(windows[window, 1]))
        x = work.counted[steps]
        for k in range(count(x, work.other[steps], repeats or window > 0, work.stack, loops)):
            amplitude = abs(x[int(loops[k, FIRST])] - x[int(loops[k, SECOND])]) / 2
            damage = loop_damage(model, amplitude, loops[k, LOW], loops[k, HIGH])
            total += windows[window, 2] * loops[k, CYCLES] * damage
    return total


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
    largest = 0.0
    for angle in angles:
        largest = max(largest, abs(angle))
    return largest


@inline
def _aligned(first: Floats, second: Floats, row: int, angle: float) -> bool:
    a, b = first[row], second[row]
    return abs(a[0] * b[0] + a[1] * b[1] + a[2] * b[2]) > math.cos(angle)


@inline
def _copy(frame: Floats, out: Floats) -> None:
    for row in range(3):
        for c in range(3):
            out[row, c] = frame[row, c]


@helper
def _climb(
    frame: Floats,
    best: float,
    search: Search,
    windows: Floats,
    repeats: bool,
    model: PlaneModel,
    work: _Work,
    angles: Floats,
    tried: Floats,
) -> float:
    """Turn a frame, whose damage is `best`, to a local maximum. Return the damage there."""
    angles[:] = search.spacing / 2
    while _largest(angles) > search.finest:
        for axis in range(len(angles)):
            before = best
            if abs(angles[axis]) > search.finest:
                for _ in range(2):  # in either sense
                    _turn(frame, axis, angles[axis], tried)
                    damage = _damage_on(tried, windows, repeats, model, work)
                    if damage > best:
                        best = damage
                        _copy(tried, frame)
                        break
                    angles[axis] *= -1
            if best <= 1.0001 * before:
                angles[axis] /= 2
                continue
            for other in range(len(angles)):  # after a gain, try the other axes again
                size = max(abs(angles[other]), abs(angles[axis]) / 2)
                angles[other] = math.copysign(size, angles[other])
    return best


@kernel
def plane_peaks(
    samples: np.ndarray, windows: Floats, repeats: bool, model: PlaneModel, search: Search
) -> tuple[Floats, Floats]:
    """Return the damage at local maxima over planes, with shape (points, peaks), and the frames.

    Args:
        samples: The stress and strain of some points, as in `Histories`.
        windows: Rows of first step, step past the last, and weight. Their damage adds up.
        repeats: Whether the first window's end joins its start, as that of the others does.
        model: The parameter and the curve.
        search: How closely to look.
    """
    points, n = len(samples), samples.shape[1]
    work = _Work(
        stress=np.empty((6, n)),
        strain=np.empty((6, n)),
        counted=np.empty(n),
        other=np.empty(n),
        stack=np.empty((n + 2, 4)),
        loops=np.empty((n + 2, 5)),
    )
    damage, peak_frames = np.zeros((points, search.peaks)), np.zeros((points, search.peaks, 3, 3))
    on_grid, angles = np.empty(search.frames.shape[1]), np.empty(len(_AXES))
    angles = angles if search.finest < _FINE else angles[:3]
    frame, tried, near = np.empty((3, 3)), np.empty((3, 3)), 1.5 * search.spacing
    for point in range(points):
        grid = search.frames[point % len(search.frames)]
        for i in range(n):
            for c in range(6):
                work.stress[c, i], work.strain[c, i] = (
                    samples[point, i, c],
                    samples[point, i, 6 + c],
                )
        for k in range(len(grid)):
            on_grid[k] = _damage_on(grid[k], windows, repeats, model, work)
        for peak in range(search.peaks):
            top = np.argmax(on_grid)
            best = on_grid[top]
            if search.in_pairs and peak % 2:
                for c in range(3):
                    frame[0, c], frame[1, c], frame[2, c] = frame[1, c], frame[0, c], -frame[2, c]
                best = _damage_on(frame, windows, repeats, model, work)
            elif best > 0 or peak == 0:
                _copy(grid[top], frame)
            else:
                break
            for k in range(len(grid)):  # the next climb starts elsewhere
                same_shear = not model.in_shear or _aligned(grid[k], frame, 1, 2 * near)
                if same_shear and _aligned(grid[k], frame, 0, near):
                    on_grid[k] = 0
            damage[point, peak] = _climb(
                frame, best, search, windows, repeats, model, work, angles, tried
            )
            _copy(frame, peak_frames[point, peak])
    return damage, peak_frames
