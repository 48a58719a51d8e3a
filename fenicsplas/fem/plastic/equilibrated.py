"""The equilibrated corrector: the history, solved among the shapes of a few static solves.

1. Static problems with a path-independent law are solved on a ladder of load levels, once for
   first loading and once for the ranges that follow (the idea of Kalnins' twice-yield method,
   doi:10.1115/1.2137770). Each linear solve gives one mode of stress redistribution.
2. The history is then marched through with the true return mapping at every point, and
   equilibrium is enforced on those modes alone. That takes no linear solve.
3. At a fixed number of turning points, one more solve adds what the modes still miss: the
   slow drift of residual stress.
"""

import math
from typing import Any

import numpy as np

from fenicsplas.checks import Floats
from fenicsplas.errors import CollapseError, warn
from fenicsplas.fem.plastic.incremental import IncrementalResponse
from fenicsplas.fem.plastic.march import March
from fenicsplas.fem.plastic.newton import Equilibrium, Iterate
from fenicsplas.fem.plastic.reduced_space import ReducedSpace
from fenicsplas.local.branches import segments_of
from fenicsplas.parallel import global_max, global_sum

# The rungs, as shares of the way from first yield to the largest load or amplitude.
_LADDER_ALONE = (0.2, 0.4, 0.6, 0.8, 1.0, 1.0)
_LADDER = (0.4, 0.7, 1.0)
_SOLVES = 12
_SPARE_SOLVES = 24  # for a top rung that is still far from equilibrium
_LOOSELY = 5e-2
# Residuals, relative to the plastic strain: not worth a solve, and too large to trust.
_NEGLIGIBLE, _FAR = 2e-3, 0.05


class EquilibratedResponse(IncrementalResponse):
    """Near-reference fields for a number of linear solves that the history's length leaves alone."""

    _space: ReducedSpace | None = None

    def _start(self) -> March:
        if self._space is None:
            self._space, self._rungs = self._climb_ladders(), self.full.solves
            self._first_size = len(self._space)
        self._due = list(self._checks)
        state = self._virgin()
        return March(self._space, self._first_size, state, self.load, self.stepping, self._refine)

    def _climb_ladders(self) -> ReducedSpace:
        space = ReducedSpace(self.full, self.elastic_von_mises, _SOLVES)
        overload = global_max(self.comm, self.elastic_von_mises / self.materials.constant("sigma_y"))
        onset, peak = 1 / overload if overload else math.inf, self.load.peak
        ends = self.load.select("peaks")
        pieces = segments_of(self.load, ends, self.load.period(), memory=True)
        at_ends = pieces.row >= 0
        amplitudes = np.abs(np.diff(self.load.values[ends], prepend=self.load.values[ends[0]])) / 2
        amplitude = max(amplitudes.max(), (pieces.reach * (pieces.level > 0)).max() / 2)
        excess = np.maximum(amplitudes - onset, 0)
        self._sizes: dict[int, int] = {}
        self._residual = 0.0
        self._checks = []
        if peak > onset:
            for share in _LADDER if amplitude > onset else _LADDER_ALONE:
                self._rung(space, onset + share * (peak - onset), None, share == 1)
        if amplitude > onset:
            cycles = excess.sum() / (amplitude - onset) / 2
            for share in _LADDER:
                self._rung(space, onset + share * (amplitude - onset), cycles, share == 1)
        left = max(_SOLVES - self.full.solves, 4)
        n = len(ends)
        self._checks = sorted(set(np.round(np.geomspace(1, max(n - 1,1), left) - 1).astype(int).tolist()))
        import os
        if os.environ.get("CH"): self._checks=eval(os.environ["CH"])
        return space

    def _rung(self, space: ReducedSpace, f: float, cycles: float | None, top: bool) -> None:
        state = self._virgin(cycles)
        x = getattr(self, "_x", np.zeros(0))
        for attempt in range(_SPARE_SOLVES):
            problem = Equilibrium(space, state, np.zeros(len(space)), f)
            start = problem.evaluate(np.pad(x, (0, len(space) - len(x))))
            found = problem.solve(start, f, self.stepping.tolerance)
            if found is None:
                raise CollapseError("x")
            x = self._x = found.x
            residual = self._enrich(space, problem, found, _FAR if attempt else _NEGLIGIBLE)
            if not top or residual < _FAR * 4:
                return

    def _enrich(self, space: ReducedSpace, problem: Equilibrium, found: Iterate, above: float) -> float:
        full, state = self.full, problem.state
        relaxation = state.variables.relaxation.copy()
        relaxation[found.flow.points] += found.flow.relaxation
        points = np.flatnonzero(relaxation.any(axis=1))
        forces = full.forces(points, relaxation[points], full.size) - full.multiply(space.lift(found.x))
        two_mu = 2 * self.materials.constant("mu")[points]
        size = math.sqrt(global_sum(self.comm, full.weights[points] / two_mu @ (relaxation[points] ** 2).sum(axis=1)))
        scale = min(size, self.load.peak * full.elastic_norm)
        residual = full.norm(forces) / scale if scale else 0.0
        self.log = getattr(self, "log", []) + [round(residual, 3)]
        if residual > above:
            space.add(full.step(state.laws, found.flow, forces, _LOOSELY))
        return residual

    def _refine(self, branch: int, problem: Equilibrium, found: Iterate) -> int:
        assert self._space is not None
        if not self._due or branch < self._due[0]:
            return len(found.x)
        self._due.pop(0)
        if branch not in self._sizes:
            self._enrich(self._space, problem, found, _NEGLIGIBLE)
            self._sizes[branch] = len(self._space)
        return self._sizes[branch]
