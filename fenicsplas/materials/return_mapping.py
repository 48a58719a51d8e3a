"""A plastic increment of many points: the trial step, its tangent, and the commit."""

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import inline, kernel
from fenicsplas.materials.hardening import advance, growth
from fenicsplas.materials.overlay import accept_strain
from fenicsplas.materials.prescribed_return import prescribed_row, return_prescribed
from fenicsplas.materials.return_map import (
    ROOT_3_2,
    Laws,
    PlasticIncrement,
    Variables,
    apply_tangent,
    dot,
    remove_trace,
    return_point,
)


@kernel
def trial(
    laws: Laws, old: Variables, basis: Floats, f: Floats, points: Ints, strain: Floats
) -> PlasticIncrement:
    """Return the trial plastic increment of some points, without changing their state.

    Args:
        laws: The materials.
        old: The state at the start of the increment.
        basis: The elastic stress of all points, with shape (points, channels, 6).
        f: The factor of each channel.
        points: The points to try.
        strain: Their total strain less the elastic solution's.
    """
    n, k, s, work = len(points), 0, np.empty(6), np.empty((7, 6))
    dp, along, across = np.empty(n), np.empty(n), np.empty(n)
    relaxation, normal, skew = np.empty((n, 6)), np.empty((n, 6)), np.empty((n, 6))
    total = np.empty((n if laws.fractions.any() else 0, 6))
    flow = PlasticIncrement(
        np.empty(n, np.int64), dp, relaxation, normal, along, across, skew, total
    )
    for row, point in enumerate(points):
        m = laws.of_point[point]
        for c in range(6):
            s[c] = f[0] * basis[point, 0, c]
        for channel in range(1, len(f)):
            for c in range(6):
                s[c] += f[channel] * basis[point, channel, c]
        if prescribed_row(laws, point) >= 0:
            k += return_prescribed(laws, old, point, s, strain[row], flow, k, work)
            continue
        for c in range(6):
            s[c] += 2 * laws.mu[m] * strain[row, c]
        remove_trace(s)
        if old.p[point] == 0 and 1.5 * dot(s, s) <= laws.sigma_y[m] ** 2:
            continue
        for c in range(6):
            s[c] -= old.relaxation[point, c]
        k += return_point(laws, old, point, s, flow, k)
    vectors = relaxation[:k], normal[:k], along[:k], across[:k], skew[:k], total[:k]
    return PlasticIncrement(flow.points[:k], dp[:k], *vectors)


@inline
def _recall(C: float, D: float, X: Floats, n: Floats, dp: float) -> tuple[float, float]:
    """Advance one back stress, and return its terms of the work and of the dissipation."""
    along = dot(X, n)
    change, area, dissipated = advance(C, D, ROOT_3_2 * along, dp)
    g = growth(D, dp)
    recall = 1 - D * g
    across_squared = 1.5 * (dot(X, X) - along * along)
    for c in range(6):
        X[c] = recall * (X[c] - along * n[c]) + (along + change / ROOT_3_2) * n[c]
    return area, dissipated + D / (2 * C) * across_squared * g * (1 + recall) / 2


@inline
def _commit_chaboche(
    laws: Laws, state: Variables, flow: PlasticIncrement, k: int
) -> tuple[float, float]:
    """Advance a point's hardening variables, and return the work and the dissipation."""
    point, dp = flow.points[k], flow.dp[k]
    m = laws.of_point[point]
    work = dissipation = laws.sigma_y[m] * dp
    for i in range(laws.C.shape[1]):
        if laws.C[m, i] != 0:
            area, lost = _recall(laws.C[m, i], laws.D[m, i], state.X[point, i], flow.normal[k], dp)
            work, dissipation = work + area, dissipation + lost
    for i in range(laws.b.shape[1]):
        if laws.Qb[m, i] != 0:
            change, area, lost = advance(laws.Qb[m, i], laws.b[m, i], state.R[point, i], dp)
            state.R[point, i] += change
            work, dissipation = work + area, dissipation + lost
    return work, dissipation


@inline
def _commit_overlay(
    laws: Laws, state: Variables, flow: PlasticIncrement, k: int
) -> tuple[float, float]:
    """Advance a point's Masing fractions, and return the work and the dissipation.

    The stored energy is the variance of the fractions' relaxations over 4 mu.
    """
    point, change = flow.points[k], flow.relaxation[k]
    m = laws.of_point[point]
    shares = laws.shares[m, : laws.fractions[m]]
    lost, stored = accept_strain(shares, laws.limits[m], state.X[point], flow.strain[k])
    stored -= dot(change, state.relaxation[point]) + dot(change, change) / 2
    return (lost + stored) / (2 * laws.mu[m]), lost / (2 * laws.mu[m])


@kernel
def commit(laws: Laws, state: Variables, flow: PlasticIncrement) -> None:
    """Add a trial increment to the state that it started from."""
    for k, point in enumerate(flow.points):
        if laws.fractions[laws.of_point[point]]:
            work, dissipation = _commit_overlay(laws, state, flow, k)
        else:
            work, dissipation = _commit_chaboche(laws, state, flow, k)
        for c in range(6):
            state.relaxation[point, c] += flow.relaxation[k, c]
        state.p[point] += flow.dp[k]
        state.work[point] += work
        state.dissipation[point] += dissipation


@inline
def soften(
    laws: Laws, flow: PlasticIncrement, k: int, strain: Floats, out: Floats, work: Floats
) -> None:
    """Fill `out` with the change of 2 mu eps_p under a strain, by the solver's tangent.

    In plane stress, `strain` has the elastic zz component, and the further thinning by plastic flow
    is added here. `work` is a work array of 6 entries.
    """
    apply_tangent(laws, flow, k, strain, out)
    row, m = prescribed_row(laws, flow.points[k]), laws.of_point[flow.points[k]]
    if row >= 0:
        zz = laws.directions[row, 0]
        apply_tangent(laws, flow, k, zz, work)
        thinning = dot(zz, out) / (laws.lam[m] + 2 * laws.mu[m] - dot(zz, work))
        for c in range(6):
            out[c] += thinning * work[c]


@kernel
def softened(laws: Laws, flow: PlasticIncrement, strain: Floats) -> Floats:
    """Apply `soften` to one strain per flowing point."""
    out, work = np.empty_like(strain), np.empty(6)
    for k in range(len(strain)):
        soften(laws, flow, k, strain[k], out[k], work)
    return out
