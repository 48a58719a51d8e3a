"""From the damage at each point to lives, and to the criteria on the whole field."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_max, global_min
from fenicsplas.errors import InputError, warn
from fenicsplas.fatigue.averaging import ball_average
from fenicsplas.fatigue.damage import DamageSum
from fenicsplas.fatigue.settings import NEEDS_WEIBULL, Fatigue
from fenicsplas.results.cloud import Point, Sites


@dataclass(frozen=True, eq=False)
class Life[Field]:
    """Lives, counted in periods of the load. Points that take no damage have the `runout`.

    Attributes:
        life: At each quadrature point.
        life_averaged: The same by the `critical_distance` or `taylor_length`, or None if neither
            is set.
        characteristic_life: Of the whole part by the weakest link, at which 63 % have failed;
            or None without the Weibull constants.
        settings: The model.
        shortest: The part's life: the least over the surface and the inside.
        position: Where that is.
        surface: The life at each surface point.
        shortest_averaged: The part's life by the critical distance, or None.
        surface_averaged: That life at each surface point, or None.
        unit: "cycles" if the period is one cycle, and else "repeats".
    """

    life: Field
    life_averaged: Field | None
    characteristic_life: float | None
    settings: Fatigue
    shortest: float
    position: list[float] | None
    surface: Floats
    shortest_averaged: float | None
    surface_averaged: Floats | None
    unit: str

    def failure_probability(self, repeats: float) -> float:
        """Return the weakest-link probability that the part fails within so many periods."""
        modulus = self.settings.weibull_modulus
        if self.characteristic_life is None or modulus is None:
            raise InputError(NEEDS_WEIBULL)
        if repeats <= 0:
            return 0.0
        return -math.expm1(
            -math.exp(min(modulus * math.log(repeats / self.characteristic_life), 9))
        )

    def fields(self) -> tuple[dict[str, Field], dict[str, Floats]]:
        """Return the fields inside and on the surface, by the names that they are written as."""
        inside, surface = {"life": self.life}, {"life": self.surface}
        if self.life_averaged is not None and self.surface_averaged is not None:
            inside["life_averaged"] = self.life_averaged
            surface["life_averaged"] = self.surface_averaged
        return inside, surface

    def summary(self) -> dict[str, Any]:
        """Return the entry `fatigue` of summary.json."""
        settings = self.settings
        found: dict[str, Any] = {"model": settings.model, "runout": settings.runout}
        found |= {"life": self.shortest, "unit": self.unit, "position": self.position}
        if self.shortest_averaged is not None:
            found["life_averaged"] = self.shortest_averaged
        if self.characteristic_life is not None and settings.weibull_modulus is not None:
            median = self.characteristic_life * math.log(2) ** (1 / settings.weibull_modulus)
            found |= {"characteristic_life": self.characteristic_life, "median_life": median}
        if settings.design_life is not None:
            found["failure_probability"] = self.failure_probability(settings.design_life)
        return found


def check_settings(settings: Fatigue, sites: Sites) -> None:
    """Refuse settings that cannot be evaluated on some points."""
    if not isinstance(settings, Fatigue):
        raise InputError(f"give a fenicsplas.Fatigue, not {type(settings).__name__}.")
    if sites.inside.weights is None and (settings.critical_distance or settings.weibull_modulus):
        raise InputError("critical_distance and weibull_modulus need a mesh, and this is a table.")
    if sites.surface is None and (settings.taylor_length or settings.reference_area):
        raise InputError(
            "taylor_length and reference_area need the surface, which another solver's stresses "
            "do not give. Use critical_distance and reference_volume."
        )


def assess(summed: DamageSum, sites: Sites) -> tuple[Life[Floats], Point]:
    """Turn a finished damage sum into lives, and find the critical point. Collective."""
    settings, cloud, damage = summed.settings, sites.everywhere, summed.total()
    worst = cloud.largest(damage)
    assert worst is not None
    _warn_if_unsettled(summed, sites, worst)

    def lives(damage: Floats) -> Floats:
        return np.minimum(1 / np.maximum(damage, 1e-300), settings.runout)

    life, averaged = lives(damage), _averaged_damage(summed, sites, damage)
    inside, surface = sites.split(life)
    smoothed = (None, None) if averaged is None else sites.split(lives(averaged))
    found = Life(
        inside,
        smoothed[0],
        _characteristic_life(settings, sites, damage),
        settings,
        cloud.value_at(worst, life),
        worst.position,
        surface,
        None if averaged is None else global_min(cloud.comm, lives(averaged)),
        smoothed[1],
        "cycles" if len(summed.steps) == 2 else "repeats",
    )
    return found, worst


def _warn_if_unsettled(summed: DamageSum, sites: Sites, worst: Point) -> None:
    response, settings, cloud = summed.response, summed.settings, sites.everywhere
    if len(response.load.cycle_ends) == 1 and global_max(cloud.comm, response.may_yield()) > 0:
        warn(
            "life comes from the first pass through the load, before its loops have settled. "
            "Set cycles, or repeat, to 2 or more."
        )
    if settings.model == "dissipation" and settings.energy is None:
        totals = response.over_period(None)
        lost, area = (cloud.value_at(worst, totals[n]) for n in ("dissipation", "plastic_work"))
        if area > 1.05 * lost and len(response.load.cycle_ends) > 1:
            warn(
                f"w_f and d are taken to be for the intrinsic dissipation, {lost / area:.0%} of "
                "the loop's area at the hot spot. Constants from measured loops need energy = "
                '"loop_area", or the life is too long. energy = "intrinsic" confirms this choice.'
            )


def _averaged_damage(summed: DamageSum, sites: Sites, damage: Floats) -> Floats | None:
    """Apply the critical distance, if one is set."""
    settings, curve = summed.settings, summed.curve
    if settings.critical_distance is None and settings.taylor_length is None:
        return None
    parameter = curve.parameter(damage)
    if settings.critical_distance is not None:
        inside, centres = sites.split(parameter)[0], sites.everywhere.positions
        means = ball_average(sites.inside, inside, settings.critical_distance, centres)
        return curve.damage(np.where(np.isnan(means), parameter, means))
    from fenicsplas.fatigue.taylor import supported

    assert settings.taylor_length is not None
    points = summed.response.points
    E, power = points.materials.constant("E"), 2 if settings.model == "swt" else 1
    size = (E * parameter) ** (1 / power)
    # The model's own equivalent stress is below the principal one where the stress is triaxial.
    low, high = tensors.extreme_principals(points.stress)
    largest, equivalent = np.where(high > -low, high, low), points.von_mises
    if settings.model == "swt":
        lateral = points.materials.constant("nu") * (3 * tensors.mean(points.stress) - largest)
        equivalent = np.sqrt(np.maximum(largest * (largest - lateral), 0))
    raised = size * np.clip(np.abs(largest) / np.maximum(equivalent, 1e-300), 1, 5)
    size = supported(sites, size, raised, settings.taylor_length, settings.taylor_method)
    return curve.damage(size**power / E)


def _characteristic_life(settings: Fatigue, sites: Sites, damage: Floats) -> float | None:
    """Add up the hazards of the volume and of the surface that is not held."""
    if settings.weibull_modulus is None:
        return None
    worst, m = global_max(sites.inside.comm, damage), settings.weibull_modulus
    inside, outside = sites.split((damage / (worst or 1)) ** m)
    links = 0.0
    if settings.reference_volume is not None:
        links += sites.inside.total(inside) / settings.reference_volume
    if settings.reference_area is not None and sites.surface is not None:
        links += sites.surface.total(outside * sites.surface.free) / settings.reference_area
    return 1 / max(worst * (settings.symmetry_factor * links) ** (1 / m), 1e-300)
