"""Turn `Boundary` settings into Dirichlet conditions and nodal forces."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import ufl
from dolfinx import fem, la, mesh

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.parallel import bounding_box, global_max, global_sum, together
from fenicsplas.errors import InputError, warn
from fenicsplas.fem.body import Body
from fenicsplas.fem.part import Part
from fenicsplas.fem.quadrature import Ufl
from fenicsplas.fem.surface_points import SurfacePoints
from fenicsplas.loading.boundary import AXES, COMPONENTS, Boundary, Marker


def supports(part: Part, body: Body, boundaries: Sequence[Boundary]) -> list[fem.DirichletBC]:
    """Return the Dirichlet conditions. Where two meet, the later one holds. Collective."""
    bcs: list[fem.DirichletBC] = []
    earlier = np.full(body.node_coordinates.shape[0] * body.dim, np.nan)
    for boundary in boundaries:
        new = _dirichlet(_Place(part, body, boundary))
        values = np.full_like(earlier, np.nan)
        for bc in new:
            bc.set(values)
        clash = np.abs(values - earlier) > 1e-9 * np.abs(values + earlier)
        if global_max(body.comm, clash) > 0:
            warn(
                f"the displacement on {boundary.label} contradicts an earlier one at some nodes. "
                "The later one holds."
            )
        earlier = np.where(np.isnan(values), earlier, values)
        bcs += new
    return bcs


def _dirichlet(place: "_Place") -> list[fem.DirichletBC]:
    boundary, space, dim = place.boundary, place.body.space, place.body.dim
    if callable(boundary.displacement):
        function = fem.Function(space)
        with together(place.body.comm):
            function.interpolate(boundary.displacement)
        return [fem.dirichletbc(function, place.nodes)]
    if boundary.displacement is not None:
        return [fem.dirichletbc(np.array(boundary.displacement[:dim]), place.nodes, space)]
    values = [getattr(boundary, key) for key in COMPONENTS[:dim]]
    return [
        fem.dirichletbc(np.float64(value), dim * place.nodes + axis, space.sub(axis))
        for axis, value in enumerate(values)
        if value is not None
    ]


def nodes_of(part: Part, body: Body, groups: Sequence[str]) -> Mask:
    """Tell which nodes, ghosts included, a support on some groups would hold. Collective."""
    on = [groups] if isinstance(groups, str) else list(groups)
    nodes = _Place(part, body, Boundary(on=on, ux=0)).nodes
    return np.isin(np.arange(len(body.node_coordinates)), nodes)


class FaceLoad(NamedTuple):
    """A uniform traction and a pressure on some of a rank's facets."""

    facets: Ints
    traction: Floats
    pressure: float


def applied_tractions(surface: SurfacePoints, loads: Sequence[FaceLoad]) -> Floats:
    """Return the traction at each surface point, with shape (points, 3). Rank-local."""
    total = np.zeros((surface.size, 3))
    for facets, traction, pressure in loads:
        rows = np.isin(surface.facets, facets).repeat(surface.per_group)
        total[rows] += np.append(traction, 0)[:3] - pressure * surface.normals[rows]
    return total


class Loads(NamedTuple):
    """The loads of some `Boundary` settings, on one rank.

    Attributes:
        forces: At the owned dofs.
        on_faces: Those that act on faces.
        pricked: The nodes, ghosts included, at which a force acts on a point or a line.
    """

    forces: Floats
    on_faces: list[FaceLoad]
    pricked: Mask

    def scaled(self, factor: float) -> "Loads":
        """Return a multiple of them."""
        on_faces = [FaceLoad(at, factor * t, factor * p) for at, t, p in self.on_faces]
        return Loads(factor * self.forces, on_faces, self.pricked)


def loads_of(part: Part, body: Body, boundaries: Sequence[Boundary]) -> Loads:
    """Turn settings into nodal forces. Collective."""
    dim, on_faces, pricked = body.dim, [], np.zeros(len(body.node_coordinates), dtype=bool)
    forces = np.zeros((body.owned_nodes, dim))
    for boundary in boundaries:
        place = _Place(part, body, boundary)
        spread_over = {
            "traction": [dim - 1],
            "body_force": [dim],
            "force": [dim] if boundary.force and place.is_volume else [dim - 1, 1, 0],
        }
        for key, dims in spread_over.items():
            if getattr(boundary, key) is None:
                continue
            (found, entities), shares = place.shares(dims, key)
            density = np.array(getattr(boundary, key)[:dim])
            density /= global_sum(body.comm, shares.sum()) if key == "force" else 1
            forces += np.outer(shares, density)
            on_faces += [FaceLoad(entities, density, 0.0)] if found == dim - 1 else []
            if found < dim - 1:
                pricked[place.nodes] = True
        if boundary.pressure is not None:
            _, facets = place.loaded([dim - 1], "pressure")
            normal = ufl.FacetNormal(body.mesh)
            forces -= boundary.pressure * place.integrate(normal, dim - 1, facets)
            on_faces.append(FaceLoad(facets, np.zeros(dim), boundary.pressure))
    return Loads(forces.ravel(), on_faces, pricked)


class _Place:
    """The entities and nodes that one `Boundary` acts on. Every method is collective."""

    def __init__(self, part: Part, body: Body, boundary: Boundary) -> None:
        boundary.check_dimension(body.dim)
        self.body, self.boundary = body, boundary
        self._groups = [part.group(name) for name in boundary.group_names]

    @property
    def is_volume(self) -> bool:
        return {dim for group in self._groups for dim in group} == {self.body.dim}

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        return bounding_box(self.body.comm, self.body.mesh.geometry.x)

    @cached_property
    def _marker(self) -> Marker:
        marker = self.boundary.marker(*self._box)
        with together(self.body.comm):  # a user's function must not fail inside a collective call
            marker(self.body.node_coordinates.T)
        return marker

    def entities(self, dim: int) -> Ints:
        if self._groups:
            found = [group.get(dim, np.empty(0, dtype=np.int32)) for group in self._groups]
            return np.unique(np.concatenate(found))
        on_surface = dim == self.body.dim - 1
        locate = mesh.locate_entities_boundary if on_surface else mesh.locate_entities
        return np.sort(locate(self.body.mesh, dim, self._marker))

    @cached_property
    def nodes(self) -> Ints:
        body = self.body
        inside = la.vector(body.space.dofmap.index_map)
        if not self._groups:
            inside.array[:] = self._marker(body.node_coordinates.T)
        for group in self._groups:
            # Abaqus gives a node set's name to the cells beside it too. Those are not held.
            for dim in [dim for dim in group if dim < body.dim] or group:
                body.mesh.topology.create_connectivity(dim, body.dim)
                inside.array[fem.locate_dofs_topological(body.space, dim, group[dim])] = 1
        inside.scatter_reverse(la.InsertMode.add)
        inside.scatter_forward()
        if global_max(body.comm, inside.array) <= 0:
            raise InputError(f"no node lies on {self.boundary.label}. {self._extent()}")
        return np.flatnonzero(inside.array).astype(np.int32)

    def _extent(self) -> str:
        spans = zip(AXES[: self.body.dim], *self._box, strict=False)
        return f"The part spans {', '.join(f'{x} = {a:.8g} to {b:.8g}' for x, a, b in spans)}."

    def loaded(self, dims: Sequence[int], load: str) -> tuple[int, Ints]:
        """Return the first of some dimensions in which there are entities to load, and those."""
        body = self.body
        for dim in dims:
            entities = self.nodes if dim == 0 else self.entities(dim)
            if dim == body.dim - 1:
                entities = self._on_the_surface(entities)
            if global_sum(body.comm, len(entities)) > 0:
                if any(dim not in group for group in self._groups):
                    raise InputError(
                        f"{load} cannot be spread over {self.boundary.label}, whose groups are of "
                        "different dimensions. Give each its own."
                    )
                return dim, entities
        needed = "cells" if dims == [body.dim] else "faces of the surface"
        raise InputError(
            f"{load} needs {needed}, and {self.boundary.label} holds none. {self._extent()}"
        )

    def _on_the_surface(self, facets: Ints) -> Ints:
        topology = self.body.mesh.topology
        topology.create_connectivity(topology.dim - 1, topology.dim)
        owned = facets[facets < topology.index_map(topology.dim - 1).size_local]
        outer = np.intersect1d(owned, mesh.exterior_facet_indices(topology))
        found, whole = global_sum(self.body.comm, [len(outer), len(owned)])
        if 0 < found < whole and self._groups:
            warn(f"some faces of {self.boundary.label} lie inside the part, and get no load.")
        return outer

    def shares(self, dims: Sequence[int], load: str) -> tuple[tuple[int, Ints], Floats]:
        """Return what `loaded` finds, and each owned node's share of it."""
        body, (dim, entities) = self.body, self.loaded(dims, load)
        if dim == 0:
            return (dim, entities), np.isin(np.arange(body.owned_nodes), entities).astype(float)
        shares = self.integrate(fem.Constant(body.mesh, np.ones(body.dim)), dim, entities)[:, 0]
        if global_sum(body.comm, shares.sum()) > 0:
            return (dim, entities), shares
        return self.shares([lower for lower in dims if lower < dim], load)  # an axis has no area

    def integrate(self, vector: Ufl, dim: int, entities: Ints) -> Floats:
        """Return the nodal forces of a distributed load, with shape (owned nodes, dimension)."""
        body = self.body
        body.mesh.topology.create_connectivity(dim, body.dim)
        tags = mesh.meshtags(body.mesh, dim, entities.astype(np.int32), 1)
        kind = ("dx", "ds", "dr")[body.dim - dim]
        measure = ufl.Measure(kind, body.mesh, 1, {"quadrature_degree": 4}, tags)
        work = ufl.dot(vector, ufl.TestFunction(body.space)) * body.quadrature.circumference
        forces = fem.assemble_vector(fem.form(work * measure))
        forces.scatter_reverse(la.InsertMode.add)
        return np.array(forces.array.reshape(-1, body.dim)[: body.owned_nodes])
