"""One pass through a load history, in increments of its own choosing."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.loading.history import VIRGIN
from fenicsplas.loading.increments import LoadIncrements
from fenicsplas.materials.state import PlasticState
from fenicsplas.methods.incremental.newton import Equilibrium, Iterate, Space

_HALVINGS = 6
_PREDICTORS = 24


class Increment(NamedTuple):
    """The end of an increment."""

    position: float
    iterate: Iterate


class ConvergenceError(Exception):
    """No equilibrium was found at a position."""

    def __init__(self, position: float) -> None:
        super().__init__(position)
        self.position = position


type Refine = Callable[[float, float, Equilibrium, Iterate], int]
"""May add modes for the increment between two positions. Returns the number of unknowns."""


class IncrementalSolver:
    """Solves a history increment by increment, forwards only. Every method is collective.

    The increments depend on the route alone, and a step within one of them is a side solve that
    is never committed. So no result depends on which others are asked for.

    Args:
        space: Where the correction is sought.
        size: The initial number of unknowns.
        state: The virgin state of the points.
        route: The load.
        tolerance: Newton's tolerance, relative to the plastic flow of an increment.
        refine: Called after each solve with plastic flow. If it adds modes, the solve is repeated.

    Attributes:
        state: The state of the points at the start of the latest increment.
        start: The position in the history at which that increment starts.
        latest: That increment, solved but not yet committed.
    """

    def __init__(
        self,
        space: Space,
        size: int,
        state: PlasticState,
        route: LoadIncrements,
        tolerance: float,
        refine: Refine | None = None,
    ) -> None:
        self.space, self.state, self.route = space, state, route
        self._tolerance, self._refine = tolerance, refine
        self.start, self._x, self._plastic_forces = float(VIRGIN), np.zeros(size), np.zeros(size)
        self._predictors: dict[tuple[float, ...], Floats] = {}
        self._rate: tuple[Floats, Floats] | None = None
        self.latest = Increment(self.start, self.committed())
        self._increments = self._walk()

    def has_passed(self, step: int) -> bool:
        """Tell whether a step lies before the latest increment. Rank-local."""
        return self.route.distance(step) < self.route.distance(self.start)

    def advance_to(self, step: int) -> Iterator[Increment]:
        """Yield new increments until the latest one holds a step."""
        while self.route.distance(self.latest.position) < self.route.distance(step):
            self.latest = next(self._increments)
            yield self.latest

    def within(self, position: float) -> Iterate:
        """Return the solution at a position inside the latest increment."""
        end, share = self.latest.iterate, self.route.share(self.start, position, self.latest[0])
        if share == 1:
            return end
        found = self._solve(position, (end.x - self._x) * share if end.flow_norm else None)
        if found is None:
            raise ConvergenceError(position)
        return found

    def committed(self) -> Iterate:
        """Return the solution at the start of the latest increment."""
        return self.at(self.start).evaluate(self._x)

    def at(self, position: float) -> Equilibrium:
        """Return the problem of the step from the committed state to a position."""
        before, f = self.route.load.factors_at([self.start, position])
        return Equilibrium(self.space, self.state, self._plastic_forces, f, f - before)

    def _solve(self, position: float, change: Floats | None) -> Iterate | None:
        """Solve from a predicted change. A step that is elastic costs no linear solve."""
        problem = self.at(position)
        start = None if change is None else problem.evaluate(self._x + self._padded(change))
        if start is None or start.flow_norm in (0, math.inf):
            start = problem.evaluate(self._x)
            if start.flow_norm == 0:
                return start
        return problem.solve(start, self._tolerance)

    def _walk(self) -> Iterator[Increment]:
        for branch in range(len(self.route.corners) - 1):
            for position, iterate in self._branch(branch):
                yield Increment(position, iterate)
                self.state.commit(self.at(position).on_surface(iterate.x))
                self.state.commit(iterate.flow)
                self.start, self._x = position, iterate.x
                self._plastic_forces = iterate.plastic_forces

    def _branch(self, branch: int) -> Iterator[tuple[float, Iterate]]:
        """Yield the increments up to the next turning point."""
        targets = self.route.increments(branch)[::-1]  # a stack, the next one last
        least = 1.5 * self._length(targets[-1]) / 2**_HALVINGS
        far = self._furthest_elastic(targets)
        if (
            far < len(targets)
            and not (reached := self.at(targets[far]).evaluate(self._x)).flow_norm
        ):
            yield targets[far], reached
            del targets[far:]
        yield from self._solved(targets, least)

    def _length(self, position: float) -> float:
        return self.route.distance(position) - self.route.distance(self.start)

    def _furthest_elastic(self, targets: list[float]) -> int:
        """Return the index of a target that is likely to be reached without plastic flow.

        The elastic domain is convex: if a target lies in it, so does the straight path to it.
        The guess is the end of the branch, or, if the branch repeats an earlier one, the last
        target before flow began there. With several channels no guess is made, and the index is
        `len(targets)`.
        """
        if self.state.basis.shape[1] > 1:
            return len(targets)
        pairs = enumerate(zip([*targets[1:], self.start], targets, strict=True))
        known = (i for i, pair in pairs if self._key(*pair)[0] in self._predictors)
        return 1 + max(known, default=-1)

    def _solved(self, targets: list[float], least: float) -> Iterator[tuple[float, Iterate]]:
        """Yield the solution at each target, halving increments that fail down to `least`."""
        failures = Counter[float]()
        while targets:
            # A failed solve is slow, so halve the way to a target that has failed twice.
            if failures[targets[-1]] > 1 and self._length(targets[-1]) > least:
                targets.append(self.route.divided(self.start, targets[-1], 2)[0])
            position = targets[-1]
            found = self._refined(position, self._solve(position, self._predicted(position)))
            if found is None:
                if self._length(position) <= least:
                    raise ConvergenceError(position)
                failures[position] += 1
                targets.append(self.route.divided(self.start, position, 2)[0])
                continue
            targets.pop()
            self._remember(position, found)
            yield position, found

    def _key(self, start: float, end: float) -> tuple[tuple[float, ...], float, Floats]:
        """Return the key of an increment's load range, its sign, and its change of load.

        Increments over the same range, or its mirror image, share a key. The solution of one is
        the first guess for the next.
        """
        a, b = self.route.scaled(np.array([start, end]))
        sign = math.copysign(1, (b - a)[np.argmax(np.abs(b - a).round(7))])
        return tuple(np.round(sign * np.append(a, b), 7).tolist()), sign, b - a

    def _predicted(self, position: float) -> Floats | None:
        """Guess the change of the correction over the next increment.

        The guess is that of an earlier increment over the same load range. Failing that, the last
        increment is extrapolated if the load keeps its direction.
        """
        key, sign, step = self._key(self.start, position)
        if key in self._predictors:
            return sign * self._predictors.pop(key)
        if self._rate is None:
            return None
        earlier, change = self._rate
        goes_on = step @ earlier > 0.7 * np.linalg.norm(step) * np.linalg.norm(earlier)
        return change * (step @ earlier) / (earlier @ earlier) if goes_on else None

    def _remember(self, position: float, found: Iterate) -> None:
        key, sign, step = self._key(self.start, position)
        self._rate = (step, found.x - self._x) if found.flow_norm else None
        if self._rate is not None:
            self._predictors[key] = sign * self._rate[1]
            if len(self._predictors) > _PREDICTORS:
                del self._predictors[next(iter(self._predictors))]

    def _padded(self, x: Floats) -> Floats:
        return x if len(x) == len(self._x) else np.pad(x, (0, len(self._x) - len(x)))

    def _refined(self, position: float, found: Iterate | None) -> Iterate | None:
        while self._refine is not None and found is not None and found.flow_norm:
            size = self._refine(self.start, position, self.at(position), found)
            if size == len(self._x):
                break
            self._x = np.pad(self._x, (0, size - len(self._x)))
            self._plastic_forces = self.space.forces(*self.state.relaxed(), size)
            problem = self.at(position)
            found = problem.solve(problem.evaluate(self._padded(found.x)), self._tolerance)
        return found
