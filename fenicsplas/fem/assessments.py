"""What a `PlasticCorrector` can tell beyond its fields: lives, hot spots and histories."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from dolfinx import fem

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import positive_number, whole_number
from fenicsplas._core.parallel import global_sum
from fenicsplas._core.progress import Progress
from fenicsplas.errors import InputError
from fenicsplas.fatigue.averaging import ball_average
from fenicsplas.fatigue.life import Life, assess
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.fem.quadrature import Quadrature
from fenicsplas.loading.load import Steps
from fenicsplas.post import hot_spots, probes
from fenicsplas.results.cloud import Cloud
from fenicsplas.results.response import Response
from fenicsplas.results.series import checked_steps


class Assessments:
    """The base of `PlasticCorrector`. Every method is collective, and all ranks get its result."""

    response: Response
    quadrature: Quadrature
    _visible: bool

    @property
    def cloud(self) -> Cloud:
        """The quadrature points of the owned cells, with their positions and volumes."""
        return self.quadrature.cloud

    def fatigue(self, settings: Fatigue) -> Life[fem.Function]:
        """Return the life, as Functions on the quadrature space, and the weakest-link figures."""
        if not isinstance(settings, Fatigue):
            raise InputError(f"give a fenicsplas.Fatigue, not {type(settings).__name__}.")
        found = assess(self.response, self.cloud, settings, Progress("fatigue", self._visible))
        arrays = {name: getattr(found, name) for name in ("life", "life_averaged")}
        functions = {n: self.quadrature.function(v, n) for n, v in arrays.items() if v is not None}
        return replace(found, **functions)

    def average(self, function: fem.Function, radius: float) -> fem.Function:
        """Return a scalar Function's volume average within a radius of each quadrature point."""
        values = self.quadrature.values_of(function)
        if values.ndim != 1:
            raise InputError(f"only a scalar can be averaged, and {function.name!r} is none.")
        averaged = ball_average(self.cloud, values, positive_number("radius", radius))
        return self.quadrature.function(averaged, f"{function.name}_averaged")

    def hot_spots(
        self,
        count: int = 5,
        *,
        life: fem.Function | None = None,
        separation: float | None = None,
        nominal_stress: float | None = None,
    ) -> list[hot_spots.HotSpot]:
        """Return separate critical places, the worst first.

        Args:
            count: The most to return.
            life: Ranks them. Without it `delta_p` does, and then the elastic stress.
            separation: The least distance between two; by default 4 % of the part's diagonal.
            nominal_stress: What stress concentrations refer to; by default the mean elastic von
                Mises stress of the part.
        """
        lives = None if life is None else self.quadrature.values_of(life)
        count = whole_number("count", count, 1)
        found = hot_spots.find(self.response, self.cloud, count, lives, separation, nominal_stress)
        return [spot for _, spot in found]

    def probe(self, position: Sequence[float]) -> probes.History:
        """Return the history, at every step, of the quadrature point nearest to a position."""
        return probes.history(self.response, self.cloud, probes.nearest(self.cloud, position))

    def proportional_share(self, steps: Steps = "all", limit: float = 0.15) -> Floats:
        """Return the share of points whose `xi_rel` is below a limit, at steps in rising order.

        As in the paper, all points count. The local rules give 1 by construction.
        """
        counts: list[tuple[int, int]] = []
        for snapshot in self.response.snapshots(checked_steps(self.response.load, steps)):
            xi_rel = self.response.read("xi_rel", snapshot)
            counts.append((int(np.sum(xi_rel < limit)), len(xi_rel)))
        below, points = global_sum(self.cloud.comm, counts).T
        return np.asarray(below / points)
