"""Kernels that read the strains of the modes, of shape (modes, points, 6), at scattered points."""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.jit import kernel
from fenicsplas.materials.return_mapping import Tangent, apply_plastic_tangent

_STREAMS = 12  # modes that are read side by side


@kernel
def combine(strains: Singles, x: Floats, points: Ints) -> Floats:
    """Return the strain at some points, given the amplitudes x of the first modes."""
    out = np.zeros((len(points), 6))
    for first in range(0, len(x), _STREAMS):
        modes, amplitudes = strains[first : len(x)][:_STREAMS], x[first:]
        for k in range(len(points)):
            point = np.uint64(points[k])
            xx = yy = zz = yz = xz = xy = 0.0
            for j in range(len(modes)):
                a, mode = amplitudes[j], modes[j, point]
                xx, yy, zz = xx + a * mode[0], yy + a * mode[1], zz + a * mode[2]
                yz, xz, xy = yz + a * mode[3], xz + a * mode[4], xy + a * mode[5]
            for c, value in enumerate((xx, yy, zz, yz, xz, xy)):
                out[k, c] += value
    return out


@kernel
def project(strains: Singles, weights: Floats, points: Ints, stress: Floats, size: int) -> Floats:
    """Return the work of a stress at some points on each of the first modes."""
    out = np.zeros(size)
    for first in range(0, size, _STREAMS):
        modes, sums = strains[first:size][:_STREAMS], out[first:]
        for k in range(len(points)):
            point = np.uint64(points[k])
            xx, yy, zz, yz, xz, xy = stress[k]
            for j in range(len(modes)):
                mode = modes[j, point]
                normal = xx * mode[0] + yy * mode[1] + zz * mode[2]
                sums[j] += weights[point] * (normal + (yz * mode[3] + xz * mode[4] + xy * mode[5]))
    return out


@kernel
def tangent_factors(
    strains: Singles, weights: Floats, points: Ints, tangent: Tangent, first: int
) -> tuple[Floats, Floats]:
    """Return each mode's weighted strains at some flowing points, and the plastic stress it adds.

    Those points are the rows of `tangent` from `first` on. Each result has a row for each mode.
    """
    modes, count = len(strains), len(points)
    weighted, added, work = np.empty((modes, count, 6)), np.empty((modes, count, 6)), np.empty(6)
    for j in range(modes):
        for k, point in enumerate(points):
            apply_plastic_tangent(tangent, first + k, strains[j, point], added[j, k], work)
            for c in range(6):
                weighted[j, k, c] = weights[point] * strains[j, point, c]
    return weighted.reshape(modes, 6 * count), added.reshape(modes, 6 * count)
