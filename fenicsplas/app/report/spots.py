"""What the report tells of each hot spot: its loops, their damage, and the stress under it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas.app.report.depth import into_depth
from fenicsplas.fatigue.breakdown import Breakdown, Plane, breakdown, plane_of
from fenicsplas.fatigue.damage import DamageSum
from fenicsplas.fatigue.histories import Histories
from fenicsplas.fatigue.record import counted_positions, windows_of
from fenicsplas.loading.history import VIRGIN
from fenicsplas.methods.response import Response
from fenicsplas.post import probes
from fenicsplas.post.assessment import Assessment
from fenicsplas.post.assessors import NamedFields
from fenicsplas.post.points import Point

_MOST_SPOTS, _LISTED_LOOPS = 5, 5
_MOST_STEPS = 200_000  # of all spots together


def details_of(
    assessment: Assessment,
    scalars: NamedFields,
    points: Sequence[Point],
    damage: DamageSum | None,
) -> list[dict[str, Any] | None]:
    """Return plain data for each hot spot. Collective.

    A hot spot after the first gets no loops if its history would take another solve or much memory.
    """
    response, comm = assessment.response, assessment.cloud.comm
    damage = damage if damage is not None and damage.settings.has_curve else None
    drawn, last_period = probes.choose_drawn_steps(response.load)
    counted = (
        drawn[:0] if damage is None else counted_positions(response.load, damage.settings.once)
    )
    positions = np.union1d(drawn, counted[counted > VIRGIN])
    count = min(_MOST_SPOTS, max(_MOST_STEPS // len(positions), 1))
    mine = {
        point.row: n
        for n, point in enumerate(points[:count])
        if point.rank == comm.rank and (n == 0 or response.has_history(point.row))
    }
    rows = np.array(sorted(mine), dtype=int)
    history, own = response.history(rows, positions), {}
    for column, row in enumerate(rows.tolist()):
        state = np.stack([history[f"fatigue_{name}"][:, column] for name in ("stress", "strain")])
        state, known = np.pad(state, ((0, 0), (1, 0), (0, 0))), np.append(VIRGIN, positions)
        stress, strain = state[:, np.searchsorted(known, drawn)]
        axis = probes.find_main_axis(tensors.to_matrix(stress), tensors.to_matrix(strain))
        plane, found = Plane(axis, axis), dict[str, Any]()
        if damage is not None:
            period = state[:, np.searchsorted(known, counted)]
            plane, found = _damage_at(response, damage, row, axis, period, counted)
        own[mine[row]] = found | {
            "normal": plane.normal.tolist(),
            "in_shear": plane.in_shear,
            "strain": ((1 + plane.in_shear) * plane.resolved(strain)).tolist(),
            "stress": plane.resolved(stress).tolist(),
            "last_period": last_period,
        }
    every = {n: one for rank in comm.allgather(own) for n, one in rank.items()}
    names = "elastic_von_mises", "von_mises"
    fields = np.column_stack([np.append(scalars[0][name], scalars[1][name]) for name in names])
    fields[:, 0] *= response.load.peak
    for n in range(min(len(points), _MOST_SPOTS)):
        every.setdefault(n, {})
        profile = into_depth(assessment.sites, points[n], fields)
        for key, values in zip(("outward", "depth"), profile or (None, None), strict=True):
            every[n][key] = None if values is None else values.T.tolist()
    return [every.get(n) for n in range(len(points))]


def _damage_at(
    response: Response, damage: DamageSum, row: int, axis: Floats, state: Floats, counted: Any
) -> tuple[Plane, dict[str, Any]]:
    load, settings = response.load, damage.settings
    plane = plane_of(np.array(damage.state(row).normal or axis), state[1], settings)
    materials, windows = (
        response.materials.at(np.array([row])),
        windows_of(load, counted, settings.once),
    )
    period = Histories(state[:1], state[1:], materials, windows)
    loops = breakdown(period, plane, response.points.basis[row], load.factors_at(counted), settings)
    channels = dict(zip(load.names, loops.channels.tolist(), strict=False))
    return plane, {
        "critical": settings.has_planes,
        "loops": _listed(loops),
        "channels": channels if len(channels) > 1 and loops.damage.any() else {},
    }


def _listed(loops: Breakdown) -> list[dict[str, float | None]]:
    """Return the worst loops with their shares of the damage, and then all others as one."""
    share, names = loops.damage / (loops.damage.sum() or 1), Breakdown._fields[:4]
    columns = {name: getattr(loops, name) for name in names} | {"share": share}
    rows: list[dict[str, float | None]] = [
        {name: float(values[n]) for name, values in columns.items()}
        for n in range(min(len(share), _LISTED_LOOPS))
    ]
    if len(share) > _LISTED_LOOPS:
        cycles, rest = (float(one[_LISTED_LOOPS:].sum()) for one in (loops.cycles, share))
        rows.append({**dict.fromkeys(names), "cycles": cycles, "share": rest})
    return rows
