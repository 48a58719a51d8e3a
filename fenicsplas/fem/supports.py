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


def supports(regions: Sequence[BoundaryRegion], channel: str | None) -> list[fem.DirichletBC]:
    """Return the Dirichlet conditions of one channel. Collective.

    Dofs that only other channels prescribe are held at zero. Where two supports of this channel
    prescribe the same dof, the later one wins.
    """
    holding = [region for region in regions if region.boundary.holds]
    own = [region for region in holding if region.boundary.channel in (None, channel)]
    bcs = [bc for region in holding if region not in own for bc in _at_zero(region)]
    earlier: Floats | float = np.nan
    for region in own:
        space, new = region.space, _dirichlet(region)
        values = np.full(len(space.node_coordinates) * space.dim, np.nan)
        for bc in new:
            bc.set(values)
        clash = np.abs(values - earlier) > 1e-9 * np.abs(values + earlier)
        if global_max(space.comm, clash) > 0:
            warn(
                f"the displacement on {region.boundary.label} contradicts an earlier one at some "
                "nodes. The later one holds."
            )
        earlier = np.where(np.isnan(values), earlier, values)
        bcs += new
    return bcs


def held_axes(region: BoundaryRegion) -> list[int]:
    """Return the components that a support prescribes."""
    boundary, axes = region.boundary, range(region.space.dim)
    whole = boundary.displacement is not None or boundary.turns
    return [axis for axis in axes if whole or getattr(boundary, COMPONENTS[axis]) is not None]


def _component(region: BoundaryRegion, axis: int, value: float) -> fem.DirichletBC:
    space = region.space
    return fem.dirichletbc(
        np.float64(value), space.dim * region.nodes + axis, space.function_space.sub(axis)
    )


def _at_zero(region: BoundaryRegion) -> list[fem.DirichletBC]:
    return [_component(region, axis, 0) for axis in held_axes(region)]


def _dirichlet(region: BoundaryRegion) -> list[fem.DirichletBC]:
    boundary, space = region.boundary, region.space
    if boundary.rotation is not None and boundary.rotation.angle is not None:
        if space.model == "axisymmetric":
            raise InputError(f"an axisymmetric model cannot turn {boundary.label}.")
        rotation, function = boundary.rotation, fem.Function(space.function_space)
        arms = space.node_coordinates - (rotation.origin if rotation.point else region.held_centre)
        turned = np.radians(boundary.rotation.angle) * np.cross(rotation.direction, arms)
        function.x.array[:] = turned[:, : space.dim].ravel()
        return [fem.dirichletbc(function, region.nodes)]
    if callable(boundary.displacement):
        function = fem.Function(space.function_space)
        with raise_on_all_ranks(space.comm):
            function.interpolate(boundary.displacement)
        return [fem.dirichletbc(function, region.nodes)]
    if boundary.displacement is not None:
        values = np.array(boundary.displacement[: space.dim])
        return [fem.dirichletbc(values, region.nodes, space.function_space)]
    return [_component(region, i, getattr(boundary, COMPONENTS[i])) for i in held_axes(region)]


def locate_group_nodes(part: Part, space: DisplacementSpace, groups: Sequence[str]) -> Mask:
    """Tell which nodes, ghosts included, a support on some groups would hold. Collective."""
    on = [groups] if isinstance(groups, str) else list(groups)
    nodes = BoundaryRegion(part, space, Boundary(on=on, ux=0)).nodes
    return np.isin(np.arange(len(space.node_coordinates)), nodes)
