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

_DRAWN_BRANCHES = 60
_POINTS_PER_BRANCH = 24
# A probe is on the surface if its depth is at most `_CURVING` times its distance from the nearest
# surface point, and that distance at most `_SPACING` times that of the nearest quadrature point.
_CURVING = 0.2
_SPACING = 4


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
        axis = find_main_axis(self.fatigue_stress, self.fatigue_strain)
        return self.fatigue_strain @ axis @ axis, self.fatigue_stress @ axis @ axis


def find_main_axis(stress: Floats, strain: Floats) -> Floats:
    """Return the principal axis of the largest strain range that Smith, Watson and Topper choose.

    Without any tension, that is the axis of the largest range. Both have the shape (steps, 3, 3).
    """
    strain = np.concatenate([np.zeros((1, 3, 3)), strain])  # from the virgin state

    def farthest_from(origin: Floats) -> Floats:
        return strain[np.argmax(np.sum((strain - origin) ** 2, axis=(1, 2)))]

    end = farthest_from(strain.mean(axis=0))
    ranges, axes = np.linalg.eigh(end - farthest_from(end))
    tension = np.einsum("tij,ik,jk->tk", stress, axes, axes).max(axis=0)
    tension = np.maximum(tension, 0.02 * np.abs(stress).max())
    axis = axes[:, np.argmax(np.abs(ranges) * tension)]
    return np.asarray(axis * np.sign(axis[np.argmax(np.abs(axis))]))


def locate_probe(sites: EvaluationPoints, position: Sequence[float]) -> Point:
    """Find the point that a probe reads, as one of `sites.everywhere`. Collective.

    A position on the surface, or outside the part, gets the nearest surface point that is not
    held. Any other gets the nearest quadrature point.
    """
    inside = sites.inside
    given = finite_array("a probe's position", position)
    if given.shape not in ((2,), (3,)):
        raise InputError(f"a probe's position needs 2 or 3 coordinates, not {position!r}.")
    target = np.pad(given, (0, 3 - len(given)))
    lower, upper = inside.box()
    margin = 0.5 * np.linalg.norm(upper - lower) or np.inf
    inner = inside.largest(-np.linalg.norm(inside.positions - target, axis=1))
    if inner is None or (target < lower - margin).any() or (target > upper + margin).any():
        raise InputError(
            f"the probe at {given.tolist()} is far outside the part, which spans about "
            f"{np.round(lower, 6).tolist()} to {np.round(upper, 6).tolist()}."
        )

    surface = sites.surface
    if surface is None or surface.normals is None:
        return inner
    offsets = surface.positions - target
    distances = np.linalg.norm(offsets, axis=1)
    outer = surface.largest(-distances, among=surface.free)
    if outer is None:
        return inner
    depth = surface.value_at(outer, np.sum(offsets * surface.normals, axis=1))
    to_outer = surface.value_at(outer, distances)
    to_inner = float(np.linalg.norm(np.array(inner.position) - target))
    if depth <= _CURVING * to_outer and to_outer <= _SPACING * to_inner:
        first_surface_row = int(inside.comm.bcast(len(inside.keys), outer.rank))
        return outer._replace(row=first_surface_row + outer.row)
    return inner


def owned_rows(cloud: Cloud, points: Sequence[Point]) -> Ints:
    """Return the rows of those of the points that this rank owns."""
    return np.array([point.row for point in points if point.rank == cloud.comm.rank], dtype=int)


def read_history(
    response: Response, cloud: Cloud, point: Point, load: LoadPath, steps: Floats | None = None
) -> History:
    """Return a point's history on every rank, by default at all steps. Collective."""
    if steps is None:
        steps = np.arange(len(response.load), dtype=float)
    rows = owned_rows(cloud, [point])
    state = response.history(rows, steps)
    if response.points.eigenstrain is not None:
        eigenstrain = response.load.factors_at(steps) @ response.points.eigenstrain[rows]
        state["strain"] = state["strain"] + eigenstrain.swapaxes(0, 1)
    state = cloud.comm.bcast(state, root=point.rank)
    fields = {}
    for name, values in state.items():
        is_tensor = values.ndim == 3
        fields[name] = tensors.to_matrix(values[:, 0]) if is_tensor else values[:, 0]
    return History(point.position, steps, load.named(load.factors_at(steps)), **fields)


def choose_drawn_steps(load: LoadPath) -> tuple[Floats, int]:
    """Return steps with fractions to plot the last branches, and the last period's first row."""
    corners = np.union1d(0, load.select("peaks"))[-_DRAWN_BRANCHES - 1 :]
    between = np.linspace(corners[:-1], corners[1:], _POINTS_PER_BRANCH + 1)
    period_start, _ = load.period()
    steps = np.union1d(np.append(between, corners), max(period_start, corners[0]))
    if period_start == VIRGIN:
        return steps, 0
    return steps, int(np.searchsorted(steps, period_start))
