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
from fenicsplas.loading.quantities import Rotation


def dirichlet_conditions(
    regions: Sequence[BoundaryRegion], channel: str | None
) -> list[fem.DirichletBC]:
    """Return the Dirichlet conditions of one channel. Collective.

    Dofs that only other channels prescribe are held at zero. Where two supports of this channel
    prescribe the same dof, the later one wins.
    """
    supports = [region for region in regions if region.boundary.holds]
    active = [region for region in supports if region.boundary.channel in (None, channel)]
    bcs = []
    for region in supports:
        if region not in active:
            bcs += [_prescribe_component(region, axis, 0) for axis in held_axes(region)]

    earlier: Floats | float = np.nan  # NaN where nothing is prescribed
    for region in active:
        space = region.space
        conditions = _prescribe(region)
        values = np.full(len(space.node_coordinates) * space.dim, np.nan)
        for bc in conditions:
            bc.set(values)
        contradicts = np.abs(values - earlier) > 1e-9 * np.abs(values + earlier)
        if global_max(space.comm, contradicts) > 0:
            warn(
                f"the displacement on {region.boundary.label} contradicts an earlier one at some "
                "nodes. The later one holds."
            )
        earlier = np.where(np.isnan(values), earlier, values)
        bcs += conditions
    return bcs


def held_axes(region: BoundaryRegion) -> list[int]:
    """Return the components that a support prescribes."""
    boundary = region.boundary
    axes = list(range(region.space.dim))
    if boundary.displacement is not None or boundary.turns:
        return axes
    return [axis for axis in axes if getattr(boundary, COMPONENTS[axis]) is not None]


def locate_group_nodes(part: Part, space: DisplacementSpace, groups: Sequence[str]) -> Mask:
    """Tell which nodes, ghosts included, a support on some groups would hold. Collective."""
    names = [groups] if isinstance(groups, str) else list(groups)
    nodes = BoundaryRegion(part, space, Boundary(on=names, ux=0)).nodes
    return np.isin(np.arange(len(space.node_coordinates)), nodes)


def _prescribe(region: BoundaryRegion) -> list[fem.DirichletBC]:
    boundary = region.boundary
    space = region.space
    if boundary.rotation is not None and boundary.turns:
        return [_prescribe_rotation(region, boundary.rotation)]
    if callable(boundary.displacement):
        function = fem.Function(space.function_space)
        with raise_on_all_ranks(space.comm):
            function.interpolate(boundary.displacement)
        return [fem.dirichletbc(function, region.nodes)]
    if boundary.displacement is not None:
        vector = np.array(boundary.displacement[: space.dim])
        return [fem.dirichletbc(vector, region.nodes, space.function_space)]
    return [
        _prescribe_component(region, axis, getattr(boundary, COMPONENTS[axis]))
        for axis in held_axes(region)
    ]


def _prescribe_component(region: BoundaryRegion, axis: int, value: float) -> fem.DirichletBC:
    dofs = region.space.dim * region.nodes + axis
    return fem.dirichletbc(np.float64(value), dofs, region.space.function_space.sub(axis))


def _prescribe_rotation(region: BoundaryRegion, rotation: Rotation) -> fem.DirichletBC:
    space = region.space
    if space.model == "axisymmetric":
        raise InputError(f"an axisymmetric model cannot turn {region.boundary.label}.")
    assert rotation.angle is not None
    centre = rotation.origin if rotation.point else region.support_centre
    arms = space.node_coordinates - centre
    displacements = np.radians(rotation.angle) * np.cross(rotation.direction, arms)
    function = fem.Function(space.function_space)
    function.x.array[:] = displacements[:, : space.dim].ravel()
    return fem.dirichletbc(function, region.nodes)
