"""A `Response` that marches through the history, and keeps only the steps asked for."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.progress import Progress
from fenicsplas.errors import CollapseError
from fenicsplas.fem import kinematics
from fenicsplas.fem.plastic.full_space import FullSpace
from fenicsplas.fem.plastic.march import March, Stepping
from fenicsplas.fem.plastic.newton import Iterate
from fenicsplas.fem.plastic.replay import StrainPath
from fenicsplas.fem.point_set import PointSet
from fenicsplas.fem.stiffness import Stiffness
from fenicsplas.loading.load import VIRGIN, Load
from fenicsplas.materials.plastic_state import Frozen, PlasticState
from fenicsplas.results.response import ElasticPoints, Response, Snapshot

# The histories of a rank's most loaded points cost no second pass: so many strains in all.
_RECORDED, _FEWEST, _MOST = 500_000, 50, 3000


class IncrementalResponse(Response):
    """What the global methods share. Every method is collective.

    It keeps the steps in `keep`, and the ends of the last period and of one other. Asking for
    any other step that the march has passed starts the march again.
    """

    def __init__(
        self,
        stiffness: Stiffness,
        surface: PointSet,
        points: ElasticPoints,
        load: Load,
        stepping: Stepping,
        keep: Ints,
        progress: Progress,
    ) -> None:
        super().__init__(points, load)
        self.full, self.comm = FullSpace(stiffness, surface, points), stiffness.comm
        self.stepping, self.progress = stepping, progress
        self._keep = self._wanted = np.union1d(keep, load.period())
        self._totals: dict[tuple[int, int], dict[str, Floats]] = {}
        self._kept: dict[int, Snapshot] = {}
        self._recent: _Reached | None = None
        self._march: March | None = None
        self._collapse: tuple[int, CollapseError] | None = None
        overload = self.elastic_von_mises / self.materials.constant("sigma_y")
        increments = stepping.substeps * (len(load.turning_points) + 1)
        watched = int(np.clip(_RECORDED / increments, _FEWEST, _MOST))
        self._path = StrainPath(np.sort(np.argsort(overload)[-watched:]), load)
        self._watched = self._path.points

    @abstractmethod
    def _start(self) -> March:
        """Begin a pass through the history."""

    def _virgin(self, cycles: float | None = None) -> PlasticState:
        return PlasticState(self.elastic_stress, self.materials, self.points.directions, cycles)

    def snapshots(
        self, steps: Ints, cycle: int | None = None, probed: Ints | None = None
    ) -> Iterator[Snapshot]:
        """Yield some steps, given sorted and without repeats, holding few of them at a time."""
        if cycle is not None:
            self._wanted = np.union1d(self._keep, self.load.period(cycle))
            self._kept = {step: kept for step, kept in self._kept.items() if step in self._wanted}
        if probed is not None:
            self._watched = np.union1d(self._watched, probed)
        for step in steps.tolist():
            recent = self._recent if self._recent and self._recent.step == step else None
            with self.timed("correction"):
                snapshot = self._kept.get(step) or recent or self._reach(step)
            yield snapshot

    def _reach(self, step: int) -> "_Reached":
        if self._collapse is not None and step >= self._collapse[0]:
            raise self._collapse[1]
        if self._march is None or self._march.has_passed(step):
            self._march, self._path = self._start(), StrainPath(self._watched, self.load)
            self._recent = None
        march = self._march
        previous = VIRGIN if self._recent is None else self._recent.step
        first, last = np.searchsorted(self._wanted, [previous + 1, step])
        on_the_way = [s for s in self._wanted[first:last].tolist() if s not in self._kept]
        try:
            for stop in [*on_the_way, step]:
                for branch, f, iterate in march.advance_to(stop):
                    self._path.add(branch, f, march.space.strain(iterate.x, self._path.points))
                    self.progress.show(self._path.position() / len(self.load))
                f = float(self.load.values[stop])
                self._recent = reached = self._freeze(march, stop, f, march.within(f))
                if stop < step or step in self._wanted[last : last + 1]:
                    self._kept[stop] = reached
        except BaseException as error:
            self._march = None
            self.progress.close()
            if isinstance(error, CollapseError):
                self._collapse, self.last_converged = (stop, error), self._before_collapse(march)
            raise
        if step == len(self.load) - 1:
            self.progress.close()
            self._finished(march)
        return reached

    def _finished(self, march: March) -> None:
        """Look at the end of the history."""

    def _freeze(self, march: March, step: int, f: float, iterate: Iterate) -> "_Reached":
        state, w = march.frozen(f, iterate), march.space.displacement(iterate.x)
        return _Reached(self.full, step, f, state, w)

    def _before_collapse(self, march: March) -> Snapshot:
        f, iterate = march.committed()
        position = self._path.position()
        reached = self._freeze(march, int(position), f, iterate)
        reached.position = position
        return reached

    def over_period(self, cycle: int | None) -> dict[str, Floats]:
        """Return each of `TOTALS` over a cycle, counted as in `Load.period`."""
        period = self.load.period(cycle)
        if period not in self._totals:
            ends: Any = self.snapshots(np.setdiff1d(period, VIRGIN), cycle)
            *before, after = (snapshot.state.totals() for snapshot in ends)
            totals = {name: after[name] - (before[0][name] if before else 0) for name in after}
            self._totals = {period: totals}
        return self._totals[period]

    def history(self, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Replay some points, with their strain correction linear between the increments."""
        self._watched = np.union1d(self._watched, points)
        if any(self.comm.allgather(not np.isin(points, self._path.points).all())):
            self._march = None
        with self.timed("correction"):
            self._reach(len(self.load) - 1)
        return self._path.replay(self.points, points, positions)

    def statistics(self) -> dict[str, Any]:
        """Count the linear solves beyond the elastic one."""
        return {
            "linear_solves": self.full.solves,
            "linear_iterations": self.full.iterations,
            "increments": len(self._path),
        }


class ReferenceResponse(IncrementalResponse):
    """Incremental elasto-plastic finite elements."""

    def _start(self) -> March:
        return March(self.full, self.full.size, self._virgin(), self.load, self.stepping)


class _Reached(Snapshot):
    correction: Floats

    def __init__(self, space: FullSpace, step: int, f: float, state: Frozen, w: Floats) -> None:
        self.step, self.position, self.load_factor = step, step, f
        self.state, self.correction, self._space = state, w, space

    def __getitem__(self, name: str) -> Floats:
        space, w = self._space, self.correction
        return self.state.field(
            name, self.load_factor, lambda: kinematics.strain(space.kinematics, w, space.all_points)
        )
