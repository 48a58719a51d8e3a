"""A ranked list of the separate places where a part is most at risk."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.parallel import global_max
from fenicsplas.errors import InputError
from fenicsplas.methods.response import Response
from fenicsplas.post.points import Cloud, Point

COUNT = 5
SEPARATION = 0.04  # the default distance between hot spots, over the part's diagonal
# A point can be a hot spot if it reaches this share of the largest elastic stress over yield
# stress, or of the largest damage or `delta_p`.
CONSIDERED = 0.4
_TRIES_PER_SPOT = 30


class MeshCheck(Protocol):
    """Estimates the mesh error, and recognises singular peaks."""

    def is_singular(self, rows: Ints) -> Mask:
        """Tell which of some of this rank's points lie on the slope of a singular peak."""

    def errors_of(self, points: Sequence[Point]) -> Floats:
        """Return the estimated relative error of the elastic stress at some points. Collective."""


class _AsTuple(NamedTuple):
    position: list[float] | None
    elastic_von_mises: float
    stress_concentration: float
    delta_p: float
    life: float | None


class HotSpot(_AsTuple):
    """One critical place. It unpacks as a tuple of its first five attributes.

    Attributes:
        position: The coordinates of its worst point, or None for a table without positions.
        elastic_von_mises: The elastic von Mises stress there, at f = 1.
        stress_concentration: That stress over the nominal one.
        delta_p: The plastic strain that accumulates there over the last period.
        life: The life there, if lives rank the hot spots.
        mesh_error: The estimated relative error of the elastic stress; None for another solver's.
        singular: Whether the stress there grows without end as the mesh is refined.
        life_low: The life if the stress is higher by `mesh_error`, where the model is known.
        safety_factor: The safety factor there, if that ranks the hot spots for want of a life.

    Example:
        >>> (root,) = corrector.hot_spots(1, nominal_stress=elastic.nominal_stress)
        >>> print(f"Kt = {root.stress_concentration:.2f}, singular: {root.singular}")
        Kt = 2.44, singular: False
    """

    mesh_error: float | None = None
    singular: bool | None = None
    life_low: float | None = None
    safety_factor: float | None = None

    def as_row(self) -> dict[str, object]:
        """Return all attributes that apply, by name."""
        return self._asdict() | vars(self)


def find(
    response: Response,
    cloud: Cloud,
    count: int,
    life: Floats | None,
    separation: float | None,
    nominal: float,
    check: MeshCheck | None = None,
    excluded: Mask | None = None,
) -> list[tuple[Point, HotSpot]]:
    """Rank by life, or else by delta_p and then by elastic stress. Collective.

    A hot spot is the worst point within the distance `separation` of itself. Singular peaks are
    sought separately, and give way to the others beyond half of the list, so they cannot fill it.
    """
    stress, delta_p = response.elastic_von_mises, response.over_period(None)["delta_p"]
    overload = stress / response.materials.constant("sigma_y")
    severity = delta_p if life is None else 1 / life - 1 / global_max(cloud.comm, life)
    score = np.where(severity > 0, 1 + _scaled(cloud, severity), _scaled(cloud, overload))
    ranked = np.ones(len(stress), dtype=bool) if excluded is None else ~excluded
    singular = np.zeros_like(ranked)
    if check is not None:
        rows = np.flatnonzero(ranked & _considered(cloud, overload, severity, ranked, 0.02))
        singular[rows] = check.is_singular(rows)
    found = []
    for kind in (False, True):
        among = ranked & (singular == kind)
        considered = among & _considered(cloud, overload, severity, ranked if kind else among)
        points = _local_maxima(cloud, np.where(considered, score, -np.inf), count, separation)
        found += [
            (n >= max(count // 2, 1) and kind, -cloud.value_at(p, score), kind, p)
            for n, p in enumerate(points)
        ]
    if not found:
        raise InputError("exclude leaves no point to rank.")
    chosen = sorted(sorted(found, key=lambda f: f[:2])[:count], key=lambda f: f[1])
    errors = None if check is None else check.errors_of([point for *_, point in chosen])
    spots = []
    for number, (*_, kind, point) in enumerate(chosen):
        elastic, plastic = cloud.value_at(point, stress), cloud.value_at(point, delta_p)
        repeats = None if life is None else cloud.value_at(point, life)
        spots.append((point, HotSpot(point.position, elastic, elastic / nominal, plastic, repeats)))
        if errors is not None:
            spots[-1][1].mesh_error, spots[-1][1].singular = float(errors[number]), kind
    return spots


def _considered(
    cloud: Cloud, overload: Floats, severity: Floats, among: Mask, share: float = CONSIDERED
) -> Mask:
    """Mark the points that reach a share of the largest overload or severity within `among`."""
    stress, damage = (global_max(cloud.comm, values[among]) for values in (overload, severity))
    return (overload >= share * stress) | ((severity >= share * damage) & (severity > 0))


def _scaled(cloud: Cloud, values: Floats) -> Floats:
    return values / (global_max(cloud.comm, values) or 1)


def _local_maxima(cloud: Cloud, score: Floats, count: int, separation: float | None) -> list[Point]:
    rows = np.flatnonzero(score > -np.inf)
    x = None if cloud.coordinates is None else cloud.coordinates[rows]
    few, score = Cloud(cloud.comm, cloud.keys[rows], x), score[rows]
    if separation is None and x is not None:
        lower, upper = cloud.box()
        separation = SEPARATION * float(np.linalg.norm(upper - lower))
    left, found = score.copy(), list[Point]()
    for _ in range(count * _TRIES_PER_SPOT):
        best = few.largest(left)
        if best is None or len(found) == count:
            break
        near = few.keys == best.key
        if x is not None and separation is not None:
            offset = x - np.array(best.position)
            near |= np.einsum("ij,ij->i", offset, offset) <= separation**2
        if global_max(few.comm, score[near]) <= few.value_at(best, score):
            row = few.value_at(best, rows.astype(float))
            found.append(best._replace(row=int(row)))
        left[near] = -np.inf
    return found
