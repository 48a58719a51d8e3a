"""Add modes to a reduced space whenever the full residual is too large."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import global_max, global_sum
from fenicsplas.loading.increments import LoadIncrements
from fenicsplas.materials.assignment import Materials
from fenicsplas.methods.incremental.newton import Equilibrium, Iterate
from fenicsplas.methods.incremental.reduced_basis import ReducedSpace
from fenicsplas.methods.incremental.stepping import Enrich

MODE_RTOL = 5e-2  # the relative tolerance of each linear solve
_MILD = 5  # times the tolerance: below it the preconditioned residual is the new mode
_MOST_MODES, _MOST_AT_ONCE = 250, 12
_BINS = 6  # from zero to a channel's peak; increments that end in one bin share their checks
_AT_THE_END = 0.5  # the factor on the tolerance in the last two periods, which give the life
_DRIFT_FROM = 10  # periods, after which the tolerance shrinks, since errors of drift add up
_SLIGHT = 0.002  # an increment with less than this share of the recent flow is not checked
_OF_THE_EXTENT = 0.01  # of the total plastic strain's energy norm: the least scale of an imbalance
_POINTWISE = 0.6  # the weight of the largest stress error at a point, against the energy norm
_NEARLY_ELASTIC = 5e-5  # p that needs no mode, in a law without a yield point


class Imbalance(NamedTuple):
    """The residual of a reduced solution among all dofs.

    Attributes:
        forces: That residual.
        response: The preconditioner's answer to it.
        size: The larger of two measures of that answer: its energy norm relative to a scale, and
            its weighted largest stress at a yielded point relative to the elastic limit.
    """

    forces: Floats
    response: Floats
    size: float


class ErrorControl:
    """Checks the imbalance of the reduced solution, and adds modes. Every method is collective.

    A check costs about one iteration of a linear solve. So after each check that passes, the
    interval between checks at that load level and direction doubles.

    Args:
        space: The reduced space, which has no modes yet.
        increments: The load.
        tolerance: The imbalance that may stay.

    Attributes:
        worst: The largest imbalance that was measured and left.
        onset: The start of the first increment with notable flow.
    """

    def __init__(self, space: ReducedSpace, increments: LoadIncrements, tolerance: float) -> None:
        self.space, self._increments, self._tolerance = space, increments, tolerance
        self.worst, self.onset = 0.0, math.inf
        period_ends = increments.load.cycle_ends
        self._late_from = period_ends[-3] if len(period_ends) > 2 else math.inf
        self._mode_counts: list[int] = []
        self._skip_check = False  # a preconditioned residual was just added, so skip the next check
        # For each kind of increment: how many are still to go unchecked, and the present interval.
        self._intervals: dict[tuple[float, ...], tuple[int, int]] = {}
        self._end, self._repeats = -math.inf, 0  # the last increment, and how often it came again
        self._earlier_flow = self._recent_flow = 0.0

    def start_pass(self) -> Enrich:
        """Return the `Enrich` callback of one pass through the history.

        A later pass makes no checks where an earlier one did. It gets the same modes at the same
        increments, and so gives the same results.
        """
        calls = itertools.count()

        def enrich(start: float, end: float, problem: Equilibrium, iterate: Iterate) -> int:
            call = next(calls)
            if call == len(self._mode_counts):
                if self.onset == math.inf and self._is_notable(problem, iterate):
                    self.onset = start
                if self.onset < math.inf:
                    self._check(start, end, problem, iterate)
                self._mode_counts.append(len(self.space))
            return self._mode_counts[call]

        return enrich

    def _is_notable(self, problem: Equilibrium, iterate: Iterate) -> bool:
        state, flow = problem.state, iterate.flow
        has_yield_point = np.array([law.has_yield_point for law in state.materials.laws])
        ignored = np.where(has_yield_point, 0, _NEARLY_ELASTIC)[state.materials.index[flow.points]]
        return global_max(self.space.comm, state.p(flow.points) + flow.dp - ignored) > 0

    def _check(self, start: float, end: float, problem: Equilibrium, iterate: Iterate) -> None:
        self._track_flow(end, iterate)
        kind = self._kind_of(start, end)
        waiting, interval = self._intervals.get(kind, (0, 0))
        if self._skip_check or iterate.flow_norm < _SLIGHT * self._recent_flow:
            self._skip_check = False
            return
        if waiting and not self._repeats:
            self._intervals[kind] = waiting - 1, interval
            return

        space, (forces, response, size) = self.space, self._imbalance(problem, iterate)
        is_exhausted = self._repeats == _MOST_AT_ONCE or len(space) == _MOST_MODES
        if size <= self._tolerance_at(end) or is_exhausted:
            interval = 0 if self._repeats else 2 * interval + 1
            self._intervals[kind] = interval, interval
            was_added = False
        elif size < _MILD * self._tolerance and not self._repeats:
            self._intervals[kind] = interval // 2, interval // 2
            was_added = self._skip_check = space.add(response)
        else:
            was_added = space.add(space.full.solve_tangent(iterate.flow, forces, MODE_RTOL))
        if not was_added:
            self.worst = max(self.worst, size)

    def _track_flow(self, end: float, iterate: Iterate) -> None:
        """Update the sum of the flow of recent increments, which fades over about one reversal."""
        if end == self._end:
            self._repeats += 1
        else:
            increments = self._increments
            way = abs(increments.distance(end) - increments.distance(self._end))
            self._earlier_flow = self._recent_flow * math.exp(-way / increments.longest)
            self._end, self._repeats = end, 0
        self._recent_flow = self._earlier_flow + iterate.flow_norm

    def _kind_of(self, start: float, end: float) -> tuple[float, ...]:
        """Return a key that increments of about the same end load and direction share."""
        before, after = self._increments.scaled(np.array([start, end]))
        heading = (after - before) / (np.linalg.norm(after - before) or 1)
        return end > self._late_from, *np.rint(np.append(_BINS * after, 1.4 * heading)).tolist()

    def _tolerance_at(self, end: float) -> float:
        period_ends = self._increments.load.cycle_ends
        periods = math.sqrt(len(period_ends) * (1 + np.searchsorted(period_ends, end)))
        share = min(math.sqrt(_DRIFT_FROM / periods), 1)
        if end > self._late_from:
            share *= _AT_THE_END
        return share * self._tolerance

    def _imbalance(self, problem: Equilibrium, iterate: Iterate) -> Imbalance:
        """Measure against the flow of about one reversal, to catch slow drift too."""
        full, state, flow = self.space.full, problem.state, iterate.flow
        yielded = state.yielded[full.inside].copy()
        yielded[flow.points] = True
        points = np.flatnonzero(yielded)
        plastic_stress = state.plastic_stress(points)
        plastic_stress[np.searchsorted(points, flow.points)] += flow.plastic_stress
        two_mu = 2 * state.materials.at(points).constant("mu")
        density = tensors.contract(plastic_stress, plastic_stress) / two_mu
        extent = math.sqrt(global_sum(full.comm, full.weights[points] @ density))
        # Near collapse the flow grows without bound, so the elastic solution caps the scale.
        scale = max(self._recent_flow / 2, _OF_THE_EXTENT * extent)
        scale = min(scale, max(problem.elastic_norms()) or scale)
        return imbalance(self.space, state.materials, points, plastic_stress, iterate.x, scale)


def imbalance(
    space: ReducedSpace,
    materials: Materials,
    points: Ints,
    plastic_stress: Floats,
    x: Floats,
    scale: float,
) -> Imbalance:
    """Return the imbalance of a reduced solution. Collective.

    Args:
        space: The modes.
        materials: The materials of all points.
        points: The quadrature points that have yielded.
        plastic_stress: Their plastic strain times 2 mu.
        x: The amplitudes of the modes.
        scale: An energy norm of plastic flow.
    """
    full, yielded = space.full, materials.at(points)
    forces = full.forces(points, plastic_stress, full.size) - full.multiply(space.lift(x))
    response = full.stiffness.precondition(forces)
    in_energy = math.sqrt(abs(full.dot(response, forces))) / scale
    stress = 2 * yielded.constant("mu") * tensors.von_mises(full.strain(response, points))
    at_a_point = global_max(full.comm, stress / yielded.constant("elastic_limit"))
    return Imbalance(forces, response, max(in_energy, _POINTWISE * at_a_point))
