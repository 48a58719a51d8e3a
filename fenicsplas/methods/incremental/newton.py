"""Newton's method with a line search, for one load increment in any space of corrections."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from mpi4py.MPI import Comm

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import global_sum
from fenicsplas.errors import SolveError
from fenicsplas.loading.increments import Increment
from fenicsplas.materials.state import PlasticIncrement, PlasticState

_ITERATIONS = 30
_PATIENCE = 4  # Newton's method gives up if the residual has not halved in so many iterations
_LINE_SEARCHES = 8
_RUNAWAY = 200  # flow over the load step's elastic norm, above which collapse is suspected
_NO_HARDENING = 1e-4  # the tangent over the elastic stiffness, below which hardening is spent
_LARGEST_FLOW = 2.0  # a plastic strain increment that only a mechanism can give


class Space(Protocol):
    """A linear space of corrections x. Every method is collective.

    Attributes:
        comm: The MPI communicator.
        weights: The volume of each point. Surface points have none.
        inside: The rows of the quadrature points, which enter the equilibrium equations.
        surface: The rows of the surface points, which follow the solution and exert no force.
    """

    comm: Comm
    weights: Floats
    inside: slice
    surface: slice

    def elastic_norm(self, f: Floats) -> float:
        """Return the energy norm of the elastic stress under some factors. Rank-local."""

    def candidates(self, state: PlasticState, f: Floats, x: Floats, rows: slice) -> Ints:
        """Return the points in `rows` that may flow. The others are certainly elastic."""

    def strain(self, x: Floats, points: Ints) -> Floats:
        """Return the strain of a correction at some points."""

    def displacement(self, x: Floats) -> Floats:
        """Return the dofs of a correction, with shape (nodes with ghosts, dimension)."""

    def forces(self, points: Ints, stress: Floats, size: int) -> Floats:
        """Return the work of a stress on each of the `size` unknowns."""

    def multiply(self, x: Floats) -> Floats:
        """Apply the elastic stiffness."""

    def dot(self, x: Floats, forces: Floats) -> float:
        """Return the work of forces on a correction."""

    def norm(self, forces: Floats) -> float:
        """Estimate the energy norm of the elastic response to some forces."""

    def solve_tangent(self, flow: PlasticIncrement, forces: Floats, rtol: float) -> Floats:
        """Return the response of the tangent stiffness to some forces."""


class Iterate(NamedTuple):
    """A trial correction.

    Attributes:
        x: The correction.
        flow: The trial plastic increment.
        plastic_forces: The forces of all plastic strain, that of this flow included.
        residual: The forces that are out of balance.
        flow_norm: The energy norm of the flow: 0 if no point flows on any rank.
    """

    x: Floats
    flow: PlasticIncrement
    plastic_forces: Floats
    residual: Floats
    flow_norm: float


class Equilibrium:
    """The balance of forces after an increment of the load from a committed state.

    Args:
        space: Where the correction is sought.
        state: The state of the points at the start of the increment.
        plastic_forces: The forces of their plastic strain.
        increment: The load at its end, and its duration.
    """

    def __init__(
        self, space: Space, state: PlasticState, plastic_forces: Floats, increment: Increment
    ) -> None:
        self.space, self.state, self.plastic_forces = space, state, plastic_forces
        self.increment = increment

    def evaluate(self, x: Floats) -> Iterate:
        """Return the trial flow and the residual of a correction. Collective."""
        space = self.space
        flow = self._trial(x, space.inside)
        is_sane = flow.dp.max(initial=0) < _LARGEST_FLOW
        stiffness = 1.5 * flow.two_mu * space.weights[flow.points]
        energy = global_sum(space.comm, stiffness @ flow.dp**2 if is_sane else math.inf)
        forces = self.plastic_forces + space.forces(flow.points, flow.plastic_stress, len(x))
        return Iterate(x, flow, forces, forces - space.multiply(x), math.sqrt(energy))

    def _trial(self, x: Floats, rows: slice) -> PlasticIncrement:
        factors, duration = self.increment.factors, self.increment.duration
        points = self.space.candidates(self.state, factors, x, rows)
        return self.state.trial(factors, points, self.space.strain(x, points), duration)

    def flow_on_surface(self, x: Floats) -> PlasticIncrement:
        """Return the flow of the surface points under a correction. Collective."""
        flow = self._trial(x, self.space.surface)
        if global_sum(self.space.comm, np.isnan(flow.dp).sum()):
            factors = ", ".join(f"{f:.5g}" for f in self.increment.factors)
            raise SolveError(f"a surface point cannot carry its traction at f = {factors}.")
        return flow

    def elastic_norms(self) -> tuple[float, float]:
        """Return the energy norms of the elastic stress, and of its change over the increment."""
        norm = self.space.elastic_norm
        return norm(self.increment.factors), norm(self.increment.change)

    def _scale(self, iterate: Iterate) -> float:
        """Return what a residual is measured against.

        That is the size of the flow. Near collapse the flow grows without bound while the
        residual stays, so the elastic size of the load step caps it; in a hold, that of the load.
        """
        whole, step = self.elastic_norms()
        cap = step or whole or iterate.flow_norm
        return min(iterate.flow_norm, cap) + 1e-6 * max(whole, step)

    def solve(self, start: Iterate, tolerance: float) -> Iterate | None:
        """Iterate to equilibrium, or return None if that fails. Collective."""
        current, norms = start, []
        for _ in range(_ITERATIONS):
            if current.flow_norm == math.inf or self._is_a_mechanism(current):
                return None
            norms.append(self.space.norm(current.residual))
            target = tolerance * self._scale(current)
            if norms[-1] <= target:
                return current
            stalled = len(norms) > _PATIENCE and norms[-1] > norms[-1 - _PATIENCE] / 2
            if stalled or not math.isfinite(norms[-1]):
                return current if norms[-1] < 10 * self._round_off(current.x) else None
            rtol = float(np.clip(0.5 * target / norms[-1], 0.01, 0.3))
            step = self.space.solve_tangent(current.flow, current.residual, rtol)
            current = self._line_search(current, step)
        return None

    def _is_a_mechanism(self, iterate: Iterate) -> bool:
        """Tell whether the part has lost all but 0.5 % of its stiffness, with no hardening left.

        Beyond that only the locking of the cells carries more load, and its solves are slow.
        """
        space, flow = self.space, iterate.flow
        whole, step = self.elastic_norms()
        if iterate.flow_norm <= _RUNAWAY * max(step, 1e-3 * whole):
            return False
        weights = space.weights[flow.points] * flow.dp**2
        left = 1 - flow.tangent.along / flow.two_mu
        hardening, total = global_sum(space.comm, np.array([weights @ left, weights.sum()]))
        return bool(hardening < _NO_HARDENING * total)

    def _round_off(self, x: Floats) -> float:
        """Estimate the residual's round-off, which in a slender part can exceed the tolerance."""
        space = self.space
        noise = space.norm(space.multiply(3 * x) / 3 - space.multiply(x))
        return min(noise, 1e-4 * space.elastic_norm(self.increment.factors))

    def _line_search(self, start: Iterate, step: Floats) -> Iterate:
        """Search along a Newton step, and shorten it if it overshoots the minimum of the energy."""
        slope = self.space.dot(step, start.residual)
        low, at_low = 0.0, slope
        high, at_high = 1.0, -math.inf
        length = 1.0
        for _ in range(_LINE_SEARCHES):
            trial = self.evaluate(start.x + length * step)
            if trial.flow_norm < math.inf:
                at_length = self.space.dot(step, trial.residual)
            else:
                at_length = -math.inf
            if abs(at_length) <= slope / 2 or (at_length > 0 and length == 1) or not slope > 0:
                break
            if at_length > 0:
                low, at_low = length, at_length
            else:
                high, at_high = length, at_length
            length = low + (high - low) * float(np.clip(at_low / (at_low - at_high), 0.1, 0.9))
        return trial
