"""Turn `Boundary` settings into nodal forces, and into tractions on the surface."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.parallel import global_sum
from fenicsplas.errors import InputError
from fenicsplas.fem.boundary_region import BoundaryRegion
from fenicsplas.fem.quadrature import Ufl
from fenicsplas.fem.reactions import Resultant, resultant, totals
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.fem.surface.points import SurfacePoints
from fenicsplas.loading.boundary import NodalForces

type Traction = Callable[[Floats, Floats], Floats]
"""Returns the traction, given positions and normals. All three have the shape (points, 3)."""

_MISSED = 0.02  # the share of a bearing load that the faces may fail to carry


class Applied(NamedTuple):
    """One load, on one rank.

    Attributes:
        kind: The key of `Boundary` that gave it, such as "pressure".
        forces: Shape (owned nodes, dimension).
        dim: The dimension of the mesh entities that carry the load.
        entities: The local indices of those entities.
        shares: Each owned node's tributary length, area or volume, or its weight in a point load.
        traction: The load per area. It is used only if the entities are faces.
    """

    kind: str
    forces: Floats
    dim: int
    entities: Ints
    shares: Floats
    traction: Traction | None = None


class Loads(NamedTuple):
    """The loads of one channel, on one rank.

    Attributes:
        forces: The sum of all nodal forces, at the owned dofs.
        on_faces: The facets and the traction of each load that acts on faces.
        point_loaded: The nodes, ghosts included, at which a force acts on a point or a line.
        resultants: The total force and moment of each load.
    """

    forces: Floats
    on_faces: list[tuple[Ints, Traction]]
    point_loaded: Mask
    resultants: list[Resultant]

    def tractions(self, surface: SurfacePoints) -> Floats:
        """Return the traction at each surface point, with shape (points, 3). Rank-local."""
        total = np.zeros((surface.size, 3))
        for facets, traction in self.on_faces:
            rows = np.isin(surface.facets, facets).repeat(surface.per_group)
            total[rows] += traction(surface.coordinates[rows], surface.normals[rows])
        return total


def loads_of(space: DisplacementSpace, regions: Sequence[BoundaryRegion]) -> Loads:
    """Add up the loads at some places. Collective."""
    point_loaded = np.zeros(len(space.node_coordinates), dtype=bool)
    loads = Loads(np.zeros(space.owned_nodes * space.dim), [], point_loaded, [])
    for region in regions:
        for one in _applied(region):
            loads.forces[:] += one.forces.ravel()
            on_faces = one.dim == space.dim - 1
            if on_faces and one.traction is not None:
                loads.on_faces.append((one.entities, one.traction))
            if one.dim < space.dim - 1:
                point_loaded[region.nodes] = True
            area = float(global_sum(space.comm, one.shares.sum())) if on_faces else None
            centre = region.centroid(one.shares)
            loads.resultants.append(resultant(region, one.kind, one.forces, centre, area))
    return loads


def _applied(region: BoundaryRegion) -> Iterator[Applied]:
    boundary, dim = region.boundary, region.space.dim
    if isinstance(boundary, NodalForces):
        (nodes, rows), forces = (
            region.nodes_at(boundary.positions),
            np.zeros((region.space.owned_nodes, dim)),
        )
        forces[nodes] = boundary.forces[rows, :dim]
        yield Applied("force", forces, 0, nodes, np.linalg.norm(forces, axis=1))
        return
    spread_over = {
        "traction": [dim - 1],
        "body_force": [dim],
        "force": [dim] if boundary.force and region.is_volume else [dim - 1, 1, 0],
    }
    for key in boundary.given:
        if key in spread_over:
            yield _uniform(region, key, spread_over[key])
        elif key in _ON_FACES:
            if key != "pressure" and region.space.model == "axisymmetric":
                raise InputError(f"{key} on {boundary.label} is not axisymmetric.")
            (_, facets), shares = region.shares([dim - 1], key)
            forces, traction = _ON_FACES[key](region, facets, shares)
            yield Applied(key, forces, dim - 1, facets, shares, traction)
        elif key == "rotation" and not boundary.turns:
            yield _centrifugal(region)


def _uniform(region: BoundaryRegion, key: str, dims: list[int]) -> Applied:
    space, ((dim, entities), shares) = region.space, region.shares(dims, key)
    density = np.append(getattr(region.boundary, key)[: space.dim], 0.0)[:3]
    density /= global_sum(space.comm, shares.sum()) if key == "force" else 1
    forces = np.outer(shares, density[: space.dim])
    return Applied(key, forces, dim, entities, shares, lambda x, n: density + 0 * n)


def _pressure(region: BoundaryRegion, facets: Ints, shares: Floats) -> tuple[Floats, Traction]:
    space, pressure = region.space, region.boundary.pressure or 0.0
    forces = -pressure * region.integrate(ufl.FacetNormal(space.mesh), space.dim - 1, facets)
    return forces, lambda x, n: -pressure * n


def _linear(space: DisplacementSpace, matrix: Floats, origin: Floats) -> Ufl:
    """Return the linear vector field `matrix @ (x - origin)` as a UFL expression."""
    mesh, dim = space.mesh, space.dim
    arm = ufl.SpatialCoordinate(mesh) - fem.Constant(mesh, np.array(origin[:dim]))
    return ufl.dot(fem.Constant(mesh, matrix[:dim, :dim].copy()), arm)


def _moment(region: BoundaryRegion, facets: Ints, shares: Floats) -> tuple[Floats, Traction]:
    """Apply a moment as the traction w x (x - centroid), as in a bent beam or a twisted shaft."""
    space, centre = region.space, region.centroid(shares)
    axes = np.eye(3)[2 * (3 - space.dim) :]
    fields = [_linear(space, np.cross(axis, np.eye(3)).T, centre) for axis in axes]
    unit = np.array([region.integrate(field, space.dim - 1, facets) for field in fields])
    inertia = np.array([axes @ totals(space, forces, centre)[1] for forces in unit])
    w = np.linalg.solve(inertia.T, axes @ np.array(region.boundary.moment))
    return np.tensordot(w, unit, 1), lambda x, n: np.cross(w @ axes, x - centre)


def _bearing(region: BoundaryRegion, facets: Ints, shares: Floats) -> tuple[Floats, Traction]:
    """Apply a bearing load as a cosine-distributed pressure on the faces that oppose it."""
    space, wanted = region.space, np.append(region.boundary.bearing or [], 0.0)[:3]
    normal, push = ufl.FacetNormal(space.mesh), fem.Constant(space.mesh, wanted[: space.dim].copy())
    forces = region.integrate(
        ufl.min_value(ufl.dot(normal, push), 0) * normal, space.dim - 1, facets
    )
    total, size = totals(space, forces, np.zeros(3))[0], np.linalg.norm(wanted)
    scale = size**2 / (total @ wanted) if total @ wanted > 0 else 0.0
    if np.linalg.norm(scale * total - wanted) > _MISSED * size:
        raise InputError(
            f"a pressure on {region.boundary.label} cannot carry the bearing load "
            f"{region.boundary.bearing}. Give the whole hole, and a force across its axis; put a "
            "part along the axis under force."
        )
    # The small force that this pressure misses is spread evenly, so that the total is exact.
    rest = (wanted - scale * total) / global_sum(space.comm, shares.sum())
    forces = scale * forces + np.outer(shares, rest[: space.dim])
    return forces, lambda x, n: scale * np.minimum(n @ wanted, 0)[:, None] * n + rest


def _centrifugal(region: BoundaryRegion) -> Applied:
    space, boundary, rotation = region.space, region.boundary, region.boundary.rotation
    assert rotation is not None
    axis, rule = rotation.direction, space.quadrature
    if space.model == "axisymmetric" and (abs(axis[1]) < 1 or rotation.origin[[0, 2]].any()):
        raise InputError('an axisymmetric part spins about axis = "y", through the origin.')
    (dim, cells), shares = region.shares([space.dim], "rotation")
    own = [boundary.density or one.density or np.nan for one in space.materials.members]
    density = np.array(own)[space.materials.index[:: rule.per_cell]]
    if global_sum(space.comm, np.isnan(density[region.cells("rotation")]).sum()):
        raise InputError("a rotation with a speed needs density, beside it or in the material.")
    outward = _linear(space, np.eye(3) - np.outer(axis, axis), rotation.origin)
    field = rule.on_cells(np.nan_to_num(density), "density") * outward
    return Applied(
        "rotation",
        (rotation.speed or 0) ** 2 * region.integrate(field, dim, cells),
        dim,
        cells,
        shares,
    )


_ON_FACES = {"pressure": _pressure, "moment": _moment, "bearing": _bearing}
