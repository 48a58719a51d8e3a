"""The quadrature points under a point of the surface."""

from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_min
from fenicsplas.post.points import EvaluationPoints, Point

_REACH = 0.08  # the depth that is followed, over the part's diagonal
_CONE = 0.25  # how far a point may lie to the side, over its depth
_LEVELS = 16  # of depth, in geometric steps; each shows its point nearest to the normal


class DepthProfile(NamedTuple):
    """Some fields along the inward normal of the surface.

    Attributes:
        outward: The outward normal.
        rows: Each holds a depth, and then the fields there. The first is on the surface.
    """

    outward: Floats
    rows: Floats


def sample_depth(sites: EvaluationPoints, point: Point, fields: Floats) -> DepthProfile | None:
    """Follow the inward normal from the surface nearest to a point. Collective.

    Args:
        sites: All points.
        point: One of them.
        fields: A column for each field, with a row for each of `sites.everywhere`.

    Returns:
        The profile; None if the point lies deep inside.
    """
    inside = sites.inside
    surface = sites.surface
    comm = inside.comm
    if surface is None or surface.normals is None:
        return None
    lower, upper = inside.box()
    reach = _REACH * np.linalg.norm(upper - lower)
    distances = np.linalg.norm(surface.positions - np.array(point.position), axis=1)
    start = surface.largest(-distances, among=surface.free & (distances < reach))
    if start is None:
        return None
    inside_fields, surface_fields = sites.split(fields)
    at_start = None
    if comm.rank == start.rank:
        at_start = surface.normals[start.row], surface_fields[start.row]
    outward, start_fields = comm.bcast(at_start, root=start.rank)

    offsets = inside.positions - np.array(start.position)
    depth = -offsets @ outward
    squared_distances = np.einsum("ij,ij->i", offsets, offsets)
    sideways = np.sqrt(np.maximum(squared_distances - depth**2, 0))
    nearest = np.sqrt(global_min(comm, squared_distances))
    reach = max(reach, 4 * nearest)
    in_cone = (depth > 0) & (depth < reach) & (sideways <= nearest + _CONE * depth)

    rows = np.vstack(comm.allgather(np.column_stack([depth[in_cone], inside_fields[in_cone]])))
    sideways = np.concatenate(comm.allgather(sideways[in_cone]))
    rows = rows[np.argsort(sideways, kind="stable")]
    levels = np.searchsorted(np.geomspace(nearest / 2, reach, _LEVELS), rows[:, 0])
    _, first_of_level = np.unique(levels, return_index=True)
    return DepthProfile(outward, np.vstack([[0, *start_fields], rows[first_of_level]]))
