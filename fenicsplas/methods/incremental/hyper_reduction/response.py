"""The equilibrated method under a long history.

The modes come from the extremes of the history alone. Their amplitudes at all increments then come
from a few hundred weighted points, and every other point follows without acting back. The history
is cut into stages. After each, the full residual is checked, and a mode is added if it is large.

A "node" here is an index into the increments of a `FilteredHistory`, not a node of the mesh.
"""

import itertools
from functools import cached_property
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Singles
from fenicsplas._core.parallel import from_root, global_sum, raise_on_all_ranks
from fenicsplas._core.progress import Progress
from fenicsplas.errors import CollapseError
from fenicsplas.fem.point_set import PointSet
from fenicsplas.fem.solvers.stiffness import Stiffness
from fenicsplas.loading.history import LoadPath
from fenicsplas.materials.state import Frozen, PlasticPoints
from fenicsplas.methods.incremental.equilibrated import warn_of_imbalance
from fenicsplas.methods.incremental.error_control import MODE_RTOL, imbalance
from fenicsplas.methods.incremental.full_order import FullSpace
from fenicsplas.methods.incremental.hyper_reduction import solver
from fenicsplas.methods.incremental.hyper_reduction.cubature import Training, weighted_points
from fenicsplas.methods.incremental.hyper_reduction.training import Trained, train
from fenicsplas.methods.incremental.response import Stepping, reached_with
from fenicsplas.methods.long_history import LongResponse
from fenicsplas.methods.marching import Reached
from fenicsplas.methods.material_points import MaterialPoints, State
from fenicsplas.methods.response import ElasticPoints

_STAGES, _MORE_PER_CHANNEL, _MOST_STAGES = 8, 4, 24  # later ones are longer, as drift slows
_REPEAT_FROM = 4  # times max_imbalance: a stage that ends so far out of balance is marched again
_TRIES, _MOST_MODES = 6, 150
_RECALIBRATE = 1.25  # the weighted points are drawn again once the modes grow by this factor
_WARN_ABOVE = 0.1  # the imbalance above which a run warns; it is measured at the largest loads


class LongEquilibratedResponse(LongResponse):
    """`equilibrated` with hyper-reduction. Every method but `sampler` is collective."""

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
        super().__init__(points, load, stepping.substeps, keep)
        self.full, self.comm = FullSpace(stiffness, surface, points), stiffness.comm
        self.stepping, self.progress, self._surface = stepping, progress, surface
        self.passive, self._ends = MaterialPoints(points), self._stages()
        # The node and the state at the end (front) and the start (back) of the last accepted stage.
        self._front = self._back = 0, self.passive.virgin(len(self.materials))
        self._yielded = self.passive.yielded(*self._front[1])
        self._imbalances, self._weighted = list[float](), (np.empty(0, int), np.empty(0))
        self._weighted_count, self._chosen_for, self._more = 0, 0, 1

    def under(self, load: LoadPath) -> "LongEquilibratedResponse":
        """Return the same method on the same points, under a multiple of its load."""
        problem = self.full.stiffness, self._surface, self.points
        return type(self)(*problem, load, self.stepping, np.empty(0, int), Progress("", False))

    def _stages(self) -> list[int]:
        """Return the stages' end nodes in falling order. The last period's bounds are included."""
        last = len(self.track) - 1
        count = min(_STAGES + _MORE_PER_CHANNEL * (self.track.white.shape[1] - 1), _MOST_STAGES)
        bounds = np.ceil(last * np.linspace(0, 1, count) ** 2).astype(int)
        ends = {self._largest_load((a + b) // 2, b) for a, b in itertools.pairwise(bounds)}
        period = self.track.nodes_at(np.array(self.load.period())).astype(int)
        return sorted({*ends, *period.tolist(), last} - {0}, reverse=True)

    def _largest_load(self, first: int, last: int) -> int:
        """Return the node at which a residual is likely to be largest."""
        white = self.track.white[first : last + 1]
        return int(first + np.argmax(np.linalg.norm(white - white.mean(axis=0), axis=1)))

    @cached_property
    def _trained(self) -> Trained:
        trained = train(self.full, self.points, self.load, self.stepping, self.progress)
        self.drive = self.track.factors.astype(np.float32)
        self._choose_points(trained)
        return trained

    def _choose_points(self, trained: Trained) -> None:
        self.strains, rows = trained.space.strains, trained.yielded
        self._chosen_for = len(self.strains)
        keys = self.full.body.quadrature.keys[rows]
        training = Training(rows, self.full.weights[rows], keys, trained.drive)
        self._weighted = weighted_points(
            self.comm, self.passive, self.strains, training, self._more
        )
        self._weighted_count = int(global_sum(self.comm, len(self._weighted[0])))

    def _moved(self) -> Floats:
        return self._trained.moved

    def _advance(self, step: int) -> Reached:
        node = float(self.track.nodes_at(np.array(step)))
        while self._front[0] < max(node, 1):
            self._next_stage()
        if node == self._front[0]:
            return self._freeze(step, node, self._yielded)
        for start, state in (self._back, self._front):
            if self._done < start <= node:
                self._state, self._done = self.passive.copy(state), start
        return super()._advance(step)

    def _commit(self, state: State, start: int, end: int) -> None:
        with raise_on_all_ranks(self.comm):
            super()._commit(state, start, end)

    def _beside(self, node: float, state: State) -> PlasticPoints:
        with raise_on_all_ranks(self.comm):
            return super()._beside(node, state)

    def _next_stage(self) -> None:
        """Solve the next stage, update all points, and add modes if the residual is too large."""
        trained, self._back = self._trained, self._front
        start, tolerance = self._front[0], self.stepping.max_imbalance
        for attempt in range(1, _TRIES + 1):
            end, state = self._ends[-1], self.passive.copy(self._front[1])
            # Too few weighted points can form a mechanism that the whole part does not have.
            while stuck := self._march(start, end):
                if not self._add_points():
                    raise self._stuck(stuck)
            self._commit(state, start, end)
            yielded = self._beside(end, state)
            measured = self.materials, *self._inside(yielded), self._amplitudes(end), trained.scale
            forces, _, size = imbalance(trained.space, *measured)
            again = size > _REPEAT_FROM * tolerance and attempt < _TRIES
            work = trained.space.forces(*self._inside(yielded), len(trained.space))
            missed = np.linalg.norm(work - self._amplitudes(end)) / trained.scale
            if again and missed > _REPEAT_FROM * tolerance and self._add_points():
                continue
            wanted = again or (size > tolerance and len(self._ends) > 1)
            if not (wanted and self._add_mode(forces) and again):
                break
            if attempt % 2 == 0 and end - start > 20:
                self._ends.append(self._largest_load((3 * start + end) // 4, (start + end) // 2))
        self._front, self._yielded = (self._ends.pop(), state), yielded
        self._imbalances.append(float(size))
        self.progress.show(0.3 + 0.7 * end / len(self.track))
        if not self._ends:
            self.progress.close()
            warn_of_imbalance(self._typical_imbalance, _WARN_ABOVE)

    def _inside(self, yielded: PlasticPoints) -> tuple[Ints, Floats]:
        count = np.searchsorted(yielded.points, self.full.inside.stop)
        return yielded.points[:count], yielded.relaxation[:count]

    def _add_points(self) -> bool:
        before, self._more = self._weighted_count, 4 * self._more
        self._choose_points(self._trained)
        return self._weighted_count > before

    def _add_mode(self, forces: Floats) -> bool:
        full, space = self.full, self._trained.space
        if len(space) >= _MOST_MODES or not space.add(full.stiffness.solve(forces, MODE_RTOL)):
            return False
        full.solves, full.iterations = full.solves + 1, full.iterations + full.stiffness.iterations
        if len(space) >= _RECALIBRATE * self._chosen_for:
            self._choose_points(self._trained)
        return True

    def _march(self, start: int, end: int) -> int:
        """Find the amplitudes between two nodes. Return the first node that fails, or else 0."""
        space, channels = self._trained.space, self.track.factors.shape[1]
        if (missing := channels + len(space) - self.drive.shape[1]) > 0:
            self.drive = np.pad(self.drive, ((0, 0), (0, missing + 4)))
        given = self.passive, self.strains, *self._weighted, self._front[1][0]
        points, stage = solver.gathered(self.comm, *given), self.drive[start : end + 1]
        forces = space.forces(*self._inside(self._yielded), len(space))

        def march() -> tuple[Singles, int]:
            course = stage, channels, forces, 1e-4 * self._trained.scale
            row = 0 if points is None else solver.march(self.passive.laws, points, *course)
            return stage, row and start + row

        stage[:], stuck = from_root(self.comm, march)
        return stuck

    def _stuck(self, node: int) -> CollapseError:
        converged = self.track.factors[node - 1]
        return CollapseError(
            f"no equilibrium was found after the load factors {converged.round(5).tolist()}, at "
            f"{node / len(self.track):.0%} of the history. The load may be beyond collapse. With "
            "shortcuts = false the last converged state is written.",
            self.load.named(converged),
        )

    @property
    def _typical_imbalance(self) -> float:
        """The mean imbalance of the later half of the stages."""
        return float(np.mean(self._imbalances[len(self._imbalances) // 2 :] or [0]))

    def _amplitudes(self, node: float) -> Floats:
        channels, (row, share) = self.track.factors.shape[1], divmod(node, 1)
        around = self.drive[int(row) : int(row) + 2, channels : channels + len(self.strains)]
        return np.asarray(around[0] + share * (around[-1] - around[0]), np.float64)

    def _freeze(self, step: int, node: float, yielded: PlasticPoints) -> Reached:
        points, w = self.points, self._trained.space.displacement(self._amplitudes(node))
        state = Frozen(points.basis, self.materials, points.directions, yielded)
        return reached_with(self.full, w, step, self.load.factors_at(step), state)

    def history(self, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Return each of `STATE` for a few points, with a first axis of positions."""
        self.over_period(None)  # marches to the end of the history
        with raise_on_all_ranks(self.comm):
            return super().history(points, positions)

    def statistics(self) -> dict[str, Any]:
        """Count the solves, the modes and the weighted points, and give the imbalance."""
        return {
            "linear_solves": self.full.solves,
            "linear_iterations": self.full.iterations,
            "increments": self._front[0],
            "modes": len(self.strains),
            "imbalance": self._typical_imbalance,
            "weighted_points": self._weighted_count,
        }
