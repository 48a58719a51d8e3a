"""The return mapping of J2 plasticity with exponential recall, at one point, on Mandel vectors.

With s the trial stress deviator, an increment dp along the unit normal n gives

    X     = X_0 exp(-D dp) + sqrt(2/3) C g(D, dp) n,     g(D, dp) = (1 - exp(-D dp)) / D
    xi    = s - sum X_0 exp(-D dp),                      n = xi / |xi|
    0     = sqrt(3/2) |xi| - 3 mu dp - sum C g(D, dp) - sigma_y - R(p_0 + dp)

That is one scalar equation, and it is exact on a proportional path. Plastic strain is kept
in stress units, as the relaxation 2 mu eps_p. Masing hardening has its own update, in `overlay`.
"""

import math
from typing import NamedTuple

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import helper, inline
from fenicsplas.materials.hardening import growth
from fenicsplas.materials.overlay import try_strain

ROOT_3_2 = math.sqrt(1.5)


class Laws(NamedTuple):
    """Several `Law`s, one row each, padded with zero terms.

    Attributes:
        of_point: The row of each point.
        fractions: The number of overlay fractions; 0 for Chaboche hardening.
        shares: The share of each of those fractions; `limits` are their yield stresses.
        directions: The `prescribed` stress components of the last `len(directions)` points.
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


class PlasticIncrement(NamedTuple):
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
def dot(a: Floats, b: Floats) -> float:
    """Contract two Mandel vectors."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3] + a[4] * b[4] + a[5] * b[5]


@inline
def remove_trace(a: Floats) -> None:
    """Turn a Mandel vector into its deviator, in place."""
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
    size = math.sqrt(dot(xi, xi))
    return ROOT_3_2 * size - resistance, slope - ROOT_3_2 * dot(xi, turn) / size, size


@inline
def _return_overlay(
    laws: Laws, old: Variables, point: int, s: Floats, flow: PlasticIncrement, k: int
) -> bool:
    m, change = laws.of_point[point], flow.relaxation[k]
    for c in range(6):
        flow.strain[k, c] = s[c] + old.relaxation[point, c]
    shares = laws.shares[m, : laws.fractions[m]]
    along, across = try_strain(shares, laws.limits[m], old.X[point], flow.strain[k], change)
    size, two_mu = math.sqrt(dot(change, change)), 2 * laws.mu[m]
    if size == 0:
        return False
    flow.points[k], flow.dp[k] = point, size / (ROOT_3_2 * two_mu)
    flow.along[k], flow.across[k] = two_mu * along, two_mu * across
    for c in range(6):
        flow.normal[k, c], flow.skew[k, c] = change[c] / size, 0.0
    return True


@helper
def return_point(
    laws: Laws, old: Variables, point: int, s: Floats, flow: PlasticIncrement, k: int
) -> bool:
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
    two_mu, turn_along = 2 * laws.mu[m], dot(xi, turn) / size
    flow.points[k], flow.dp[k] = point, dp
    flow.along[k] = two_mu * 1.5 * two_mu / slope
    flow.across[k] = two_mu * ROOT_3_2 * two_mu * dp / size
    for c in range(6):
        xi[c] /= size
        flow.relaxation[k, c] = two_mu * ROOT_3_2 * dp * xi[c]
        turn[c] = flow.across[k] * ROOT_3_2 / slope * (turn[c] - turn_along * xi[c])
    return True


@helper
def apply_tangent(laws: Laws, flow: PlasticIncrement, k: int, strain: Floats, out: Floats) -> None:
    """Apply the consistent tangent of the relaxation, modified to suit conjugate gradients.

    It is made symmetric, and softening is replaced by a very slight hardening.
    """
    n, skew = flow.normal[k], flow.skew[k]
    for c in range(6):
        out[c] = strain[c]
    remove_trace(out)
    normal_part, skew_part = dot(n, out), dot(skew, out)
    along = min(flow.along[k], (1 - 1e-7) * 2 * laws.mu[laws.of_point[flow.points[k]]])
    on_normal = (along - flow.across[k]) * normal_part + skew_part / 2
    for c in range(6):
        out[c] = flow.across[k] * out[c] + on_normal * n[c] + normal_part / 2 * skew[c]
