"""Add modes to a reduced space whenever the full residual is too large."""

import itertools
import math

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import global_max, global_sum
from fenicsplas.loading.increments import LoadIncrements
from fenicsplas.materials.assignment import Materials
from fenicsplas.methods.incremental.newton import Equilibrium, Iterate
from fenicsplas.methods.incremental.reduced_basis import ReducedSpace
from fenicsplas.methods.incremental.stepping import Refine

MODE_RTOL = 5e-2  # the relative tolerance of each linear solve
_MILD = 5  # times the tolerance: below it the preconditioned residual is the new mode
_MOST_MODES, _MOST_AT_ONCE = 250, 12
_BINS = 6  # from zero to a channel's peak; increments that end in one bin share their checks
_AT_THE_END = 0.5  # the factor on the tolerance in the last two periods, which give the life
_DRIFT_FROM = 10  # periods, after which the tolerance shrinks, since errors of drift add up
_SLIGHT = 0.002  # an increment with less than this share of the recent flow is not checked
_OF_THE_EXTENT = 0.01  # of the total plastic strain's energy norm: the least scale of an imbalance
_POINTWISE = 0.6  # the weight of the largest stress error at a point, against the energy norm
_BARELY_MASING = 5e-5  # p that Masing hardening reaches while nearly elastic; it needs no mode


class ErrorControl:
    """Checks the imbalance of the reduced solution, and adds modes. Every method is collective.

    A check costs about one iteration of a linear solve. So each time that an increment passes,
    twice as many similar ones (same end load and direction) go unchecked.

    Args:
        space: The reduced space, which has no modes yet.
        route: The load.
        tolerance: The imbalance that may stay.

    Attributes:
        worst: The largest imbalance that was measured and left.
        onset: The start of the first increment with notable flow.
    """

    def __init__(self, space: ReducedSpace, route: LoadIncrements, tolerance: float) -> None:
        self.space, self.worst, self.onset = space, 0.0, math.inf
        self._route, self._tolerance, ends = route, tolerance, route.load.cycle_ends
        self._late = ends[-3] if len(ends) > 2 else math.inf
        self._mode_counts: list[int] = []
        self._skip_check = False  # a preconditioned residual was just added, so skip the next check
        self._waits: dict[tuple[float, ...], tuple[int, int]] = {}
        self._end, self._tries, self._earlier_flow, self._flow = -math.inf, 0, 0.0, 0.0

    def start(self) -> Refine:
        """Return the `Refine` callback of one pass through the history.

        A later pass makes no checks where an earlier one did. It gets the same modes at the same
        increments, and so gives the same results.
        """
        calls = itertools.count()

        def refine(start: float, end: float, problem: Equilibrium, found: Iterate) -> int:
            call = next(calls)
            if call == len(self._mode_counts):
                if self.onset == math.inf and self._is_notable(problem, found):
                    self.onset = start
                if self.onset < math.inf:
                    self._check(start, end, problem, found)
                self._mode_counts.append(len(self.space))
            return self._mode_counts[call]

        return refine

    def _is_notable(self, problem: Equilibrium, found: Iterate) -> bool:
        state, flow = problem.state, found.flow
        masing = state.laws.fractions[state.laws.of_point[flow.points]] > 0
        beyond = state.variables.p[flow.points] + flow.dp - _BARELY_MASING * masing
        return global_max(self.space.comm, beyond) > 0

    def _check(self, start: float, end: float, problem: Equilibrium, found: Iterate) -> None:
        route, space, late = self._route, self.space, end > self._late
        self._tries = self._tries + 1 if end == self._end else 0
        if not self._tries:
            way = abs(route.distance(end) - route.distance(self._end))
            self._end, self._earlier_flow = end, self._flow * math.exp(-way / route.longest)
        self._flow = self._earlier_flow + found.flow_norm

        a, b = route.scaled(np.array([start, end]))
        heading = (b - a) / (np.linalg.norm(b - a) or 1)
        kind = late, *np.rint(np.append(_BINS * b, 1.4 * heading)).tolist()
        wait, gap = self._waits.get(kind, (0, 0))
        if self._skip_check or found.flow_norm < _SLIGHT * self._flow:
            self._skip_check = False
            return
        if wait and not self._tries:
            self._waits[kind] = wait - 1, gap
            return
        forces, response, size = self._imbalance(problem, found)
        ends = route.load.cycle_ends
        periods = math.sqrt(len(ends) * (1 + np.searchsorted(ends, end)))
        share = min(math.sqrt(_DRIFT_FROM / periods), 1) * (_AT_THE_END if late else 1)
        passes = size <= share * self._tolerance
        if passes or self._tries == _MOST_AT_ONCE or len(space) == _MOST_MODES:
            self.worst, gap = max(self.worst, size), 0 if self._tries else 2 * gap + 1
            self._waits[kind] = gap, gap
        elif size < _MILD * self._tolerance and not self._tries:
            self._skip_check, self._waits[kind] = space.add(response), (gap // 2, gap // 2)
            self.worst = self.worst if self._skip_check else max(self.worst, size)
        elif not space.add(space.full.step(problem.state.laws, found.flow, forces, MODE_RTOL)):
            self.worst = max(self.worst, size)

    def _imbalance(self, problem: Equilibrium, found: Iterate) -> tuple[Floats, Floats, float]:
        """Return `imbalance` against the flow of about one reversal, to catch slow drift too."""
        full, state, flow = self.space.full, problem.state, found.flow
        yielded = state.variables.p[full.inside] > 0
        yielded[flow.points] = True
        points = np.flatnonzero(yielded)
        relaxation = state.variables.relaxation[points]
        relaxation[np.searchsorted(points, flow.points)] += flow.relaxation
        two_mu = 2 * state.materials.at(points).constant("mu")
        density = tensors.contract(relaxation, relaxation) / two_mu
        extent = math.sqrt(global_sum(full.comm, full.weights[points] @ density))
        # Near collapse the flow grows without bound, so the elastic solution caps the scale.
        cap = max(map(full.elastic_norm, (problem.f, problem.load_step)))
        scale = min(max(self._flow / 2, _OF_THE_EXTENT * extent), cap)
        return imbalance(self.space, state.materials, points, relaxation, found.x, scale)


def imbalance(
    space: ReducedSpace,
    materials: Materials,
    points: Ints,
    relaxation: Floats,
    x: Floats,
    scale: float,
) -> tuple[Floats, Floats, float]:
    """Return the full residual, the preconditioner's answer to it, and the size of that answer.

    The size is the larger of two measures: the energy norm relative to `scale`, and the weighted
    largest stress at a yielded point relative to its elastic limit.

    Args:
        space: The modes.
        materials: The materials of all points.
        points: The quadrature points that have yielded.
        relaxation: Their plastic strain times 2 mu.
        x: The amplitudes of the modes.
        scale: An energy norm of plastic flow.
    """
    full, own = space.full, materials.at(points)
    forces = full.forces(points, relaxation, full.size) - full.multiply(space.lift(x))
    response = full.stiffness.precondition(forces)
    stress = 2 * own.constant("mu") * tensors.von_mises(full.strain(response, points))
    local = global_max(full.comm, stress / own.constant("elastic_limit"))
    return (
        forces,
        response,
        max(math.sqrt(abs(full.dot(response, forces))) / scale, _POINTWISE * local),
    )
