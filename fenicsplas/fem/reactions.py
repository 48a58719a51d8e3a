"""The total force and moment of each load, and of each support's reaction."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.parallel import global_sum
from fenicsplas.fem.boundary_region import BoundaryRegion
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.fem.supports import held_axes


class Resultant(NamedTuple):
    """What one load or support exerts on the part, elastically, at a load factor of 1.

    Attributes:
        on: The place where it acts, as text.
        kind: The load's key, such as "pressure", or "reaction" for a support.
        channel: The channel whose factor is 1, or None without channels.
        area: The area of the faces that carry a load; otherwise None.
        centre: The centroid of its place.
        force: The three components of the total force. In axisymmetry only the axial one is left.
        moment: The three components of the total moment about the centre.

    Example:
        >>> left = elastic.resultants()[0]
        >>> print(left.kind, left.on, f"{left.centre[0]:.0f}")
        reaction 'left_grip' -27
    """

    on: str
    kind: str
    channel: str | None
    area: float | None
    centre: list[float]
    force: list[float]
    moment: list[float]


def totals(space: DisplacementSpace, forces: Floats, centre: Floats) -> Floats:
    """Return the sum of forces on the owned nodes, and their moment about a point. Collective."""
    forces = np.pad(forces, ((0, 0), (0, 3 - space.dim)))
    moments = np.cross(space.node_coordinates[: len(forces)] - centre, forces)
    return global_sum(space.comm, [forces.sum(axis=0), moments.sum(axis=0)])


def resultant(
    region: BoundaryRegion, kind: str, forces: Floats, centre: Floats, area: float | None = None
) -> Resultant:
    """Sum some nodal forces. Collective."""
    (force, moment), boundary = totals(region.space, forces, centre), region.boundary
    if region.space.model == "axisymmetric":
        force, moment, centre = force * [0, 1, 0], 0 * moment, centre * [0, 1, 0]
    lists = centre.tolist(), force.tolist(), moment.tolist()
    return Resultant(boundary.label, kind, boundary.channel, area, *lists)


def reactions(
    regions: Sequence[BoundaryRegion], unbalanced: Floats, channel: str | None
) -> list[Resultant]:
    """Return each support's reaction, given the internal less the applied forces. Collective.

    A dof that two supports hold counts for the later one.
    """
    left, found = unbalanced.reshape(-1, regions[0].space.dim).copy(), list[Resultant]()
    for region in reversed([region for region in regions if region.boundary.holds]):
        dofs = np.ix_(region.nodes[region.nodes < len(left)], held_axes(region))
        forces = np.zeros_like(left)
        forces[dofs], left[dofs] = left[dofs], 0
        one = resultant(region, "reaction", forces, region.held_centre)
        found.insert(0, one._replace(channel=channel))
    return found
