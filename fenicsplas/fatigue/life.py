"""From the damage at each point to lives, and to the criteria on the whole field."""

import math
from dataclasses import dataclass, field, replace
from typing import Any, cast

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.parallel import global_max, global_min
from fenicsplas.errors import InputError, warn
from fenicsplas.fatigue.damage import DamageSum, PointPath
from fenicsplas.fatigue.histories import warn_of_model, warn_of_path
from fenicsplas.fatigue.rainflow import rainflow
from fenicsplas.fatigue.settings import NEEDS_WEIBULL, Fatigue, check_fatigue
from fenicsplas.fatigue.support.averaging import ball_average
from fenicsplas.loading.history import reversals
from fenicsplas.post.points import Cloud, EvaluationPoints, Point

_SHAKEN_DOWN = 4e-4  # delta_p at the plastic strain amplitude of the technical elastic limit


@dataclass(frozen=True, eq=False)
class Life[Field]:
    """The lives of a part, as `PlasticCorrector.fatigue` returns them.

    Lives count periods of the load. A point that takes no damage has the `runout`. With a
    `criterion` and no life curve, every life is None.

    Attributes:
        shortest: The part's life: the least over the surface and the inside.
        position: The coordinates of the point with that life.
        unit: "cycles" if the period is one cycle, and else "repeats".
        life: The life at each quadrature point, as a Function.
        surface: The life at each surface point, as an array.
        critical_plane: The normal of the critical plane at `position`, if the model has one.
        non_proportionality: The width of the stress path at `position` over its length.
        load_factor: With a `design_life`, the factor on all loads that gives just that life.
        shortest_averaged: The part's life by the `critical_distance` or `taylor_length`, or None if
            neither is set.
        life_averaged: That life at each quadrature point, or None.
        surface_averaged: That life at each surface point, or None.
        characteristic_life: The life by which 63 % of parts have failed, by the weakest link; or
            None without the Weibull constants.
        least_safety_factor: With a `criterion`, the part's safety factor for an infinite life.
        safety_position: The coordinates of the point with that safety factor.
        safety_factor: The safety factor at each quadrature point, as a Function.
        surface_safety_factor: The safety factor at each surface point, as an array.
        settings: The life model.

    Example:
        >>> life = corrector.fatigue(swt)
        >>> print(f"{life.shortest:.3g} {life.unit}; inside, {life.life.x.array.min():.3g}")
        1.95e+07 cycles; inside, 2.7e+07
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
    critical_plane: list[float] | None = None
    non_proportionality: float = 0.0
    load_factor: float | None = None
    least_safety_factor: float | None = None
    safety_position: list[float] | None = None
    others: dict[str, tuple[Field, Floats]] = field(default_factory=dict, repr=False)

    @property
    def safety_factor(self) -> Field | None:
        """The safety factor at each quadrature point, or None without a `criterion`."""
        return self.others.get("safety_factor", (None, None))[0]

    @property
    def surface_safety_factor(self) -> Floats | None:
        """The safety factor at each surface point, or None without a `criterion`."""
        return self.others.get("safety_factor", (None, None))[1]

    @property
    def ranking(self) -> tuple[Field, Floats]:
        """The field that ranks hot spots, inside and on the surface: life, or safety factor."""
        return (
            (self.life, self.surface) if self.settings.has_curve else self.others["safety_factor"]
        )

    def failure_probability(self, repeats: float) -> float:
        """Return the probability that the part fails, by the weakest link.

        Args:
            repeats: The number of periods of the load.

        Returns:
            The probability of failure within that number, from 0 to 1.

        Raises:
            InputError: If the settings have no Weibull constants.

        Example:
            >>> scattered = swt.model_copy(update={"weibull_modulus": 3, "reference_volume": 1})
            >>> life = corrector.fatigue(scattered)
            >>> print(f"{life.failure_probability(life.characteristic_life):.3f}")
            0.632
        """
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
        both = (
            {"life": (self.life, self.surface)} if self.settings.has_curve else {}
        ) | self.others
        inside, surface = {n: v[0] for n, v in both.items()}, {n: v[1] for n, v in both.items()}
        if self.life_averaged is not None and self.surface_averaged is not None:
            inside["life_averaged"] = self.life_averaged
            surface["life_averaged"] = self.surface_averaged
        return inside, surface

    def summary(self) -> dict[str, Any]:
        """Return the entry `fatigue` of summary.json."""
        settings = self.settings
        found: dict[str, Any] = {"non_proportionality": self.non_proportionality}
        if settings.criterion is not None:
            found |= {"criterion": settings.criterion, "safety_factor": self.least_safety_factor}
            found |= {"safety_position": self.safety_position}
        if not settings.has_curve:
            return found
        found |= {"model": settings.model, "runout": settings.runout, "damage": 1 / self.shortest}
        found |= {"life": self.shortest, "unit": self.unit, "position": self.position}
        found |= {"critical_plane": self.critical_plane, "estimated": settings.estimated}
        if self.shortest_averaged is not None:
            found["life_averaged"] = self.shortest_averaged
        if self.characteristic_life is not None and settings.weibull_modulus is not None:
            median = self.characteristic_life * math.log(2) ** (1 / settings.weibull_modulus)
            found |= {"characteristic_life": self.characteristic_life, "median_life": median}
        if settings.design_life is not None:
            found["load_factor"] = self.load_factor
        if settings.design_life is not None and settings.weibull_modulus is not None:
            found["failure_probability"] = self.failure_probability(settings.design_life)
        return found


def check_settings(settings: Fatigue, sites: EvaluationPoints) -> None:
    """Refuse settings that need a mesh or a surface, if the points have none."""
    check_fatigue(settings)
    if sites.inside.weights is None and (settings.critical_distance or settings.weibull_modulus):
        raise InputError("critical_distance and weibull_modulus need a mesh, and this is a table.")
    if sites.surface is None and (settings.taylor_length or settings.reference_area):
        raise InputError(
            "taylor_length and reference_area need the surface, which another solver's stresses "
            "do not give. Use critical_distance and reference_volume."
        )


def total_without(summed: DamageSum, cloud: Cloud, excluded: Mask | None) -> Floats:
    """Return the damage of all points, accurate for the worst that is not excluded. Collective."""
    damage = summed.total(cloud.comm)
    if excluded is not None:
        damage = summed.sharpened(cloud.comm, damage, global_max(cloud.comm, damage[~excluded]))
    return damage


def assess(
    summed: DamageSum, sites: EvaluationPoints, excluded: Mask | None = None
) -> tuple[Life[Floats], Point]:
    """Turn a finished damage sum into lives, and find the critical point. Collective.

    Excluded points keep their own lives, but decide neither the part's life nor its warnings.
    """
    settings, cloud, load = summed.settings, sites.everywhere, summed.response.load
    damage, others, lives = total_without(summed, cloud, excluded), summed.fields(), settings.lives
    counted = np.ones(len(damage), dtype=bool) if excluded is None else ~excluded
    averaged = _averaged_damage(summed, sites, damage)
    if averaged is not None and summed.response.shortcuts:  # averages reach far safer points
        damage = summed.sharpened(cloud.comm, damage, global_max(cloud.comm, averaged[counted]))
        averaged = _averaged_damage(summed, sites, damage)
    safety = others.get("safety_factor")
    least_safe = None if safety is None else cloud.largest(-safety, counted)
    worst = cloud.largest(damage, counted) if settings.has_curve else least_safe
    if worst is None:
        raise InputError("exclude leaves no point to rank.")
    _warn_if_unsettled(summed, sites, worst)
    state = _state_at(summed, cloud, worst)
    last = load.factors[load.period()[0] + 1 :].T
    one_cycle = not (load.passes or settings.once) and all(map(_has_one_loop, last))
    life = lives(damage)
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
        None if averaged is None else global_min(cloud.comm, lives(averaged[counted])),
        smoothed[1],
        "cycles" if one_cycle else "repeats",
        state.normal,
        state.non_proportionality,
        others={name: sites.split(values) for name, values in others.items()},
    )
    if safety is not None and least_safe is not None:
        least = cloud.value_at(least_safe, safety)
        found = replace(found, least_safety_factor=least, safety_position=least_safe.position)
        flow = cloud.value_at(least_safe, summed.response.over_period(None)["delta_p"])
        if least >= 1 and flow > _SHAKEN_DOWN:
            warn(
                f"the safety factor needs shakedown, and its point still flows by {flow:.2g} in "
                "the last period. Give more cycles; if the flow stays, the life is finite."
            )
    if state.stress is not None:
        warn_of_path(settings, state.stress)
    if not settings.has_curve:
        return replace(found, **dict.fromkeys(("life", "surface", "shortest"))), worst  # type: ignore[arg-type]
    _warn_of_model(summed, cloud, worst, state, counted)
    return found, worst


def _has_one_loop(values: Floats) -> bool:
    return len(reversals(values)) < 5 and len(rainflow(values, repeating=True).cycles) <= 1


def _state_at(summed: DamageSum, cloud: Cloud, point: Point) -> PointPath:
    mine = summed.state(point.row) if cloud.comm.rank == point.rank else None
    return cast("PointPath", cloud.comm.bcast(mine, root=point.rank))


def _warn_of_model(
    summed: DamageSum, cloud: Cloud, worst: Point, state: PointPath, counted: Mask
) -> None:
    """Warn of an unsuitable model at the worst point, and for swt at the most stressed one.

    swt may rank the most stressed point too low just because shear dominates there.
    """
    warn_of_model(summed.settings, state.stress_range, state.non_proportionality)
    top = cloud.largest(summed.response.elastic_von_mises, counted)
    if top is not None and top != worst and summed.settings.model == "swt":
        warn_of_model(summed.settings, _state_at(summed, cloud, top).stress_range, 0)


def _warn_if_unsettled(summed: DamageSum, sites: EvaluationPoints, worst: Point) -> None:
    response, settings, cloud = summed.response, summed.settings, sites.everywhere
    first_pass = len(response.load.cycle_ends) == 1 and not settings.once
    if first_pass and global_max(cloud.comm, response.may_yield()) > 0:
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


def _averaged_damage(summed: DamageSum, sites: EvaluationPoints, damage: Floats) -> Floats | None:
    """Return the damage by the critical distance, or None if no distance is set."""
    settings, curve = summed.settings, summed.curve
    if settings.critical_distance is None and settings.taylor_length is None:
        return None
    parameter = curve.parameter(damage)
    if settings.critical_distance is not None:
        inside, centres = sites.split(parameter)[0], sites.everywhere.positions
        means = ball_average(sites.inside, inside, settings.critical_distance, centres)
        return curve.damage(np.where(np.isnan(means), parameter, means))
    from fenicsplas.fatigue.support.taylor import supported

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


def _characteristic_life(
    settings: Fatigue, sites: EvaluationPoints, damage: Floats
) -> float | None:
    """Return the weakest-link life at 63 % failure, from the volume and the free surface."""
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
