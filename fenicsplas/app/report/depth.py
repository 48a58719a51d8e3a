"""The quadrature points under a point of the surface."""

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_min
from fenicsplas.post.points import EvaluationPoints, Point

_REACH = 0.08  # the depth that is followed, over the part's diagonal
_CONE = 0.25  # how far a point may lie to the side, over its depth
_LEVELS = 16


def into_depth(
    sites: EvaluationPoints, point: Point, fields: Floats
) -> tuple[Floats, Floats] | None:
    """Follow the inward normal from the surface nearest to a point. Collective.

    Args:
        sites: All points.
        point: One of them.
        fields: A column for each field, with a row for each of `sites.everywhere`.

    Returns:
        The outward normal, and rows of depth and values; None if the point lies deep inside.
    """
    inside, surface, comm = sites.inside, sites.surface, sites.inside.comm
    if surface is None or surface.normals is None:
        return None
    reach = _REACH * np.linalg.norm(np.subtract(*inside.box()))
    away = np.linalg.norm(surface.positions - np.array(point.position), axis=1)
    start = surface.largest(np.where(surface.free & (away < reach), -away, -np.inf))
    if start is None:
        return None
    mine = comm.rank == start.rank
    own = (surface.normals[start.row], fields[len(inside.keys) + start.row]) if mine else None
    top = comm.bcast(own, root=start.rank)
    offsets = inside.positions - np.array(start.position)
    depth, squares = -offsets @ top[0], np.einsum("ij,ij->i", offsets, offsets)
    aside = np.sqrt(np.maximum(squares - depth**2, 0))
    nearest = np.sqrt(global_min(comm, squares))
    reach = max(reach, 4 * nearest)
    rows = np.flatnonzero((depth > 0) & (depth < reach) & (aside <= nearest + _CONE * depth))
    found = np.vstack(comm.allgather(np.column_stack([aside[rows], depth[rows], fields[rows]])))
    found = found[np.argsort(found[:, 0], kind="stable"), 1:]
    levels = np.searchsorted(np.geomspace(nearest / 2, reach, _LEVELS), found[:, 0])
    return top[0], np.vstack([[0, *top[1]], found[np.unique(levels, return_index=True)[1]]])
