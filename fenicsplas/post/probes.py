"""The history of one point."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.checks import finite_array
from fenicsplas.errors import InputError
from fenicsplas.loading.history import VIRGIN, LoadPath
from fenicsplas.methods.response import Response
from fenicsplas.post.points import Cloud, EvaluationPoints, Point

_DRAWN_BRANCHES, _POINTS_PER_BRANCH = 60, 24
# A probe is on the surface if its depth is at most `_CURVING` times its distance from the nearest
# surface point, and that distance at most `_SPACING` times that of the nearest quadrature point.
_CURVING, _SPACING = 0.2, 4


@dataclass(frozen=True, eq=False)
class History:
    """The fields of one point, with a row for each step, as `PlasticCorrector.probe` returns them.

    Attributes:
        position: The coordinates of the point, or None for a table without positions.
        steps: Indices of the load, with a fraction where a plot needs more.
        load_factor: The load factor at each step; with channels, a dict of them by name.
        p: The cumulative plastic strain, with shape (steps,).
        von_mises: The von Mises stress, with shape (steps,).
        stress: The stress, with shape (steps, 3, 3), as have the tensors below.
        strain: The total strain.
        plastic_strain: The plastic strain.
        back_stress: The sum of the back stresses.
        fatigue_stress: The stress that a life is computed from.
        fatigue_strain: The strain that a life is computed from.

    Example:
        >>> root = corrector.probe([0, 6, 0])
        >>> print(root.load_factor.max(), f"{root.p[-1]:.4f}")
        1.5 0.0044
    """

    position: list[float] | None
    steps: Floats
    load_factor: Any
    p: Floats
    von_mises: Floats
    stress: Floats
    strain: Floats
    plastic_strain: Floats
    back_stress: Floats
    fatigue_stress: Floats
    fatigue_strain: Floats

    def loop(self) -> tuple[Floats, Floats]:
        """Resolve the history along the axis that cycles most in tension, to draw its loops.

        Returns:
            The normal strain and the normal stress along that axis, each with shape (steps,).

        Example:
            >>> strain, stress = root.loop()
            >>> print(f"{np.ptp(strain):.5f}, {np.ptp(stress):.0f}")
            0.00210, 251
        """
        n = main_axis(self.fatigue_stress, self.fatigue_strain)
        return self.fatigue_strain @ n @ n, self.fatigue_stress @ n @ n


def main_axis(stress: Floats, strain: Floats) -> Floats:
    """Return the principal axis of the largest strain range that Smith, Watson and Topper choose.

    Without any tension, that is the axis of the largest range. Both have the shape (steps, 3, 3).
    """
    strain = np.concatenate([0 * strain[:1], strain])
    end = strain[np.argmax(np.sum((strain - strain.mean(axis=0)) ** 2, axis=(1, 2)))]
    ranges, axes = np.linalg.eigh(end - strain[np.argmax(np.sum((strain - end) ** 2, axis=(1, 2)))])
    tension = np.einsum("tij,ik,jk->tk", stress, axes, axes).max(axis=0)
    n = axes[:, np.argmax(np.abs(ranges) * np.maximum(tension, 0.02 * np.abs(stress).max()))]
    return np.asarray(n * np.sign(n[np.argmax(np.abs(n))]))


def nearest(sites: EvaluationPoints, position: Sequence[float]) -> Point:
    """Find the point that a probe reads, as one of `sites.everywhere`. Collective.

    A position on the surface, or outside the part, gets the nearest surface point that is not
    held. Any other gets the nearest quadrature point.
    """
    cloud = sites.inside
    given = finite_array("a probe's position", position)
    if given.shape not in ((2,), (3,)):
        raise InputError(f"a probe's position needs 2 or 3 coordinates, not {position!r}.")
    target, (lower, upper) = np.append(given, 0)[:3], cloud.box()
    point = cloud.largest(-np.linalg.norm(cloud.positions - target, axis=1))
    margin = 0.5 * np.linalg.norm(upper - lower) or np.inf
    if point is None or (target < lower - margin).any() or (target > upper + margin).any():
        raise InputError(
            f"the probe at {given.tolist()} is far outside the part, which spans about "
            f"{np.round(lower, 6).tolist()} to {np.round(upper, 6).tolist()}."
        )
    surface = sites.surface
    if surface is None or surface.normals is None:
        return point
    offsets = surface.positions - target
    distance = np.linalg.norm(offsets, axis=1)
    outer = surface.largest(np.where(surface.free, -distance, -np.inf))
    if outer is not None:
        depth = surface.value_at(outer, np.sum(offsets * surface.normals, axis=1))
        away = surface.value_at(outer, distance)
        inner = float(np.linalg.norm(np.array(point.position) - target))
        if depth <= _CURVING * away and away <= _SPACING * inner:
            return outer._replace(
                row=outer.row + int(cloud.comm.bcast(len(cloud.keys), outer.rank))
            )
    return point


def rows_of(cloud: Cloud, points: Sequence[Point]) -> Ints:
    """Return the rows of those of the points that this rank owns."""
    return np.array([point.row for point in points if point.rank == cloud.comm.rank], dtype=int)


def history(
    response: Response, cloud: Cloud, point: Point, load: LoadPath, steps: Floats | None = None
) -> History:
    """Return a point's history on every rank, by default at all steps. Collective."""
    steps = np.arange(len(response.load), dtype=float) if steps is None else steps
    rows, free = rows_of(cloud, [point]), response.points.eigenstrain
    mine = response.history(rows, steps)
    if free is not None:
        mine["strain"] = mine["strain"] + (response.load.factors_at(steps) @ free[rows]).swapaxes(
            0, 1
        )
    found = cloud.comm.bcast(mine if cloud.comm.rank == point.rank else None, root=point.rank)
    fields = {
        name: tensors.to_matrix(values[:, 0]) if values.ndim == 3 else values[:, 0]
        for name, values in found.items()
    }
    return History(point.position, steps, load.named(load.factors_at(steps)), **fields)


def drawn_positions(load: LoadPath) -> tuple[Floats, int]:
    """Return positions for plotting the last branches, and the row where the last period starts."""
    corners = np.union1d(0, load.select("peaks"))[-_DRAWN_BRANCHES - 1 :]
    fine = np.linspace(corners[:-1], corners[1:], _POINTS_PER_BRANCH + 1)
    start = load.period()[0]
    steps = np.union1d(np.append(fine, corners), max(start, corners[0]))
    return steps, 0 if start == VIRGIN else int(np.searchsorted(steps, start))
