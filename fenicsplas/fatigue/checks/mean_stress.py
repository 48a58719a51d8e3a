"""Tell whether a mean stress is relaxing, which makes the life depend on the cycles given."""

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.parallel import global_sum
from fenicsplas.errors import warn
from fenicsplas.loading.channels import peaks_of
from fenicsplas.loading.history import LoadPath
from fenicsplas.methods.response import Response, Snapshot
from fenicsplas.post.points import Cloud, Point

_NOTABLE = 0.05  # a smaller mean stress, over the stress amplitude, is ignored


class MeanStress:
    """A `Listener` that records the largest loop at the start of the history and at its end.

    Attributes:
        steps: The ends of those two loops. Empty if no mean stress can relax, and if the
            response has a sampler, since then only the critical point is followed, afterwards.
    """

    def __init__(self, response: Response) -> None:
        self._response, self._stress = response, dict[int, Floats]()
        may_relax = any(law.relaxes_mean_stress for law in response.materials.laws)
        self._ends = _extremes(response.load) if may_relax else np.empty(0, int)
        self.steps = np.empty(0, int) if response.has_sampler else np.unique(self._ends)

    def take(self, snapshot: Snapshot) -> None:
        """Keep the stress projected on the elastic deviator; in a bar, the axial stress."""
        self._stress[snapshot.step] = self._along(snapshot["stress"], slice(None))

    def _along(self, stress: Floats, rows: Ints | slice) -> Floats:
        points = self._response.points
        along = 1.5 * tensors.contract(stress, tensors.deviator(points.stress[rows]))
        return along / np.maximum(points.von_mises[rows], 1e-300)

    def _at(self, cloud: Cloud, point: Point) -> list[float]:
        if not self._response.has_sampler:
            return [cloud.value_at(point, self._stress[step]) for step in self._ends]
        rows = np.array([point.row] if cloud.comm.rank == point.rank else [], dtype=int)
        steps, order = np.unique(self._ends, return_inverse=True)
        stress = self._response.history(rows, steps.astype(float))["stress"]
        return list(global_sum(cloud.comm, self._along(stress, rows).sum(axis=1))[order])

    def warn_if_relaxing(self, cloud: Cloud, point: Point, life: float) -> None:
        """Warn if the mean at a point has moved notably, or would within its life. Collective."""
        if not len(self._ends):
            return
        a, b, c, d = self._at(cloud, point)
        early, late, amplitude = (a + b) / 2, (c + d) / 2, abs(c - d) / 2
        lost = (early - late) * np.sign(early)
        periods = len(self._response.load.cycle_ends)
        flows = cloud.value_at(point, self._response.over_period(None)["delta_p"]) > 0
        to_come = life / periods if flows and lost > 1e-4 * amplitude else 0
        if min(abs(early), lost * (1 + to_come)) > _NOTABLE * amplitude:
            state = "is still relaxing" if abs(late) > _NOTABLE * amplitude else "has relaxed"
            warn(
                f"the mean stress at the critical point {state} in the counted period: from "
                f"{early:.4g} to {late:.4g} in {periods} periods. Chaboche hardening drives it to "
                "zero, so the life depends on the number of cycles or repeats, and may be too "
                'long. Handbook K and n, or hardening = "masing", keep the mean stress.'
            )


def _extremes(load: LoadPath) -> Ints:
    """Return the steps of the first two extremes from the full load on, and of the last two."""
    start, end = load.period()
    values = load.factors[:, np.argmax(np.ptp(load.factors[start + 1 :], axis=0) / peaks_of(load))]
    last = values[start + 1 : end + 1]
    has_a_mean = bool(load.names) or abs(last.max() + last.min()) > 1e-9 * load.peak
    if len(load.cycle_ends) < 2 or not has_a_mean:
        return np.empty(0, int)
    within = np.array([last.argmax(), last.argmin()]) - len(last) + 1
    steps = np.sort(np.add.outer(load.cycle_ends, within).ravel())
    first = int(np.argmax(np.abs(values[steps[:2]])))
    return np.append(steps[first : first + 2], steps[-2:])
