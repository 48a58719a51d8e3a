"""The equilibrated corrector: the history, solved among a few modes of stress redistribution.

The history is marched through with the true return mapping at every point, and equilibrium is
enforced on the modes alone, which takes no linear solve. `ErrorControl` adds a mode wherever they
leave too much out of balance.
"""

from functools import cached_property
from typing import Any

import numpy as np

from fenicsplas.errors import warn
from fenicsplas.materials.state import PlasticState
from fenicsplas.methods.incremental.error_control import ErrorControl
from fenicsplas.methods.incremental.newton import Equilibrium, Iterate
from fenicsplas.methods.incremental.reduced_basis import ReducedSpace
from fenicsplas.methods.incremental.response import IncrementalResponse
from fenicsplas.methods.incremental.stepping import IncrementalSolver
from fenicsplas.methods.marching import Reached
from fenicsplas.methods.select import notch_response
from fenicsplas.post.measures import errors

_WARN_ABOVE = 0.05  # the imbalance above which a run warns
_FULL_TOLERANCE = 5e-3  # Newton's tolerance for a step that is solved on all dofs


def warn_of_imbalance(worst: float, limit: float = _WARN_ABOVE) -> None:
    """Warn if the remaining imbalance is too large for the result to be trusted."""
    if worst > limit:
        warn(
            f"the equilibrated method leaves {worst:.0%} of the plastic flow out "
            "of balance. Lower max_imbalance, or check the result with the reference method."
        )


class EquilibratedResponse(IncrementalResponse):
    """Reduced-basis plasticity, whose linear solves hardly grow in number with the history."""

    _long_increments = True
    _findings: dict[str, Any] | None = None

    @cached_property
    def _control(self) -> ErrorControl:
        space = ReducedSpace(self.full, self.points)
        return ErrorControl(space, self.route, self.stepping.max_imbalance)

    def _start(self, virgin: PlasticState) -> IncrementalSolver:
        control = self._control
        return IncrementalSolver(
            control.space, 0, virgin, self.route, self.stepping.tolerance, control.start()
        )

    def _solution(self, march: IncrementalSolver, step: int) -> tuple[Equilibrium, Iterate]:
        """Solve on all dofs between increments of first loading: no mode fits that plastic zone."""
        problem, found = super()._solution(march, step)
        control, corners = self._control, self.route.corners
        first_loading = (
            control.onset <= march.start < corners[corners > control.onset].min(initial=np.inf)
        )
        if not (first_loading and found.flow_norm) or found is march.latest.iterate:
            return problem, found
        forces = self.full.forces(*march.state.relaxed(), self.full.size)
        whole = Equilibrium(self.full, march.state, forces, problem.f, problem.load_step)
        better = whole.solve(whole.evaluate(control.space.lift(found.x)), _FULL_TOLERANCE)
        return (problem, found) if better is None else (whole, better)

    def _finished(self, last: Reached) -> None:
        if self._findings is not None:
            return
        full, control = self.full, self._control
        self._findings = {"modes": len(control.space), "imbalance": control.worst}
        neuber = notch_response(self.points, self.load, "neuber")
        by_neuber = next(neuber.snapshots(np.array([last.step])))["p"]
        apart = errors(full.body.quadrature.cloud, by_neuber[full.inside], last["p"][full.inside])
        self._findings["neuber_difference"] = {"field": "p", "l2": apart.l2, "peak": apart.peak}
        warn_of_imbalance(control.worst)

    def statistics(self) -> dict[str, Any]:
        """Add the modes, the imbalance, and how far Neuber's rule lies from this result."""
        return super().statistics() | (self._findings or {})
