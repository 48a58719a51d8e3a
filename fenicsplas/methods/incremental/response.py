"""What the global methods share: a march, and the strain path of the points that matter most."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.progress import Progress
from fenicsplas.errors import CollapseError
from fenicsplas.fem import kinematics
from fenicsplas.fem.point_set import PointSet
from fenicsplas.fem.solvers.stiffness import Stiffness
from fenicsplas.loading.history import VIRGIN, LoadPath
from fenicsplas.loading.increments import LoadIncrements
from fenicsplas.materials.state import Frozen, PlasticState
from fenicsplas.methods.incremental.full_order import FullSpace
from fenicsplas.methods.incremental.newton import Equilibrium, Iterate
from fenicsplas.methods.incremental.stepping import ConvergenceError, IncrementalSolver
from fenicsplas.methods.marching import MarchingResponse, Reached
from fenicsplas.methods.replay import replay
from fenicsplas.methods.response import ElasticPoints, Snapshot

# Each rank records the strain path of its most loaded points, so that their histories need no
# second pass. These are the budget of points times increments, and the limits on the points.
_RECORDED, _FEWEST, _MOST = 500_000, 50, 3000


@dataclass(frozen=True)
class Stepping:
    """How finely to march.

    Attributes:
        substeps: The increments across the load's range. Shorter branches get fewer.
        tolerance: Newton's tolerance, relative to the plastic flow of an increment.
        max_imbalance: The forces that may stay out of balance, relative to the plastic flow.
        finer_until: A position up to which there are twice as many increments.
    """

    substeps: int
    tolerance: float
    max_imbalance: float
    finer_until: float = VIRGIN


def reached_with(full: FullSpace, w: Floats, position: float, f: Floats, state: Frozen) -> Reached:
    """Return the result at a position, given the dofs `w` of its correction. Rank-local."""
    strain = partial(kinematics.strain, full.kinematics, w, full.all_points)
    reached = Reached(position, f, state, strain)
    reached.correction = w
    return reached


class IncrementalResponse(MarchingResponse):
    """A global method. Every method is collective."""

    _long_increments = False

    def __init__(
        self,
        stiffness: Stiffness,
        surface: PointSet,
        points: ElasticPoints,
        load: LoadPath,
        stepping: Stepping,
        keep: Ints,
        progress: Progress,
    ) -> None:
        super().__init__(points, load, keep)
        self.full, self.comm = FullSpace(stiffness, surface, points), stiffness.comm
        self.stepping, self.progress, self._surface = stepping, progress, surface
        self.route = LoadIncrements(load, stepping.substeps, stepping.finer_until)
        self._march: IncrementalSolver | None = None
        self._collapse: tuple[int, CollapseError] | None = None
        overload = self.elastic_von_mises / self.materials.constant("sigma_y")
        increments = stepping.substeps * len(self.route.corners)
        watched = int(np.clip(_RECORDED / increments, _FEWEST, _MOST))
        self._watched = self._recorded = np.sort(np.argsort(overload)[-watched:])
        self._strains: list[tuple[float, Floats]] = []

    def under(self, load: LoadPath) -> "IncrementalResponse":
        """Return the same method on the same points, under a multiple of its load."""
        problem = self.full.stiffness, self._surface, self.points
        return type(self)(*problem, load, self.stepping, np.empty(0, int), Progress("", False))

    @abstractmethod
    def _start(self, virgin: PlasticState) -> IncrementalSolver:
        """Begin a pass through the history."""

    def snapshots(
        self, steps: Ints, cycle: int | None = None, probed: Ints | None = None
    ) -> Iterator[Snapshot]:
        """Yield some steps, given sorted and without repeats, holding few of them at a time."""
        if probed is not None:
            self._watched = np.union1d(self._watched, probed)
        return super().snapshots(steps, cycle)

    def _rewind_for(self, step: int) -> bool:
        if self._collapse is not None and step >= self._collapse[0]:
            raise self._collapse[1]
        if self._march is not None and not self._march.has_passed(step):
            return False
        points = self.points
        self._march = self._start(PlasticState(points.basis, self.materials, points.directions))
        self._recorded, self._strains = self._watched, []
        return True

    def _advance(self, step: int) -> Reached:
        march, self._march = self._march, None  # a march that is interrupted is not resumed
        assert march is not None
        try:
            for position, iterate in march.advance_to(step):
                self._strains.append((position, march.space.strain(iterate.x, self._recorded)))
                self.progress.show(max(position, 0) / len(self.load))
            reached = self._freeze(step, *self._solution(march, step))
        except BaseException as error:
            self.progress.close()
            if not isinstance(error, ConvergenceError):
                raise
            before = march.at(march.start), march.committed()
            self.last_converged = self._freeze(max(march.start, 0), *before)
            self._collapse = step, self._collapse_error(march.start, error.position)
            raise self._collapse[1] from None
        self._march = march
        if step == len(self.load) - 1:
            self.progress.close()
            self._finished(reached)
        return reached

    def _solution(self, march: IncrementalSolver, step: int) -> tuple[Equilibrium, Iterate]:
        """Return the problem of a step within the latest increment, and its solution."""
        return march.at(step), march.within(step)

    def _finished(self, last: Reached) -> None:
        """Let a subclass inspect the result, once the last step has been reached."""

    def _freeze(self, position: float, problem: Equilibrium, iterate: Iterate) -> Reached:
        state = problem.state.after(iterate.flow, problem.on_surface(iterate.x))
        w = problem.space.displacement(iterate.x)
        return reached_with(self.full, w, position, problem.f, state)

    def _collapse_error(self, converged: float, failed: float) -> CollapseError:
        load, corners = self.load, self.route.corners
        return CollapseError(
            f"no equilibrium was found at {load.worded(failed)}, on the way to step "
            f"{max(corners[np.searchsorted(corners, failed)], 0):.0f}: the load is beyond "
            f"collapse. The last converged load is {load.worded(converged)}. Lower the load, or "
            "prescribe displacements in place of forces.",
            load.named(load.factors_at(converged)),
        )

    def has_history(self, point: int) -> bool:
        """Tell whether the march has recorded a point."""
        return point in self._recorded

    def history(self, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Replay some points, with the strain correction that the march recorded."""
        self._watched = np.union1d(self._watched, points)
        if any(self.comm.allgather(not np.isin(points, self._recorded).all())):
            self._march = None
        with self.timed("correction"):
            self._reach(len(self.load) - 1)
        rows = np.searchsorted(self._recorded, points)
        increments = ((position, strains[rows]) for position, strains in self._strains)
        return replay(
            self.points.at(points), self.route, increments, positions, self._long_increments
        )

    def statistics(self) -> dict[str, Any]:
        """Count the linear solves beyond the elastic one."""
        return {
            "linear_solves": self.full.solves,
            "linear_iterations": self.full.iterations,
            "increments": len(self._strains),
        }


class ReferenceResponse(IncrementalResponse):
    """Incremental elasto-plastic finite elements."""

    def _start(self, virgin: PlasticState) -> IncrementalSolver:
        return IncrementalSolver(
            self.full, self.full.size, virgin, self.route, self.stepping.tolerance
        )
