"""Miner's sum over the loops of the load's last period, and the criteria built on it."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_max
from fenicsplas._core.progress import Progress
from fenicsplas.errors import InputError, warn
from fenicsplas.fatigue.averaging import ball_average
from fenicsplas.fatigue.critical_plane import swt
from fenicsplas.fatigue.curve import Curve, curve_of
from fenicsplas.fatigue.rainflow import loops_of
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.loading.load import Load
from fenicsplas.results.cloud import Cloud
from fenicsplas.results.response import Response

type Ends = tuple[dict[str, Floats], dict[str, Floats]]


@dataclass(frozen=True, eq=False)
class Life[Field]:
    """Lives in repeats of the load's period or block.

    Attributes:
        life: At each point. Points that take no damage have the `runout`.
        life_averaged: From the damage parameter's average within the `critical_distance`, or
            None if that is not set.
        characteristic_life: Of the whole part by the weakest link, at which 63 % have failed;
            or None without the Weibull constants.
        settings: The model.
    """

    life: Field
    life_averaged: Field | None
    characteristic_life: float | None
    settings: Fatigue

    def failure_probability(self, repeats: float) -> float:
        """Return 1 - exp(-integral of (repeats / life)^m dV / reference_volume)."""
        modulus = self.settings.weibull_modulus
        if self.characteristic_life is None or modulus is None:
            raise InputError("a probability of failure needs weibull_modulus and reference_volume.")
        if repeats <= 0:
            return 0.0
        return -math.expm1(
            -math.exp(min(modulus * math.log(repeats / self.characteristic_life), 9))
        )


def check_cyclic(load: Load) -> None:
    """Refuse a load that has no loop to count."""
    if not len(load.turning_points) or not len(loops_of(load).cycles):
        raise InputError(
            "fatigue needs a load that reverses. Give amplitude and cycles, or a block with repeat."
        )


def assess(response: Response, cloud: Cloud, settings: Fatigue, progress: Progress) -> Life[Floats]:
    """Evaluate a life model and its criteria. Collective."""
    check_cyclic(response.load)
    if cloud.weights is None and (settings.critical_distance or settings.weibull_modulus):
        raise InputError("critical_distance and weibull_modulus need a mesh, and this is a table.")
    curve = curve_of(settings, response.materials.constant("E"))
    damage = _MODELS[settings.model](response, curve, progress)
    if (
        len(response.load.cycle_ends) == 1
        and global_max(cloud.comm, response.over_period(None)["delta_p"]) > 0
    ):
        warn(
            "life comes from the first pass through the load, before its loops have settled. "
            "Set cycles, or repeat, to 2 or more."
        )

    def lives(damage: Floats) -> Floats:
        return np.minimum(1 / np.maximum(damage, 1e-300), settings.runout)

    averaged = characteristic = None
    if settings.critical_distance is not None:
        parameter = ball_average(cloud, curve.parameter(damage), settings.critical_distance)
        averaged = lives(curve.damage(parameter))
    if settings.weibull_modulus is not None and settings.reference_volume is not None:
        worst, m = global_max(cloud.comm, damage), settings.weibull_modulus
        volumes = cloud.total((damage / (worst or 1)) ** m) / settings.reference_volume
        characteristic = 1 / max(worst * volumes ** (1 / m), 1e-300)
    return Life(lives(damage), averaged, characteristic, settings)


def _loops(response: Response, names: Sequence[str], progress: Progress) -> Iterator[Ends]:
    """Yield fields at both ends of each loop. Only the ends of open loops are held."""
    loops = loops_of(response.load)
    starts, ends = np.sort([loops.first, loops.second], axis=0).tolist()
    start_of, held = dict(zip(ends, starts, strict=True)), {}
    steps = np.union1d(starts, ends)
    for snapshot, step in zip(
        response.snapshots(steps), progress.over(steps.tolist()), strict=True
    ):
        held[step] = {name: snapshot[name] for name in names}
        if step in start_of:
            yield held.pop(start_of[step]), held.pop(step)


def _by_swt(response: Response, curve: Curve, progress: Progress) -> Floats:
    damage = np.zeros(len(response.materials))
    for a, b in _loops(response, ("stress", "strain"), progress):
        damage += curve.damage(swt(a["strain"] - b["strain"], a["stress"], b["stress"]))
    return damage


def _amplitudes(a: dict[str, Floats], b: dict[str, Floats]) -> tuple[Floats, Floats]:
    """Return the von Mises amplitudes of stress and of plastic strain."""
    plastic = tensors.von_mises(a["plastic_strain"] - b["plastic_strain"]) / 3
    return tensors.von_mises(a["stress"] - b["stress"]) / 2, plastic


def _by_morrow(response: Response, curve: Curve, progress: Progress) -> Floats:
    """The mean stress is the trace of the mean tensor, which is exact in a bar."""
    damage, E = np.zeros(len(response.materials)), response.materials.constant("E")
    for a, b in _loops(response, ("stress", "plastic_strain"), progress):
        stress, plastic = _amplitudes(a, b)
        mean = 1.5 * tensors.mean(a["stress"] + b["stress"])
        lowered = curve._replace(elastic=np.maximum(curve.elastic - mean / E, 0))
        damage += lowered.damage(stress / E + plastic)
    return damage


def _by_dissipation(response: Response, curve: Curve, progress: Progress) -> Floats:
    """Loops share the period's dissipation as their stress times plastic strain amplitudes."""
    areas, powers = np.zeros((2, len(response.materials)))
    for a, b in _loops(response, ("stress", "plastic_strain"), progress):
        area = np.multiply(*_amplitudes(a, b)) / curve.plastic
        areas, powers = areas + area, powers + area ** (-1 / curve.second)
    whole = np.maximum(areas ** (-1 / curve.second), 1e-300)
    return curve.damage(response.over_period(None)["dissipation"]) * powers / whole


_MODELS = {"swt": _by_swt, "morrow": _by_morrow, "dissipation": _by_dissipation}
