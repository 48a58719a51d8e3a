"""Miner's sum over the loops of the load's last period, for each life model."""

from abc import ABC, abstractmethod

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError
from fenicsplas.fatigue.critical_plane import swt
from fenicsplas.fatigue.curve import curve_of
from fenicsplas.fatigue.rainflow import loops_of
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.loading.path import LoadPath
from fenicsplas.results.response import Response, Snapshot

type LoopEnd = dict[str, Floats]
"""The stress and the strain at one end of a loop."""


def check_cyclic(load: LoadPath) -> None:
    """Refuse a load that has no loop to count."""
    if not len(load.turning_points) or not len(loops_of(load).cycles):
        raise InputError(
            "fatigue needs a load that reverses. Give amplitude and cycles, or a block with repeat."
        )


class DamageSum(ABC):
    """A `Listener` that adds up damage. It holds the ends of open loops only. Rank-local.

    Attributes:
        steps: The ends of all loops.
        curve: The model's life curve.
    """

    def __init__(self, response: Response, settings: Fatigue) -> None:
        check_cyclic(response.load)
        self.response, self.settings = response, settings
        self.curve = curve_of(settings, response.materials.constant("E"))
        loops = loops_of(response.load)
        starts, ends = np.sort([loops.first, loops.second], axis=0)
        self.steps = np.union1d(starts, ends)
        self._start_of = dict(zip(ends.tolist(), starts.tolist(), strict=True))
        self._open: dict[int, LoopEnd] = {}
        self._sum = np.zeros(len(response.materials))

    def take(self, snapshot: Snapshot) -> None:
        """Open a loop, or close one and add its damage."""
        with self.response.timed("fatigue"):
            end = {name: snapshot[f"fatigue_{name}"] for name in ("stress", "strain")}
            if snapshot.step in self._start_of:
                self._add(self._open.pop(self._start_of[snapshot.step]), end)
            else:
                self._open[snapshot.step] = end

    @abstractmethod
    def _add(self, a: LoopEnd, b: LoopEnd) -> None:
        """Add one loop."""

    def _amplitudes(self, a: LoopEnd, b: LoopEnd) -> tuple[Floats, Floats]:
        """Return the von Mises amplitudes of stress and of plastic strain."""
        stress = a["stress"] - b["stress"]
        plastic = a["strain"] - b["strain"] - self.response.materials.strain(stress)
        return tensors.von_mises(stress) / 2, tensors.von_mises(plastic) / 3

    def total(self) -> Floats:
        """Return the damage of one period, after the last step."""
        return self._sum


class _SmithWatsonTopper(DamageSum):
    def _add(self, a: LoopEnd, b: LoopEnd) -> None:
        strain_range = a["strain"] - b["strain"]
        self._sum += self.curve.damage(swt(strain_range, a["stress"], b["stress"]))


class _Morrow(DamageSum):
    """The mean stress is the trace of the mean tensor, which is exact in a bar."""

    def _add(self, a: LoopEnd, b: LoopEnd) -> None:
        (stress, plastic), E = self._amplitudes(a, b), self.response.materials.constant("E")
        mean = 1.5 * tensors.mean(a["stress"] + b["stress"])
        lowered = self.curve._replace(elastic=np.maximum(self.curve.elastic - mean / E, 0))
        self._sum += lowered.damage(stress / E + plastic)


class _Dissipation(DamageSum):
    """Loops share the period's energy as their stress times plastic strain amplitudes."""

    def __init__(self, response: Response, settings: Fatigue) -> None:
        super().__init__(response, settings)
        self._areas = np.zeros_like(self._sum)

    def _add(self, a: LoopEnd, b: LoopEnd) -> None:
        area = np.multiply(*self._amplitudes(a, b)) / self.curve.plastic
        self._areas += area
        self._sum += area ** (-1 / self.curve.second)

    def total(self) -> Floats:
        as_one_loop = np.maximum(self._areas ** (-1 / self.curve.second), 1e-300)
        name = "plastic_work" if self.settings.energy == "loop_area" else "dissipation"
        energy = self.response.over_period(None)[name]
        return self.curve.damage(energy) * self._sum / as_one_loop


_MODELS: dict[str, type[DamageSum]] = {
    "swt": _SmithWatsonTopper,
    "morrow": _Morrow,
    "dissipation": _Dissipation,
}


def damage_sum(response: Response, settings: Fatigue) -> DamageSum:
    """Start the sum of the model that the settings name."""
    return _MODELS[settings.model](response, settings)
