"""Turn `Boundary` settings into Dirichlet conditions."""

from collections.abc import Sequence

import numpy as np
from dolfinx import fem

from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.parallel import global_max, raise_on_all_ranks
from fenicsplas.errors import InputError, warn
from fenicsplas.fem.boundary_region import BoundaryRegion
from fenicsplas.fem.part import Part
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.loading.boundary import COMPONENTS, Boundary


def supports(places: Sequence[BoundaryRegion], channel: str | None) -> list[fem.DirichletBC]:
    """Return the Dirichlet conditions of one channel. Collective.

    Dofs that only other channels prescribe are held at zero. Where two supports of this channel
    prescribe the same dof, the later one wins.
    """
    holding = [place for place in places if place.boundary.holds]
    own = [place for place in holding if place.boundary.channel in (None, channel)]
    bcs = [bc for place in holding if place not in own for bc in _at_zero(place)]
    earlier: Floats | float = np.nan
    for place in own:
        body, new = place.body, _dirichlet(place)
        values = np.full(len(body.node_coordinates) * body.dim, np.nan)
        for bc in new:
            bc.set(values)
        clash = np.abs(values - earlier) > 1e-9 * np.abs(values + earlier)
        if global_max(body.comm, clash) > 0:
            warn(
                f"the displacement on {place.boundary.label} contradicts an earlier one at some "
                "nodes. The later one holds."
            )
        earlier = np.where(np.isnan(values), earlier, values)
        bcs += new
    return bcs


def held_axes(place: BoundaryRegion) -> list[int]:
    """Return the components that a support prescribes."""
    boundary, axes = place.boundary, range(place.body.dim)
    whole = boundary.displacement is not None or boundary.turns
    return [axis for axis in axes if whole or getattr(boundary, COMPONENTS[axis]) is not None]


def _component(place: BoundaryRegion, axis: int, value: float) -> fem.DirichletBC:
    body = place.body
    return fem.dirichletbc(np.float64(value), body.dim * place.nodes + axis, body.space.sub(axis))


def _at_zero(place: BoundaryRegion) -> list[fem.DirichletBC]:
    return [_component(place, axis, 0) for axis in held_axes(place)]


def _dirichlet(place: BoundaryRegion) -> list[fem.DirichletBC]:
    boundary, body = place.boundary, place.body
    if boundary.rotation is not None and boundary.rotation.angle is not None:
        if body.model == "axisymmetric":
            raise InputError(f"an axisymmetric model cannot turn {boundary.label}.")
        rotation, function = boundary.rotation, fem.Function(body.space)
        arms = body.node_coordinates - (rotation.origin if rotation.point else place.held_centre)
        turned = np.radians(boundary.rotation.angle) * np.cross(rotation.direction, arms)
        function.x.array[:] = turned[:, : body.dim].ravel()
        return [fem.dirichletbc(function, place.nodes)]
    if callable(boundary.displacement):
        function = fem.Function(body.space)
        with raise_on_all_ranks(body.comm):
            function.interpolate(boundary.displacement)
        return [fem.dirichletbc(function, place.nodes)]
    if boundary.displacement is not None:
        values = np.array(boundary.displacement[: body.dim])
        return [fem.dirichletbc(values, place.nodes, body.space)]
    return [_component(place, i, getattr(boundary, COMPONENTS[i])) for i in held_axes(place)]


def nodes_of(part: Part, body: DisplacementSpace, groups: Sequence[str]) -> Mask:
    """Tell which nodes, ghosts included, a support on some groups would hold. Collective."""
    on = [groups] if isinstance(groups, str) else list(groups)
    nodes = BoundaryRegion(part, body, Boundary(on=on, ux=0)).nodes
    return np.isin(np.arange(len(body.node_coordinates)), nodes)
