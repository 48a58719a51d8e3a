"""The scalar corrector of Palchoudhary et al., integrated exactly along each branch.

The kernels work in stress units, and multiply every signed quantity by the direction d of the
branch. With L = |f - f_o| times the elastic von Mises stress, and the stress range
S = d (sigma - sigma_o), the two rules read

    Neuber:  S^2 + 3 mu S q = L^2,   q = d (eps_p - eps_p_o)
    Glinka:  S^2 + 6 mu q   = L^2,   q = integral of S dp along the branch

and while the point flows, d sigma = sigma_y + sum of the hardening variables. The pair (S, q)
is all that an interrupted branch needs in order to resume.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline, kernel
from fenicsplas._core.scratch import Scratch
from fenicsplas.materials.closed_form import HardeningTerms, advance_hardening, flow_stress_rise
from fenicsplas.methods.notch.branches import Segments

AT_A_STEP = ("s", "e_p", "x", "p")


@inline
def _elastic_range(L: float, q: float, mu: float, glinka: bool) -> float:
    """Solve the rule for S with q held."""
    if q == 0:
        return L
    if glinka:
        return math.sqrt(max(L * L - 6 * mu * q, 0.0))
    return 2 * L * L / (3 * mu * q + math.sqrt((3 * mu * q) ** 2 + 4 * L * L))


@inline
def _solve_flow(
    law: HardeningTerms, h: Floats, S0: float, q0: float, L: float, glinka: bool, guess: float
) -> tuple[float, float, float]:
    """Find (dp, S, q) for flow that starts at (S0, q0), by a bracketed Newton method."""
    low, high, dp = 0.0, math.inf, guess
    for _ in range(200):
        rise, H, area = flow_stress_rise(law, h, dp)
        S = S0 + rise
        if glinka:
            q = q0 + S0 * dp + area
            residual = S * S + 6 * law.mu * q - L * L
            slope = 2 * S * (H + 3 * law.mu)
        else:
            q = q0 + dp
            residual = S * (S + 3 * law.mu * q) - L * L
            slope = H * (2 * S + 3 * law.mu * q) + 3 * law.mu * S
        if abs(residual) <= 1e-14 * L * L or high - low <= 1e-15 * low:
            return dp, S, q
        if residual < 0:
            low = dp
        else:
            high = dp
        dp -= residual / slope
        if not low < dp < high:
            dp = (low + high) / 2 if high < math.inf else 2 * low + L / law.mu
    return math.nan, math.nan, math.nan


@inline
def _sum(h: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += h[i]
    return total


@inline
def _integrate_point(
    elastic: float,
    law: HardeningTerms,
    load: Segments,
    glinka: bool,
    state: Floats,
    stack: Floats,
    out: Floats,
) -> None:
    """Take one point through some segments. `state` and `stack` are all zero at the start."""
    d, sigma, eps_p, p, h = state[0] or 1.0, state[1], state[2], state[3], state[4:]
    dp = delta_p = dissipation = work = 0.0
    following = 0
    while following < len(load.reach):
        k = following
        following += 1
        if d * load.direction[k] < 0:
            d = -d
            for i in range(law.back_stresses):
                h[i] = -h[i]
        level, L = load.level[k], load.reach[k] * elastic
        before, q = (0.0, 0.0) if load.opens[k] else (stack[level, 0], stack[level, 1])
        at_yield = before + law.sigma_y + _sum(h, len(h)) - d * sigma
        if load.loop_range[k] * elastic <= at_yield:
            following = k + load.loop_pieces[k]
            continue
        S = _elastic_range(L, q, law.mu, glinka)
        if at_yield < S:
            dp, S, q = _solve_flow(law, h, at_yield, q, L, glinka, dp)
            dissipated, worked = advance_hardening(law, h, dp)
            eps_p, p = eps_p + d * dp, p + dp
            if load.counted[k]:
                delta_p, dissipation, work = delta_p + dp, dissipation + dissipated, work + worked
        sigma += d * (S - before)
        stack[level, 0], stack[level, 1] = S, q
        row = load.row[k]
        if row >= 0 and p == 0:
            _record(out, row, load.load[row], 0.0, 0.0, 0.0)
        elif row >= 0:
            x = 2 * law.mu * d * _sum(h, law.back_stresses) / elastic
            _record(out, row, sigma / elastic, 3 * law.mu * eps_p / elastic, x, p)
    state[0], state[1], state[2], state[3] = d, sigma, eps_p, p
    out[-3], out[-2], out[-1] = delta_p, dissipation, work


@inline
def _record(out: Floats, row: int, s: float, e_p: float, x: float, p: float) -> None:
    rows = (len(out) - 3) // 4
    for quantity, value in enumerate((s, e_p, x, p)):
        out[quantity * rows + row] = value


def integrate(elastic: Floats, law: HardeningTerms, load: Segments, glinka: bool) -> Floats:
    """Correct each elastic von Mises stress on its own.

    Returns:
        Shape (4 k + 3, points) for k recorded steps: k rows for each of `AT_A_STEP`, then one
        for each of `response.TOTALS`.
    """
    # numba tells the type of a plain tuple many times faster, and the table calls this often.
    return _integrate(elastic, tuple(law), tuple(load), glinka)


@kernel
def _integrate(elastic: Floats, constants: Any, pieces: Any, glinka: bool) -> Floats:
    law, load = HardeningTerms(*constants), Segments(*pieces)
    out = np.empty((4 * len(load.load) + 3, len(elastic)))
    state, stack = np.empty(4 + len(law.slope)), np.empty((load.level.max() + 1, 2))
    for point in range(len(elastic)):
        state[:], stack[0] = 0.0, 0.0
        _integrate_point(elastic[point], law, load, glinka, state, stack, out[:, point])
    return out


def integrate_in_stages(
    elastic: Floats, law: HardeningTerms, load: Segments, glinka: bool, steps_at_once: int
) -> Iterator[Floats]:
    """Yield `AT_A_STEP` for a few recorded steps at a time, as shape (4, steps, points).

    Each point's state is carried over, so the history is integrated once.
    """
    state = np.zeros((len(elastic), 4 + len(law.slope)))
    recording, start = np.flatnonzero(load.row >= 0), 0
    # Level by level, so that a stage touches only the pages of the levels that it visits.
    stack = Scratch((load.level.max() + 1, len(elastic), 2))
    for first in range(0, len(recording), steps_at_once):
        recorded = slice(first, first + steps_at_once)
        stop = recording[recorded][-1] + 1
        stage = Segments._make([*(array[start:stop] for array in load[:-1]), load.load[recorded]])
        stage = stage._replace(row=stage.row - first)
        out = _resume(elastic, law, stage, glinka, state, stack.array)
        stack.release()
        start = stop
        yield out[:-3].reshape(len(AT_A_STEP), len(stage.load), len(elastic))


@kernel
def _resume(
    elastic: Floats, law: HardeningTerms, load: Segments, glinka: bool, state: Floats, stack: Floats
) -> Floats:
    out = np.empty((4 * len(load.load) + 3, len(elastic)))
    for i in range(len(elastic)):
        _integrate_point(elastic[i], law, load, glinka, state[i], stack[:, i], out[:, i])
    return out
