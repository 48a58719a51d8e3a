"""A ranked list of the separate places where a part is most at risk."""

from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_max
from fenicsplas.results.cloud import Cloud, Point
from fenicsplas.results.response import Response

_SEPARATION = 0.04  # of the part's diagonal
_CONSIDERED = 0.4  # of the largest elastic stress over yield stress
_TRIES_PER_SPOT = 30


class HotSpot(NamedTuple):
    """One critical place.

    Attributes:
        position: Of its worst point, or None for a table without positions.
        elastic_von_mises: At f = 1.
        stress_concentration: That stress over the nominal one.
        delta_p: Over the last period.
        life: If a life was given.
    """

    position: list[float] | None
    elastic_von_mises: float
    stress_concentration: float
    delta_p: float
    life: float | None


def find(
    response: Response,
    cloud: Cloud,
    count: int,
    life: Floats | None,
    separation: float | None,
    nominal: float,
) -> list[tuple[Point, HotSpot]]:
    """Rank by life, or else by delta_p and then by elastic stress. Collective.

    A hot spot is the worst point within the distance `separation` of itself.
    """
    stress, delta_p = response.elastic_von_mises, response.over_period(None)["delta_p"]
    overload = _scaled(cloud, stress / response.materials.constant("sigma_y"))
    severity = delta_p if life is None else 1 / life - 1 / global_max(cloud.comm, life)
    share = _scaled(cloud, severity)
    score = np.where(severity > 0, 1 + share, overload)
    considered = (overload >= _CONSIDERED) | (share >= _CONSIDERED)
    considered |= global_max(cloud.comm, overload) == 0
    spots = []
    for point in _local_maxima(cloud, np.where(considered, score, -np.inf), count, separation):
        elastic, plastic = cloud.value_at(point, stress), cloud.value_at(point, delta_p)
        repeats = None if life is None else cloud.value_at(point, life)
        spots.append((point, HotSpot(point.position, elastic, elastic / nominal, plastic, repeats)))
    return spots


def _scaled(cloud: Cloud, values: Floats) -> Floats:
    return values / (global_max(cloud.comm, values) or 1)


def _local_maxima(cloud: Cloud, score: Floats, count: int, separation: float | None) -> list[Point]:
    rows = np.flatnonzero(score > -np.inf)
    x = None if cloud.coordinates is None else cloud.coordinates[rows]
    few, score = Cloud(cloud.comm, cloud.keys[rows], x), score[rows]
    if separation is None and x is not None:
        lower, upper = cloud.box()
        separation = _SEPARATION * float(np.linalg.norm(upper - lower))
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
