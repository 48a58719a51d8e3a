"""The return mapping for sixteen points at once, in single precision and without a tangent.

It integrates the laws of `return_map` and `overlay`, for points that follow very many increments.
Each point has its own basis of five deviators, in which its stiffness is diagonal, so that

    stress deviator_i = trial_i - kappa_i r_i,        r = 2 mu (plastic strain).

Inside a solid every kappa is 1. It is less where a stress is prescribed, and under a local rule.
Constants are scaled to Euclidean norms, so that q = sqrt(3/2) p is the length of the plastic path.
"""

from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.jit import inline
from fenicsplas._core.lanes import Lanes, any_positive, if_positive, sqrt
from fenicsplas.materials import overlay
from fenicsplas.materials.material import Material, law_of
from fenicsplas.materials.return_map import ROOT_3_2

REACH, PATH, ENERGY, TERMS = 5, 6, 7, 8
"""The rows of a state after the five of r: the largest squared strain of a Masing point; q; the
plastic work, or for Masing hardening the dissipation; and from `TERMS` on, five rows for each back
stress or fraction, and one for each R."""
CHANGE, _XI, _TURN, _DIVISOR, _BEYOND = 0, 5, 10, 15, 20
"""The rows of the work array. `CHANGE` is that of r."""
ELASTIC, FLOWED, FAILED = range(3)
_TOLERANCE, _ITERATIONS = 2e-5, 40


class LaneLaws(NamedTuple):
    """The constants of the materials, with a row for each, padded with zeros.

    Attributes:
        radius: The radius of the initial yield surface.
        counts: Three columns: the number of back stresses, of back stresses plus isotropic terms,
            and of Masing fractions.
        first: Each hardening term's slope, or each Masing fraction's share.
        second: Each hardening term's rate, or each Masing fraction's yield radius.
    """

    two_mu: Singles
    three_bulk: Singles
    radius: Singles
    counts: Ints
    first: Singles
    second: Singles

    @property
    def state_rows(self) -> int:
        """The size of a state."""
        back, terms, fractions = self.counts.T
        return TERMS + int(np.max(4 * back + terms + 5 * fractions))


def lane_laws(materials: tuple[Material, ...]) -> LaneLaws:
    """Scale and stack the constants."""
    counts, columns = [], []
    for law in map(law_of, materials):
        if law.masing:
            shares, limits = overlay.fractions(law)
            counts.append((0, 0, len(shares)))
            columns.append(np.array([shares, limits / ROOT_3_2]))
        else:
            used = law.slope != 0
            counts.append((used[: law.back_stresses].sum(), used.sum(), 0))
            columns.append(np.array([law.slope / 1.5, law.rate / ROOT_3_2])[:, used])
    width = max(one.shape[1] for one in columns)
    padded = np.array([np.pad(one, ((0, 0), (0, width - one.shape[1]))) for one in columns])
    moduli = np.transpose([(2 * m.mu, 3 * m.bulk_modulus, m.sigma_y / ROOT_3_2) for m in materials])
    a, b, c, d, e = (np.array(x, np.float32, order="C") for x in (*moduli, *padded.swapaxes(0, 1)))
    return LaneLaws(a, b, c, np.array(counts, np.int64), d, e)


def energies(laws: LaneLaws, m: int, state: Singles, q: Floats, summed: Floats) -> Floats:
    """Return the dissipation and the plastic work, given the sums of `PATH` and `ENERGY`."""
    back, terms, fractions = laws.counts[m]
    tensors = state[:, TERMS : TERMS + 5 * (back + fractions)]
    squares = np.sum(tensors.reshape(len(state), back + fractions, 5) ** 2, axis=2)
    if fractions:
        stored = squares @ laws.first[m, :fractions] - np.sum(state[:, :5] ** 2, axis=1)
        return np.array([summed, summed + stored / (2 * laws.two_mu[m])])
    squares = np.hstack([squares, state[:, TERMS + 5 * back : TERMS + 4 * back + terms] ** 2])
    stored = squares @ (0.5 / laws.first[m, :terms])
    return np.array([np.maximum(summed + laws.radius[m] * q - stored, 0) / 2, summed])


@inline
def back_stress(laws: LaneLaws, m: int, state: Lanes, c: int) -> Lanes:
    """Return component c of the total back stress."""
    if laws.counts[m, 2]:
        return state[TERMS + c] - state[c]
    total = 0 * state[c]
    for i in range(laws.counts[m, 0]):
        total += state[TERMS + 5 * i + c]
    return total


@inline
def _recall(z: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Return exp(-z), g = (1 - exp(-z)) / z and (1 - g) / z, each within 0.002."""
    z = min(z, 1e4)
    second = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z * (1 / 720))))
    first = 1 + z * second
    left = 1 / (1 + z * first)
    return left, first * left, (first - second) * left


@inline
def _chaboche(
    laws: LaneLaws, m: int, state: Lanes, trial: Lanes, kappa: Lanes, work: Lanes, commit: bool
) -> int:
    """Solve |n| = 1, with n_i = xi_i / (yield radius + hardening + 2 mu kappa_i dq)."""
    back, terms, two_mu = laws.counts[m, 0], laws.counts[m, 1], laws.two_mu[m]
    dq = square = 0 * trial[0]
    resting = dq + laws.radius[m]
    for i in range(back, terms):
        resting += state[TERMS + 4 * back + i]
    for c in range(5):
        xi = trial[c] - kappa[c] * state[c] - back_stress(laws, m, state, c)
        square += xi * xi
    if not any_positive(square - (1 + 2 * _TOLERANCE) * resting * resting):
        return ELASTIC
    for iteration in range(_ITERATIONS + 1):
        resistance, slope = resting, 0 * dq
        for c in range(5):
            work[_XI + c], work[_TURN + c] = trial[c] - kappa[c] * state[c], slope
        for i in range(terms):
            initial, rate = laws.first[m, i] + 0 * dq, laws.second[m, i]
            left, mean, _ = _recall(rate * dq)
            if i < back:
                for c in range(5):
                    work[_XI + c] -= left * state[TERMS + 5 * i + c]
                    work[_TURN + c] += rate * left * state[TERMS + 5 * i + c]
            else:
                initial -= rate * state[TERMS + 4 * back + i]
            resistance, slope = resistance + initial * mean * dq, slope + initial * left
        square = falling = 0 * dq
        for c in range(5):
            inverse = 1 / (resistance + two_mu * kappa[c] * dq)
            n = work[_XI + c] = work[_XI + c] * inverse
            square += n * n
            falling += n * inverse * (n * (slope + two_mu * kappa[c]) - work[_TURN + c])
        excess = sqrt(square) - 1
        if not any_positive(if_positive(dq, abs(excess), excess) - _TOLERANCE):
            break
        if iteration == _ITERATIONS:
            return FAILED
        dq = max(dq + excess * square / max(falling, 1e-30), 0.1 * dq)
    for c in range(5):
        work[CHANGE + c] = two_mu * dq * work[_XI + c]
    if commit:
        _commit_chaboche(laws, m, state, work, dq)
    return FLOWED


@inline
def _commit_chaboche(laws: LaneLaws, m: int, state: Lanes, work: Lanes, dq: Lanes) -> None:
    back, mean_stress = laws.counts[m, 0], laws.radius[m] + 0 * dq
    for i in range(laws.counts[m, 1]):
        slope, rate = laws.first[m, i], laws.second[m, i]
        left, mean, second = _recall(rate * dq)
        if i < back:
            along = 0 * dq
            for c in range(5):
                X, n = state[TERMS + 5 * i + c], work[_XI + c]
                along, state[TERMS + 5 * i + c] = along + X * n, left * X + slope * mean * dq * n
        else:
            along = state[TERMS + 4 * back + i]
            state[TERMS + 4 * back + i] += (slope - rate * along) * mean * dq
        mean_stress += along + (slope - rate * along) * second * dq
    for c in range(5):
        state[c] += work[CHANGE + c]
    state[PATH] += dq
    state[ENERGY] += mean_stress * dq


@inline
def _try_overlay(
    laws: LaneLaws, m: int, state: Lanes, work: Lanes
) -> tuple[int, Lanes, Lanes, Lanes]:
    """Fill the rows `CHANGE` of `work`, for the trial strain in its rows `_XI`.

    Return the number of fractions up to the last that flows, the tangent of r along and across the
    flow direction, and the new `REACH`.
    """
    along = across = reach = 0 * state[0]
    for c in range(5):
        work[CHANGE + c], reach = along, reach + work[_XI + c] * work[_XI + c]
    reach, count = max(reach, state[REACH]), 0
    for j in range(laws.counts[m, 2]):
        share, limit, square = laws.first[m, j], laws.second[m, j], 0 * reach
        if not any_positive(reach - limit * limit):
            break
        for c in range(5):
            stress = work[_XI + c] - state[TERMS + 5 * j + c]
            square += stress * stress
        work[_BEYOND + j] = 0 * reach
        if any_positive(square - limit * limit):
            beyond = work[_BEYOND + j] = max(1 - limit / sqrt(square), 0)
            along, across = along + if_positive(beyond, share, 0), across + share * beyond
            for c in range(5):
                work[CHANGE + c] += share * beyond * (work[_XI + c] - state[TERMS + 5 * j + c])
            count = j + 1
    return count, along, across, reach


@inline
def _masing(
    laws: LaneLaws, m: int, state: Lanes, trial: Lanes, kappa: Lanes, work: Lanes, commit: bool
) -> int:
    """Solve for the strain that the fractions share: e_i = trial_i + (1 - kappa_i) r_i."""
    for c in range(5):
        work[_XI + c] = trial[c] + (1 - kappa[c]) * state[c]
    for iteration in range(_ITERATIONS + 1):
        count, along, across, reach = _try_overlay(laws, m, state, work)
        if count == 0 and iteration == 0:
            return ELASTIC
        error = size = 0 * reach
        for c in range(5):
            change = work[CHANGE + c]
            residual = trial[c] + (1 - kappa[c]) * (state[c] + change) - work[_XI + c]
            work[_TURN + c] = residual
            error, size = error + residual * residual, size + change * change
        if not any_positive(error - 25 * _TOLERANCE**2 * reach):
            break
        if iteration == _ITERATIONS:
            return FAILED
        # Newton's step, by Sherman and Morrison. If it has not settled, it may be overshooting.
        extra, top, bottom = (along - across) / max(size, 1e-30), 0 * size, 0 * size
        for c in range(5):
            inverse = work[_DIVISOR + c] = 1 / (1 - (1 - kappa[c]) * across)
            top += work[CHANGE + c] * inverse * work[_TURN + c]
            bottom += work[CHANGE + c] * inverse * (1 - kappa[c]) * work[CHANGE + c]
        pull = extra * top / max(1 - extra * bottom, 0.01)
        for c in range(5):
            step = work[_DIVISOR + c] * (work[_TURN + c] + (1 - kappa[c]) * work[CHANGE + c] * pull)
            work[_XI + c] += step * (1.0 if iteration < 8 else 0.5)
    if commit:
        _commit_masing(laws, m, state, work, count, reach)
    return FLOWED


@inline
def _commit_masing(
    laws: LaneLaws, m: int, state: Lanes, work: Lanes, count: int, reach: Lanes
) -> None:
    lost = size = 0 * reach
    for j in range(count):
        beyond, limit = work[_BEYOND + j], laws.second[m, j]
        lost += laws.first[m, j] * limit * limit * beyond / (1 - beyond)
        for c in range(5):
            state[TERMS + 5 * j + c] += beyond * (work[_XI + c] - state[TERMS + 5 * j + c])
    for c in range(5):
        state[c] += work[CHANGE + c]
        size += work[CHANGE + c] * work[CHANGE + c]
    state[REACH] = reach
    state[PATH] += sqrt(size) * (1 / laws.two_mu[m])
    state[ENERGY] += lost * (1 / laws.two_mu[m])


@inline
def work_rows(laws: LaneLaws) -> int:
    """Return the size of the work array of `step`."""
    return _BEYOND + laws.first.shape[1]


@inline
def step(
    laws: LaneLaws, m: int, state: Lanes, trial: Lanes, kappa: Lanes, work: Lanes, commit: bool
) -> int:
    """Take points of material m to a trial deviator. Return `ELASTIC`, `FLOWED` or `FAILED`."""
    if laws.counts[m, 2]:
        return _masing(laws, m, state, trial, kappa, work, commit)
    return _chaboche(laws, m, state, trial, kappa, work, commit)
