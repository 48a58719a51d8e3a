"""The return mapping of J2 plasticity with exponential recall, on Mandel vectors.

With s the trial stress deviator, an increment dp along the unit normal n gives

    X     = X_0 exp(-D dp) + sqrt(2/3) C g(D, dp) n,     g(D, dp) = (1 - exp(-D dp)) / D
    xi    = s - sum X_0 exp(-D dp),                      n = xi / |xi|
    0     = sqrt(3/2) |xi| - 3 mu dp - sum C g(D, dp) - sigma_y - R(p_0 + dp)

That is one scalar equation, and it is exact on a proportional path. Plastic strain is kept
in stress units, as the relaxation 2 mu eps_p. Masing hardening has its own update, in `overlay`.

Where components of the stress are `prescribed`, their strains are found by Newton's method
around that return. It serves surface points and plane stress alike.
"""

import math
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import helper, inline, kernel
from fenicsplas.materials.hardening import advance, growth
from fenicsplas.materials.overlay import accept_strain, try_strain

ROOT_3_2 = math.sqrt(1.5)


class Laws(NamedTuple):
    """Several `Law`s, one row each, padded with idle terms.

    Attributes:
        of_point: The row of each point.
        fractions: The number of overlay fractions; 0 for Chaboche hardening.
        shares: Of those fractions; `limits` are their yield stresses.
        directions: Of the prescribed stresses at the last so many points.
    """

    of_point: Ints
    mu: Floats
    lam: Floats
    sigma_y: Floats
    C: Floats
    D: Floats
    Qb: Floats
    b: Floats
    fractions: Ints
    shares: Floats
    limits: Floats
    directions: Floats


class Variables(NamedTuple):
    """The internal variables, with one row per point.

    X and R have an axis of terms. With Masing hardening, X holds each fraction's relaxation.
    """

    p: Floats
    relaxation: Floats
    X: Floats
    R: Floats
    dissipation: Floats
    work: Floats


class Flow(NamedTuple):
    """A trial increment, with one row per point that flows.

    A further strain of deviator e changes the relaxation by
    across (e - (n.e) n) + along (n.e) n + skew (n.e). `strain` is the total strain
    deviator in stress units, and is filled for Masing hardening only.
    """

    points: Ints
    dp: Floats
    relaxation: Floats
    normal: Floats
    along: Floats
    across: Floats
    skew: Floats
    strain: Floats


@inline
def _dot(a: Floats, b: Floats) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5]


@inline
def _remove_trace(a: Floats) -> None:
    mean = (a[0] + a[1] + a[2]) / 3
    for c in range(3):
        a[c] -= mean


@inline
def _overstress(
    laws: Laws, old: Variables, point: int, s: Floats, dp: float, xi: Floats, turn: Floats
) -> tuple[float, float, float]:
    """Return the yield function after dp, minus its slope, and |xi|; fill xi and d xi / d dp."""
    m = laws.of_point[point]
    resistance, slope = laws.sigma_y[m] + 3 * laws.mu[m] * dp, 3 * laws.mu[m]
    for c in range(6):
        xi[c], turn[c] = s[c], 0.0
    for i in range(laws.C.shape[1]):
        D = laws.D[m, i]
        g = growth(D, dp)
        recall = 1 - D * g
        resistance, slope = resistance + laws.C[m, i] * g, slope + laws.C[m, i] * recall
        for c in range(6):
            xi[c] -= recall * old.X[point, i, c]
            turn[c] += D * recall * old.X[point, i, c]
    for i in range(laws.b.shape[1]):
        initial, g = laws.Qb[m, i] - laws.b[m, i] * old.R[point, i], growth(laws.b[m, i], dp)
        resistance += old.R[point, i] + initial * g
        slope += initial * (1 - laws.b[m, i] * g)
    size = math.sqrt(_dot(xi, xi))
    return ROOT_3_2 * size - resistance, slope - ROOT_3_2 * _dot(xi, turn) / size, size


@inline
def _return_overlay(laws: Laws, old: Variables, point: int, s: Floats, flow: Flow, k: int) -> bool:
    m, change = laws.of_point[point], flow.relaxation[k]
    for c in range(6):
        flow.strain[k, c] = s[c] + old.relaxation[point, c]
    shares = laws.shares[m, : laws.fractions[m]]
    along, across = try_strain(shares, laws.limits[m], old.X[point], flow.strain[k], change)
    size, two_mu = math.sqrt(_dot(change, change)), 2 * laws.mu[m]
    if size == 0:
        return False
    flow.points[k], flow.dp[k] = point, size / (ROOT_3_2 * two_mu)
    flow.along[k], flow.across[k] = two_mu * along, two_mu * across
    for c in range(6):
        flow.normal[k, c], flow.skew[k, c] = change[c] / size, 0.0
    return True


@helper
def _return(laws: Laws, old: Variables, point: int, s: Floats, flow: Flow, k: int) -> bool:
    """Fill row k of `flow` from the trial deviator s, and tell whether the point flows."""
    xi, turn, m = flow.normal[k], flow.skew[k], laws.of_point[point]
    if laws.fractions[m]:
        return _return_overlay(laws, old, point, s, flow, k)
    excess, slope, size = _overstress(laws, old, point, s, 0.0, xi, turn)
    if excess <= 1e-10 * laws.sigma_y[m]:
        return False
    dp = 0.0
    for _ in range(100):
        dp = max(dp + excess / slope, dp / 10)
        excess, slope, size = _overstress(laws, old, point, s, dp, xi, turn)
        if abs(excess) <= 1e-11 * size:
            break
    else:
        dp = math.nan
    two_mu, turn_along = 2 * laws.mu[m], _dot(xi, turn) / size
    flow.points[k], flow.dp[k] = point, dp
    flow.along[k] = two_mu * 1.5 * two_mu / slope
    flow.across[k] = two_mu * ROOT_3_2 * two_mu * dp / size
    for c in range(6):
        xi[c] /= size
        flow.relaxation[k, c] = two_mu * ROOT_3_2 * dp * xi[c]
        turn[c] = flow.across[k] * ROOT_3_2 / slope * (turn[c] - turn_along * xi[c])
    return True


@helper
def _tangent(laws: Laws, flow: Flow, k: int, strain: Floats, out: Floats) -> None:
    """Apply the consistent tangent of the relaxation, made fit for conjugate gradients.

    It is symmetric, and takes softening as the slightest hardening.
    """
    n, skew = flow.normal[k], flow.skew[k]
    for c in range(6):
        out[c] = strain[c]
    _remove_trace(out)
    normal_part, skew_part = _dot(n, out), _dot(skew, out)
    along = min(flow.along[k], (1 - 1e-7) * 2 * laws.mu[laws.of_point[flow.points[k]]])
    on_normal = (along - flow.across[k]) * normal_part + skew_part / 2
    for c in range(6):
        out[c] = flow.across[k] * out[c] + on_normal * n[c] + normal_part / 2 * skew[c]


@inline
def _prescribed_row(laws: Laws, point: int) -> int:
    """Return a point's row of `laws.directions`, or a negative number if it has none."""
    return point - len(laws.of_point) + len(laws.directions)


@inline
def _trace(a: Floats) -> float:
    return a[0] + a[1] + a[2]


@helper
def _free_strain(
    laws: Laws, flow: Flow, k: int, point: int, flows: bool, residual: Floats, work: Floats
) -> None:
    """Fill work[0] with the change of stress whose strain cancels the prescribed components."""
    m, P = laws.of_point[point], laws.directions[_prescribed_row(laws, point)]
    change, A = work[0], work[1:4]  # the 3 x 3 stiffness, and the right-hand side beside it
    for i in range(3):
        change[:] = 0.0
        if flows:
            _tangent(laws, flow, k, P[i], change)
        for j in range(3):
            A[i, j] = laws.lam[m] * _trace(P[i]) * _trace(P[j]) - _dot(P[j], change)
        A[i, i] += 2 * laws.mu[m]
        A[i, 3] = -_dot(P[i], residual)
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
def _return_prescribed(
    laws: Laws,
    old: Variables,
    point: int,
    scaled: Floats,
    strain: Floats,
    flow: Flow,
    k: int,
    work: Floats,
) -> bool:
    """Do as `_return`, while the prescribed components keep their values of `scaled`."""
    m, P = laws.of_point[point], laws.directions[_prescribed_row(laws, point)]
    change, s, extra, residual = work[0], work[4], work[5], work[6]
    for c in range(6):  # the trial stress, less the scaled elastic one
        pressure = laws.lam[m] * _trace(strain) if c < 3 else 0.0
        extra[c] = 2 * laws.mu[m] * strain[c] + pressure - old.relaxation[point, c]
    _free_strain(laws, flow, k, point, False, extra, work)
    least, length = math.inf, 1.0
    for _ in range(200):
        for c in range(6):
            s[c] = scaled[c] + extra[c] + length * change[c]
        _remove_trace(s)
        flows = _return(laws, old, point, s, flow, k)
        for c in range(6):
            residual[c] = extra[c] + length * change[c] - (flow.relaxation[k, c] if flows else 0.0)
        error = abs(_dot(P[0], residual)) + abs(_dot(P[1], residual)) + abs(_dot(P[2], residual))
        if error <= 1e-10 * (laws.sigma_y[m] + math.sqrt(_dot(s, s))):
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


@kernel
def trial(
    laws: Laws, old: Variables, basis: Floats, f: Floats, points: Ints, strain: Floats
) -> Flow:
    """Return the flow of some points, and change nothing.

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
    flow = Flow(np.empty(n, np.int64), dp, relaxation, normal, along, across, skew, total)
    for row, point in enumerate(points):
        m = laws.of_point[point]
        for c in range(6):
            s[c] = f[0] * basis[point, 0, c]
        for channel in range(1, len(f)):
            for c in range(6):
                s[c] += f[channel] * basis[point, channel, c]
        if _prescribed_row(laws, point) >= 0:
            k += _return_prescribed(laws, old, point, s, strain[row], flow, k, work)
            continue
        for c in range(6):
            s[c] += 2 * laws.mu[m] * strain[row, c]
        _remove_trace(s)
        if old.p[point] == 0 and 1.5 * _dot(s, s) <= laws.sigma_y[m] ** 2:
            continue
        for c in range(6):
            s[c] -= old.relaxation[point, c]
        k += _return(laws, old, point, s, flow, k)
    vectors = relaxation[:k], normal[:k], along[:k], across[:k], skew[:k], total[:k]
    return Flow(flow.points[:k], dp[:k], *vectors)


@inline
def _recall(C: float, D: float, X: Floats, n: Floats, dp: float) -> tuple[float, float]:
    """Advance one back stress, and return its terms of the work and of the dissipation."""
    along = _dot(X, n)
    change, area, dissipated = advance(C, D, ROOT_3_2 * along, dp)
    g = growth(D, dp)
    recall = 1 - D * g
    across_squared = 1.5 * (_dot(X, X) - along * along)
    for c in range(6):
        X[c] = recall * (X[c] - along * n[c]) + (along + change / ROOT_3_2) * n[c]
    return area, dissipated + D / (2 * C) * across_squared * g * (1 + recall) / 2


@inline
def _commit_chaboche(laws: Laws, state: Variables, flow: Flow, k: int) -> tuple[float, float]:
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
def _commit_overlay(laws: Laws, state: Variables, flow: Flow, k: int) -> tuple[float, float]:
    """Likewise. The stored energy is the variance of the fractions' relaxations over 4 mu."""
    point, change = flow.points[k], flow.relaxation[k]
    m = laws.of_point[point]
    shares = laws.shares[m, : laws.fractions[m]]
    lost, stored = accept_strain(shares, laws.limits[m], state.X[point], flow.strain[k])
    stored -= _dot(change, state.relaxation[point]) + _dot(change, change) / 2
    return (lost + stored) / (2 * laws.mu[m]), lost / (2 * laws.mu[m])


@kernel
def commit(laws: Laws, state: Variables, flow: Flow) -> None:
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
def soften(laws: Laws, flow: Flow, k: int, strain: Floats, out: Floats, work: Floats) -> None:
    """Fill `out` with the change of relaxation under a strain, by the solver's tangent.

    In plane stress the strain holds its elastic zz, to which the flow adds. `work` has 6 entries.
    """
    _tangent(laws, flow, k, strain, out)
    row, m = _prescribed_row(laws, flow.points[k]), laws.of_point[flow.points[k]]
    if row >= 0:
        zz = laws.directions[row, 0]
        _tangent(laws, flow, k, zz, work)
        thinning = _dot(zz, out) / (laws.lam[m] + 2 * laws.mu[m] - _dot(zz, work))
        for c in range(6):
            out[c] += thinning * work[c]


@kernel
def softened(laws: Laws, flow: Flow, strain: Floats) -> Floats:
    """Apply `soften` to one strain per flowing point."""
    out, work = np.empty_like(strain), np.empty(6)
    for k in range(len(strain)):
        soften(laws, flow, k, strain[k], out[k], work)
    return out
