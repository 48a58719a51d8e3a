"""The share of each loop and each channel in the damage at one point, for the report."""

from typing import NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas.fatigue.counting import CYCLES, HIGH, LOW, loops_with_extremes
from fenicsplas.fatigue.histories import Histories
from fenicsplas.fatigue.models.loops import End, loop_terms
from fenicsplas.fatigue.models.planes import damage_of_loops, plane_model
from fenicsplas.fatigue.settings import Fatigue


class Plane(NamedTuple):
    """A plane's unit normal, and the counted direction: the normal itself, or a shear direction."""

    normal: Floats
    direction: Floats

    def resolved(self, mandel: Floats) -> Floats:
        """Return the component of some tensors on the plane, along the direction."""
        return np.asarray(tensors.to_matrix(mandel) @ self.normal @ self.direction)

    @property
    def in_shear(self) -> bool:
        """Whether the direction lies in the plane."""
        return bool(abs(self.normal @ self.direction) < 0.5)


class Breakdown(NamedTuple):
    """The loops of one period, the most damaging first. A shear strain is the engineering one.

    Attributes:
        damage: The damage of each loop, summed over its cycles.
        channels: Each channel's share of the elastic stress range of the loops, averaged with their
            damage as weights.
    """

    cycles: Floats
    strain_amplitude: Floats
    stress_amplitude: Floats
    mean_stress: Floats
    damage: Floats
    channels: Floats


def plane_of(normal: Floats, strain: Floats, settings: Fatigue) -> Plane:
    """Return a critical plane. A shear model counts along the main axis of the shear on it."""
    if not settings.counts_shear:
        return Plane(normal, normal)
    across = np.linalg.svd(normal[None])[2][1:]
    shear = tensors.to_matrix(strain) @ normal @ across.T
    shear -= shear.mean(axis=0)
    return Plane(normal, np.linalg.eigh(shear.T @ shear)[1][:, -1] @ across)


def breakdown(
    period: Histories, plane: Plane, elastic: Floats, factors: Floats, settings: Fatigue
) -> Breakdown:
    """Count the loops of one point on its plane.

    Args:
        period: The stress and strain of that point alone.
        plane: Its critical plane, or for a model without one its main axis.
        elastic: Its elastic stress in each channel.
        factors: The load factors of the channels, with a row for each step of the period.
        settings: The life model.
    """
    stress, strain = period.stress[0], period.strain[0]
    counted, resolved = (1 + plane.in_shear) * plane.resolved(strain), plane.resolved(stress)
    normal = Plane(plane.normal, plane.normal).resolved(
        strain if settings.model == "brown_miller" else stress
    )
    found = []
    for number, (first, past, weight) in enumerate(period.windows):
        span, closed = slice(int(first), int(past)), bool(number) or not settings.once
        loops = loops_with_extremes(counted[span].copy(), normal[span].copy(), closed)
        found.append(loops * [1, 1, weight, 1, 1] + [first, first, 0, 0, 0])
    loops = np.vstack(found)
    a, b = loops[:, :2].T.astype(int)
    amplitude = np.abs(counted[a] - counted[b]) / 2
    if settings.has_planes:
        model = plane_model(settings, next(iter(period.materials.groups()))[0])
        each = damage_of_loops(model, amplitude, loops[:, LOW].copy(), loops[:, HIGH].copy())
    else:
        one, other = (End(stress[steps], strain[steps]) for steps in (a, b))
        each = loop_terms(one, other, period.materials.at(0 * a), settings)[0]
    damage = loops[:, CYCLES] * each
    parts = (factors[a] - factors[b]) * plane.resolved(elastic)
    parts *= np.sign(parts.sum(axis=1, keepdims=True))
    weighted = damage @ (parts / np.maximum(np.abs(parts).sum(axis=1, keepdims=True), 1e-300))
    columns = np.array(
        [amplitude, np.abs(resolved[a] - resolved[b]) / 2, (resolved[a] + resolved[b]) / 2]
    )
    return Breakdown(
        *_merged(columns, loops[:, CYCLES], damage), weighted / (np.abs(weighted).sum() or 1)
    )


def _merged(
    columns: Floats, cycles: Floats, damage: Floats
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Merge loops that agree to a thousandth of the largest, and sort them by falling damage."""
    scale = np.array([columns[0].max(initial=0), *[np.abs(columns[1:]).max(initial=0)] * 2])
    keys = np.rint(1e3 * columns.T / np.maximum(scale, 1e-300))
    _, first, alike = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    cycles, damage = (np.bincount(alike.ravel(), one) for one in (cycles, damage))
    order = np.argsort(-damage, kind="stable")
    strain, stress, mean = columns[:, first[order]]
    return cycles[order], strain, stress, mean, damage[order]
