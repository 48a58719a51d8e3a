"""From the damage at each point to lives, and to the criteria on the whole field."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_max
from fenicsplas.errors import InputError, warn
from fenicsplas.fatigue.averaging import ball_average
from fenicsplas.fatigue.damage import DamageSum
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.results.cloud import Cloud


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

    def fields(self) -> dict[str, Field]:
        """Return the fields, by the names under which they are written."""
        both = {"life": self.life, "life_averaged": self.life_averaged}
        return {name: field for name, field in both.items() if field is not None}

    def summary(self) -> dict[str, Any]:
        """Return the entry `fatigue` of summary.json."""
        settings = self.settings
        found: dict[str, Any] = {"model": settings.model, "runout": settings.runout}
        if self.characteristic_life is not None and settings.weibull_modulus is not None:
            median = self.characteristic_life * math.log(2) ** (1 / settings.weibull_modulus)
            found |= {"characteristic_life": self.characteristic_life, "median_life": median}
        if settings.design_life is not None:
            found["failure_probability"] = self.failure_probability(settings.design_life)
        return found


def check_settings(settings: Fatigue, cloud: Cloud) -> None:
    """Refuse settings that cannot be evaluated on some points."""
    if not isinstance(settings, Fatigue):
        raise InputError(f"give a fenicsplas.Fatigue, not {type(settings).__name__}.")
    if cloud.weights is None and (settings.critical_distance or settings.weibull_modulus):
        raise InputError("critical_distance and weibull_modulus need a mesh, and this is a table.")


def assess(summed: DamageSum, cloud: Cloud) -> Life[Floats]:
    """Turn a finished damage sum into lives. Collective."""
    response, settings, curve = summed.response, summed.settings, summed.curve
    damage = summed.total()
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
