"""The parameter of Smith, Watson and Topper on its critical plane."""

import math

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline, kernel

_ROOT_HALF = math.sqrt(0.5)


@kernel
def swt(strain_range: Floats, first: Floats, second: Floats) -> Floats:
    """Return the largest normal stress times the normal strain amplitude, or 0 in compression.

    The planes are the three principal ones of the strain range, and the worst one counts.

    Args:
        strain_range: Between the two ends of a loop, as Mandel vectors.
        first: The stress at one end.
        second: The stress at the other.
    """
    out, matrix, axes = np.zeros(len(first)), np.empty((3, 3)), np.empty((3, 3))
    for point in range(len(out)):
        _diagonalise(strain_range[point], matrix, axes)
        for i in range(3):
            stress = max(_normal(first[point], axes[i]), _normal(second[point], axes[i]))
            out[point] = max(out[point], stress * abs(matrix[i, i]) / 2)
    return out


@inline
def _normal(tensor: Floats, n: Floats) -> float:
    shear = tensor[3] * n[1] * n[2] + tensor[4] * n[0] * n[2] + tensor[5] * n[0] * n[1]
    return (
        tensor[0] * n[0] ** 2 + tensor[1] * n[1] ** 2 + tensor[2] * n[2] ** 2 + shear / _ROOT_HALF
    )


@inline
def _diagonalise(tensor: Floats, a: Floats, axes: Floats) -> None:
    """Rotate `a` to diagonal form by Jacobi's method, with the principal axes as rows."""
    size = 0.0
    for i in range(3):
        j, k = (i + 1) % 3, (i + 2) % 3
        a[i, i], a[j, k], a[k, j] = (
            tensor[i],
            _ROOT_HALF * tensor[3 + i],
            _ROOT_HALF * tensor[3 + i],
        )
        axes[i, i], axes[j, k], axes[k, j] = 1.0, 0.0, 0.0
        size += abs(tensor[i]) + abs(tensor[3 + i])
    for turn in range(60):
        if abs(a[0, 1]) + abs(a[1, 2]) + abs(a[0, 2]) <= 1e-10 * size:
            return
        p, q, r = turn % 3, (turn + 1) % 3, (turn + 2) % 3
        if a[p, q] == 0:
            continue
        gap = (a[q, q] - a[p, p]) / 2
        t = a[p, q] / (gap + math.copysign(math.sqrt(gap * gap + a[p, q] ** 2), gap))
        c = 1 / math.sqrt(1 + t * t)
        a[p, p], a[q, q], a[p, q], a[q, p] = a[p, p] - t * a[p, q], a[q, q] + t * a[p, q], 0.0, 0.0
        a[r, p], a[r, q] = c * (a[r, p] - t * a[r, q]), c * (a[r, q] + t * a[r, p])
        a[p, r], a[q, r] = a[r, p], a[r, q]
        for m in range(3):
            axes[p, m], axes[q, m] = (
                c * (axes[p, m] - t * axes[q, m]),
                c * (axes[q, m] + t * axes[p, m]),
            )
