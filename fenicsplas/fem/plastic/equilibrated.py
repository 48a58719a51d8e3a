"""The equilibrated corrector: the history, solved among the shapes of a few static solves.

1. Static problems with a path-independent law are solved at a few load levels, once for
   first loading and once for the ranges that follow (the idea of Kalnins' twice-yield method,
   doi:10.1115/1.2137770). Each linear solve gives one mode of stress redistribution.
2. The history is marched through with the true return mapping at every point, and equilibrium
   is enforced on those modes alone. That takes no linear solve.
3. At a fixed number of turning points, one more solve adds what the modes still miss: the
   slow drift of residual stress.
"""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_max, global_sum
from fenicsplas.errors import CollapseError, warn
from fenicsplas.fem.plastic import load_levels
from fenicsplas.fem.plastic.incremental import IncrementalResponse
from fenicsplas.fem.plastic.march import March
from fenicsplas.fem.plastic.newton import Equilibrium, Iterate
from fenicsplas.fem.plastic.reduced_space import ReducedSpace
from fenicsplas.local.pointwise import PointwiseResponse
from fenicsplas.post.measures import errors

_LOOSELY = 5e-2  # the relative tolerance of each linear solve
_SPARE_SOLVES = 24  # for a top level that is still far from equilibrium
_HALVINGS = 6
# Forces out of balance, relative to the plastic flow that causes them.
_NEGLIGIBLE, _NOTABLE, _UNTRUSTED = 3e-3, 0.03, 0.1


class _Modes(NamedTuple):
    """The space after the static solves, its size then, and the branches at which it may grow."""

    space: ReducedSpace
    size: int
    check_points: list[int]


class EquilibratedResponse(IncrementalResponse):
    """Reduced-basis plasticity, with as many linear solves for a long history as for a short."""

    _sizes: dict[int, int]
    _findings: dict[str, Any] | None = None

    def _start(self) -> March:
        space, size, due = self._modes
        due = list(due)

        def refine(branch: int, problem: Equilibrium, found: Iterate) -> int:
            if not due or branch < due[0]:
                return len(found.x)
            due.pop(0)
            if branch not in self._sizes:  # a second pass finds the modes of the first
                self._enrich(space, problem, found, drifting=branch > 0)
                self._sizes[branch] = len(space)
            return self._sizes[branch]

        return March(space, size, self._virgin(), self.load, self.stepping, refine)

    @cached_property
    def _modes(self) -> _Modes:
        # A Masing curve flows a little below its elastic limit, which needs no modes of its own.
        overload = self.elastic_von_mises / self.materials.constant("elastic_limit")
        largest = global_max(self.comm, overload[self.full.inside])
        plan = load_levels.plan(self.load, 1 / largest if largest else math.inf)
        space, x, below = ReducedSpace(self.full, self.points), np.zeros(0), 0.0
        for level in plan.levels:
            self.progress.show(0, f"(static solve {self.full.solves + 1})")
            x, below = (
                self._solve_level(space, level, x, below if below < level.f else 0.0),
                level.f,
            )
        # A part that needed many spare solves will drift no less than others.
        spare = self.full.solves - len(plan.levels)
        left = plan.solves - len(plan.levels) - (spare if spare <= 3 else 0)
        self._sizes = {}
        due = load_levels.check_points(self.load, max(left, 1))
        return _Modes(space, len(space), due.tolist())

    def _solve_level(
        self, space: ReducedSpace, level: load_levels.Level, x: Floats, reached: float
    ) -> Floats:
        """Add the mode of a level, coming from the solution x at a lower load factor."""
        state, targets = self._virgin(level.cycles), [level.f]
        x, solves = x if reached else 0 * x, 0
        for _ in range(_SPARE_SOLVES):
            f = targets[-1]
            problem = Equilibrium(space, state, np.zeros(len(space)), f)
            start = problem.evaluate(np.pad(x, (0, len(space) - len(x))))
            found = problem.solve(start, f, self.stepping.tolerance)
            if found is None:
                if f - reached < level.f / 2**_HALVINGS:
                    break
                targets.append((reached + f) / 2)
                continue
            x = found.x
            # The softer the part has become, the more a small imbalance matters.
            softness = max(1, found.flow_norm / (f * space.elastic_norm))
            if solves and self._imbalance(space, problem, found)[1] * softness < _NOTABLE:
                reached, solves = targets.pop(), 0
                if not targets:
                    return x
                continue
            self._enrich(space, problem, found, drifting=False)
            solves += 1
            if not level.top and len(targets) == 1:
                return x
        else:
            if found is not None and len(targets) == 1:
                return x
        raise CollapseError(
            f"no equilibrium was found at f = {targets[-1]:.4g}: the load is beyond collapse. The "
            f"last converged load is about f = {reached:.3g}, and the reference method can find "
            "the limit. Lower the load, or prescribe displacements in place of forces.",
            reached,
        )

    def _imbalance(
        self, space: ReducedSpace, problem: Equilibrium, found: Iterate
    ) -> tuple[Floats, float]:
        """Return the nodal forces that the modes leave, and their size relative to the flow."""
        full, variables, flow = self.full, problem.state.variables, found.flow
        yielded = np.flatnonzero(variables.p)
        forces = full.forces(yielded, variables.relaxation[yielded], full.size)
        forces += full.forces(flow.points, flow.relaxation, full.size)
        forces -= full.multiply(space.lift(found.x))
        return forces, full.norm(forces) / (problem.scale(found, self.load.peak) or math.inf)

    def _enrich(
        self, space: ReducedSpace, problem: Equilibrium, found: Iterate, drifting: bool
    ) -> None:
        forces, size = self._imbalance(space, problem, found)
        if size > _NEGLIGIBLE:
            space.add(self.full.step(problem.state.laws, found.flow, forces, _LOOSELY))
        if size > _NOTABLE and drifting:
            # Unloading is elastic, so the roughly elastic response to these forces helps too.
            space.add(self.full.stiffness.precondition(forces))

    def _finished(self, march: March) -> None:
        if self._findings is not None:
            return
        last, space, full = len(self.load) - 1, self._modes.space, self.full
        state = self._kept[last]
        p, plastic_strain = state["p"], state["plastic_strain"]
        neuber = PointwiseResponse(self.points, self.load, "neuber", True)
        by_neuber = next(neuber.snapshots(np.array([last])))["p"]
        apart = errors(full.body.quadrature.cloud, by_neuber[full.inside], p[full.inside])

        problem = Equilibrium(space, march.state, np.empty(0), self.load.peak)
        three_mu = 3 * self.materials.constant("mu")
        extent = np.sqrt(2 / 3 * tensors.contract(plastic_strain, plastic_strain))
        travelled, left = np.sqrt(
            global_sum(self.comm, [p**2, extent**2] @ (three_mu * full.weights))
        )
        size = max(left, travelled / len(march.branch_ends))
        imbalance = self._imbalance(space, problem, march.latest.iterate._replace(flow_norm=size))[
            1
        ]
        self._findings = {
            "modes": len(space),
            "imbalance": imbalance,
            "neuber_difference": {"field": "p", "l2": apart.l2, "peak": apart.peak},
        }
        if imbalance > _UNTRUSTED:
            warn(
                f"the equilibrated method leaves {imbalance:.0%} of the plastic relaxation out of "
                "balance at the end of this load. Check the result with the reference method."
            )
        if travelled > 1.2 * left and self._may_ratchet():
            warn(
                "forces with a mean drive repeated plastic flow, so the part ratchets. The "
                "equilibrated method follows that drift with few solves, and its error grows with "
                "the cycles. Check the result with the reference method."
            )

    def _may_ratchet(self) -> bool:
        """Tell whether the load cycles about a mean, is applied by forces, and can ratchet."""
        corners = self.load.values[self.load.turning_points]
        if len(corners) < 3 or abs(corners.mean()) < 0.05 * np.ptp(corners):
            return False
        if all(material.hardening == "masing" for material in self.materials.members):
            return False
        full = self.full
        applied = full.forces(full.all_points, self.elastic_stress, full.size)
        return full.norm(applied) > 0.02 * full.elastic_norm

    def statistics(self) -> dict[str, Any]:
        """Add the modes, the imbalance, and how far Neuber's rule lies from this result."""
        return super().statistics() | (self._findings or {})
