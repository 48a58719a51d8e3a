"""One pass through a load history, in increments of its own choosing."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import CollapseError
from fenicsplas.fem.plastic.newton import Equilibrium, Iterate, Space
from fenicsplas.loading.load import Load
from fenicsplas.materials.plastic_state import Frozen, PlasticState

_HALVINGS = 6
_PREDICTORS = 24


class Increment(NamedTuple):
    """The end of an increment, on the monotonic branch of the load that has this number."""

    branch: int
    f: float
    iterate: Iterate


@dataclass(frozen=True)
class Stepping:
    """How finely to march.

    Attributes:
        substeps: The increments of the load's longest branch. Shorter ones get fewer.
        tolerance: Of Newton's method, relative to the plastic flow of an increment.
    """

    substeps: int
    tolerance: float


type Refine = Callable[[int, Equilibrium, Iterate], int]
"""May enlarge the space at the end of a branch, and returns its number of unknowns."""


class March:
    """Goes forward only. Every method is collective.

    The increments depend on the load's turning points alone, and a step between two of them is
    a side solve that is never committed. So no result depends on which others are asked for.

    Attributes:
        state: The points at the start of the latest increment.
        latest: That increment, solved but not yet committed.
        branch_ends: The step at which each branch ends.
    """

    def __init__(
        self,
        space: Space,
        size: int,
        state: PlasticState,
        load: Load,
        stepping: Stepping,
        refine: Refine | None = None,
    ) -> None:
        self.space, self.state, self.load = space, state, load
        self._stepping, self._refine = stepping, refine
        self.branch_ends = load.select("peaks")
        self._corners = np.append(0.0, load.values[self.branch_ends])
        self._f, self._x, self._plastic_forces = 0.0, np.zeros(size), np.zeros(size)
        self._predictors: dict[tuple[float, ...], Floats] = {}
        self._longest = np.abs(np.diff(self._corners)).max()
        self.latest = Increment(0, 0.0, self._at(0.0).evaluate(self._x))
        self._increments = self._walk()

    def has_passed(self, step: int) -> bool:
        """Tell whether a step lies before the latest increment. Rank-local."""
        return self._place(step) < self._order(self.latest.branch, self._f)

    def advance_to(self, step: int) -> Iterator[Increment]:
        """Yield new increments until the latest one holds a step."""
        while self._order(self.latest.branch, self.latest.f) < self._place(step):
            self.latest = next(self._increments)
            yield self.latest

    def _place(self, step: int) -> tuple[int, float]:
        return self._order(int(np.searchsorted(self.branch_ends, step)), self.load.values[step])

    def _order(self, branch: int, f: float) -> tuple[int, float]:
        return branch, f * np.sign(self._corners[branch + 1] - self._corners[branch])

    def within(self, f: float) -> Iterate:
        """Return the solution at a load factor inside the latest increment."""
        end = self.latest
        if f == end.f:
            return end.iterate
        change = (end.iterate.x - self._x) * (f - self._f) / (end.f - self._f)
        found = self._solve(f, change if end.iterate.flow_norm else None)
        if found is None:
            raise self._collapse(end.branch, f)
        return found

    def frozen(self, f: float, iterate: Iterate) -> Frozen:
        """Return a copy of the state that a solution within the latest increment leads to."""
        return self.state.after(iterate.flow, self._at(f).on_surface(iterate.x))

    def committed(self) -> tuple[float, Iterate]:
        """Return the load factor and the solution at the start of the latest increment."""
        return self._f, self._at(self._f).evaluate(self._x)

    def _at(self, f: float) -> Equilibrium:
        return Equilibrium(self.space, self.state, self._plastic_forces, f)

    def _solve(self, f: float, change: Floats | None) -> Iterate | None:
        """Solve from a predicted change. A step that is elastic costs no linear solve."""
        problem = self._at(f)
        start = None if change is None else problem.evaluate(self._x + change)
        if start is None or start.flow_norm in (0, math.inf):
            start = problem.evaluate(self._x)
            if start.flow_norm == 0:
                return start
        return problem.solve(start, f - self._f, self._stepping.tolerance)

    def _walk(self) -> Iterator[Increment]:
        for branch, end in enumerate(self._corners[1:]):
            for f, iterate in self._branch(branch, end):
                yield Increment(branch, f, iterate)
                self.state.commit(self._at(f).on_surface(iterate.x))
                self.state.commit(iterate.flow)
                self._f, self._x, self._plastic_forces = f, iterate.x, iterate.plastic_forces

    def _branch(self, branch: int, end: float) -> Iterator[tuple[float, Iterate]]:
        """Yield the increments up to the next turning point."""
        length = abs(end - self._f)
        share = max(length / self._longest, 0.25) if length else 0
        count = max(math.ceil(self._stepping.substeps * share - 1e-9), 1)
        targets = list(np.linspace(end, self._f, count + 1)[:-1])  # a stack, the next one last
        far = self._furthest_elastic(targets)
        if far < count and (reached := self._at(targets[far]).evaluate(self._x)).flow_norm == 0:
            yield targets[far], reached
            del targets[far:]
        yield from self._solved(branch, targets, 1.5 * length / count / 2**_HALVINGS)

    def _furthest_elastic(self, targets: list[float]) -> int:
        """Return the index of a target that is likely to be reached without plastic flow.

        The elastic domain is convex: if a target lies in it, so does all the way there. That is
        the end, or, on a branch like an earlier one, the last target that had no flow then.
        """
        pairs = enumerate(zip([*targets[1:], self._f], targets, strict=True))
        return 1 + max((i for i, pair in pairs if self._key(*pair) in self._predictors), default=-1)

    def _solved(
        self, branch: int, targets: list[float], least: float
    ) -> Iterator[tuple[float, Iterate]]:
        """Yield the solution at each target, halving increments that fail down to `least`."""
        rate, failures = None, Counter[float]()
        while targets:
            # Failing is slow, so what has failed twice is approached by halves.
            if failures[targets[-1]] > 1 and abs(targets[-1] - self._f) > least:
                targets.append((self._f + targets[-1]) / 2)
            f = targets[-1]
            key = self._key(self._f, f)
            known = self._predictors.pop(key, None)
            guess = rate if known is None else known
            found = self._solve(f, None if guess is None else self._padded(guess) * (f - self._f))
            if found is None:
                if abs(f - self._f) < least:
                    raise self._collapse(branch, f)
                failures[f] += 1
                targets += [(self._f + f) / 2]
                continue
            targets.pop()
            if not targets and self._refine is not None:
                found = self._refined(branch, f, found, self._refine)
            rate = (found.x - self._x) / (f - self._f) if found.flow_norm else None
            if rate is not None:
                self._predictors[key] = rate
                if len(self._predictors) > _PREDICTORS:
                    del self._predictors[next(iter(self._predictors))]
            yield f, found

    def _key(self, start: float, end: float) -> tuple[float, ...]:
        """Return a key shared by increments over the same load range, to reuse their solution."""
        sign = math.copysign(1 / (self._longest or 1), end - start)
        return round(sign * start, 9), round(sign * end, 9)

    def _padded(self, x: Floats) -> Floats:
        return np.pad(x, (0, len(self._x) - len(x)))

    def _refined(self, branch: int, f: float, found: Iterate, refine: Refine) -> Iterate:
        size = refine(branch, self._at(f), found)
        if size == len(self._x):
            return found
        self._x = np.pad(self._x, (0, size - len(self._x)))
        yielded = np.flatnonzero(self.state.variables.p)
        self._plastic_forces = self.space.forces(
            yielded, self.state.variables.relaxation[yielded], size
        )
        problem = self._at(f)
        start = problem.evaluate(self._padded(found.x))
        better = problem.solve(start, f - self._f, self._stepping.tolerance)
        if better is None:
            raise self._collapse(branch, f)
        return better

    def _collapse(self, branch: int, f: float) -> CollapseError:
        return CollapseError(
            f"no equilibrium was found at f = {f:.5g}, on the way to step "
            f"{self.branch_ends[branch]}: the load is beyond collapse. The last converged load "
            f"is f = {self._f:.5g}. Lower the load, or prescribe displacements in place of forces.",
            self._f,
        )
