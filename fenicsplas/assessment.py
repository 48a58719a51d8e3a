"""What is asked of a method's response: fields, files, lives, hot spots and histories.

`PlasticCorrector`, `fenicsplas run` and `fenicsplas correct` all go through `Assessment`.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.checks import whole_number
from fenicsplas._core.parallel import global_sum
from fenicsplas._core.progress import Progress
from fenicsplas.errors import CollapseError, InputError
from fenicsplas.fatigue import life as lives
from fenicsplas.fatigue.damage import DamageSum, damage_sum
from fenicsplas.fatigue.life import Life
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.loading.load import Steps
from fenicsplas.post import hot_spots, probes
from fenicsplas.results import fields
from fenicsplas.results.cloud import Cloud, Point
from fenicsplas.results.response import Response, Snapshot
from fenicsplas.results.series import Series, Writer, checked_steps
from fenicsplas.results.sweep import sweep


class Written(NamedTuple):
    """What a pass over the history leaves: its last written step, and the life if one was asked."""

    last: Snapshot
    life: Life[Floats] | None


class Assessment:
    """A response at its points. Every method is collective, and all ranks get its result.

    Args:
        response: The method.
        cloud: Its points.
        visible: Whether this rank shows the progress of long work.
    """

    def __init__(self, response: Response, cloud: Cloud, visible: bool) -> None:
        self.response, self.cloud, self._visible = response, cloud, visible

    def snapshot(self, step: int) -> Snapshot:
        """Return the state at an index of the load."""
        steps = self.response.load.select(step)
        if steps.ndim:
            raise InputError(f"step must be one index of the load, not {step!r}.")
        return next(self.response.snapshots(steps[None]))

    def values(self, name: str, step: int = -1, cycle: int | None = None) -> Floats:
        """Return a field as a new array, with tensors of shape (3, 3)."""
        snapshot = self.snapshot(step) if fields.describe(name).when == "step" else None
        return np.array(self.response.read(name, snapshot, cycle))

    def life(self, settings: Fatigue) -> Life[Floats]:
        """Follow the history for a life alone."""
        damage = self._damage_sum(settings)
        sweep(self.response, [damage], Progress("fatigue", self._visible))
        return self._life(damage)

    def _damage_sum(self, settings: Fatigue) -> DamageSum:
        lives.check_settings(settings, self.cloud)
        return damage_sum(self.response, settings)

    def _life(self, damage: DamageSum) -> Life[Floats]:
        with self.response.timed("fatigue"):
            return lives.assess(damage, self.cloud)

    def write(
        self,
        open_writer: Callable[[], Writer],
        steps: Ints,
        names: Sequence[str],
        cycle: int | None,
        added: Mapping[str, Floats],
        fatigue: Fatigue | None = None,
        probed: Sequence[Point] = (),
    ) -> Written:
        """Write the result files, sum the damage and record the probes, in one pass.

        Args:
            open_writer: Starts the files.
            steps: Those to write, sorted and without repeats.
            names: The fields to write.
            cycle: The period of those that are summed over one.
            added: More fields, which every step carries.
            fatigue: The life model, if a life is to be written too.
            probed: Points whose `history` will be asked for.

        Raises:
            CollapseError: After closing the files as incomplete, with the last converged state.
        """
        response = self.response
        sums = [] if fatigue is None else [self._damage_sum(fatigue)]
        series = Series(open_writer(), response, steps, names)
        progress, rows = Progress("output", self._visible), probes.rows_of(self.cloud, probed)
        try:
            sweep(response, [series, *sums], progress, cycle, rows)
            response.over_period(cycle)
            life = self._life(sums[0]) if sums else None
        except CollapseError:
            series.stop()
            raise
        return Written(series.finish(cycle, {**added, **(life.fields() if life else {})}), life)

    def nominal_stress(self, given: float | None) -> float:
        """Return what stress concentrations refer to; by default the mean elastic stress."""
        return given or self.cloud.mean(self.response.elastic_von_mises)

    def hot_spots(
        self,
        count: int,
        life: Floats | None = None,
        separation: float | None = None,
        nominal_stress: float | None = None,
    ) -> list[tuple[Point, hot_spots.HotSpot]]:
        """Return separate critical places, the worst first."""
        count, nominal = whole_number("count", count, 1), self.nominal_stress(nominal_stress)
        return hot_spots.find(self.response, self.cloud, count, life, separation, nominal or 1.0)

    def nearest(self, position: Sequence[float]) -> Point:
        """Find the point that a probe at a position reads."""
        return probes.nearest(self.cloud, position)

    def history(self, point: Point) -> probes.History:
        """Return a point's history at every step."""
        return probes.history(self.response, self.cloud, point)

    def drawn_history(self, point: Point) -> tuple[probes.History, int]:
        """Return the last branches finely enough to draw, and the row of the last period."""
        return probes.drawn_history(self.response, self.cloud, point)

    def proportional_share(self, steps: Steps, limit: float) -> Floats:
        """Return the share of points whose `xi_rel` is below a limit, at steps in rising order."""
        counts: list[tuple[int, int]] = []
        for snapshot in self.response.snapshots(checked_steps(self.response.load, steps)):
            xi_rel = self.response.read("xi_rel", snapshot)
            counts.append((int(np.sum(xi_rel < limit)), len(xi_rel)))
        below, points = global_sum(self.cloud.comm, counts).T
        return np.asarray(below / points)
