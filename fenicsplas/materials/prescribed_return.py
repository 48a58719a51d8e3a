"""The return mapping where some stress components are prescribed.

That is so at a surface point, and in plane stress. The strains that go with those components are
found by Newton's method around the ordinary return.
"""

import math

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import helper, inline
from fenicsplas.materials.return_map import (
    Laws,
    PlasticIncrement,
    Variables,
    apply_tangent,
    dot,
    remove_trace,
    return_point,
)


@inline
def prescribed_row(laws: Laws, point: int) -> int:
    """Return a point's row of `laws.directions`, or a negative number if it has none."""
    return point - len(laws.of_point) + len(laws.directions)


@inline
def _trace(a: Floats) -> float:
    return a[0] + a[1] + a[2]


@helper
def _free_strain(
    laws: Laws,
    flow: PlasticIncrement,
    k: int,
    point: int,
    flows: bool,
    residual: Floats,
    work: Floats,
) -> None:
    """Fill work[0] with the stress change of the free strains that cancel a residual."""
    m, P = laws.of_point[point], laws.directions[prescribed_row(laws, point)]
    change, A = work[0], work[1:4]  # the 3 x 3 stiffness, and the right-hand side beside it
    for i in range(3):
        change[:] = 0.0
        if flows:
            apply_tangent(laws, flow, k, P[i], change)
        for j in range(3):
            A[i, j] = laws.lam[m] * _trace(P[i]) * _trace(P[j]) - dot(P[j], change)
        A[i, i] += 2 * laws.mu[m]
        A[i, 3] = -dot(P[i], residual)
    for i in range(3):  # Gauss-Jordan; the matrix is positive definite
        for j in range(3):
            factor = A[j, i] / A[i, i] if j != i else 0.0
            for c in range(4):
                A[j, c] -= factor * A[i, c]
    change[:] = 0.0
    for i in range(3):
        for c in range(6):
            elastic = 2 * laws.mu[m] * P[i, c] + (laws.lam[m] * _trace(P[i]) if c < 3 else 0.0)
            change[c] += A[i, 3] / A[i, i] * elastic


@inline
def return_prescribed(
    laws: Laws,
    old: Variables,
    point: int,
    scaled: Floats,
    strain: Floats,
    flow: PlasticIncrement,
    k: int,
    work: Floats,
) -> bool:
    """Run `return_point`, while the prescribed components keep their values in `scaled`."""
    m, P = laws.of_point[point], laws.directions[prescribed_row(laws, point)]
    change, s, extra, residual = work[0], work[4], work[5], work[6]
    for c in range(6):  # the trial stress, less the scaled elastic one
        pressure = laws.lam[m] * _trace(strain) if c < 3 else 0.0
        extra[c] = 2 * laws.mu[m] * strain[c] + pressure - old.relaxation[point, c]
    _free_strain(laws, flow, k, point, False, extra, work)
    least, length = math.inf, 1.0
    for _ in range(200):
        for c in range(6):
            s[c] = scaled[c] + extra[c] + length * change[c]
        remove_trace(s)
        flows = return_point(laws, old, point, s, flow, k)
        for c in range(6):
            residual[c] = extra[c] + length * change[c] - (flow.relaxation[k, c] if flows else 0.0)
        error = abs(dot(P[0], residual)) + abs(dot(P[1], residual)) + abs(dot(P[2], residual))
        if error <= 1e-10 * (laws.sigma_y[m] + math.sqrt(dot(s, s))):
            return flows
        if error < least or length < 1e-3:
            for c in range(6):
                extra[c] += length * change[c]
            least, length = error, 1.0
            _free_strain(laws, flow, k, point, flows, residual, work)
        else:
            length /= 2
    flow.points[k], flow.dp[k] = point, math.nan
    return True
