"""Where on a mesh a `Boundary` acts."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem, la, mesh

from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.parallel import bounding_box, global_max, global_sum, raise_on_all_ranks
from fenicsplas.errors import InputError, warn
from fenicsplas.fem.part import Part
from fenicsplas.fem.quadrature import Ufl
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.loading.boundary import AXES, Boundary, Marker


class BoundaryRegion:
    """The entities and nodes that one `Boundary` acts on. Every method is collective."""

    def __init__(self, part: Part, space: DisplacementSpace, boundary: Boundary) -> None:
        boundary.check_dimension(space.dim)
        self.space, self.boundary = space, boundary
        self._groups = [part.group(name) for name in boundary.group_names]
        found = (part.middle_nodes.get(part.name_of(name)) for name in boundary.group_names)
        self._middle_nodes = [positions for positions in found if positions is not None]

    @property
    def is_volume(self) -> bool:
        """Whether the boundary's groups hold only cells."""
        return {dim for group in self._groups for dim in group} == {self.space.dim}

    @cached_property
    def _box(self) -> tuple[Floats, Floats]:
        return bounding_box(self.space.comm, self.space.mesh.geometry.x)

    @cached_property
    def _marker(self) -> Marker:
        marker = self.boundary.marker(*self._box)
        with raise_on_all_ranks(
            self.space.comm
        ):  # a user's function must not fail inside a collective call
            marker(self.space.node_coordinates.T)
        return marker

    def entities(self, dim: int) -> Ints:
        """Return the entities of one dimension. A region selects only its outer faces."""
        if self._groups:
            found = [group.get(dim, np.empty(0, dtype=np.int32)) for group in self._groups]
            return np.unique(np.concatenate(found))
        on_surface = dim == self.space.dim - 1
        locate = mesh.locate_entities_boundary if on_surface else mesh.locate_entities
        return np.sort(locate(self.space.mesh, dim, self._marker))

    @cached_property
    def nodes(self) -> Ints:
        """The local nodes that the boundary acts on, ghosts included."""
        space = self.space
        inside = la.vector(space.function_space.dofmap.index_map)
        if not self._groups:
            inside.array[:] = self._marker(space.node_coordinates.T)
        for group in self._groups:
            # Abaqus gives a node set's name to the cells beside it too. Those are not held.
            for dim in [dim for dim in group if dim < space.dim] or group:
                space.mesh.topology.create_connectivity(dim, space.dim)
                inside.array[fem.locate_dofs_topological(space.function_space, dim, group[dim])] = 1
        for positions in self._middle_nodes:
            inside.array[self.nodes_at(positions)[0]] = 1
        inside.scatter_reverse(la.InsertMode.add)
        inside.scatter_forward()
        if global_max(space.comm, inside.array) <= 0:
            raise InputError(f"no node lies on {self.boundary.label}. {self._extent()}")
        return np.flatnonzero(inside.array).astype(np.int32)

    def nodes_at(self, positions: Floats) -> tuple[Ints, Ints]:
        """Return the owned nodes at some positions, and each one's row of `positions`.

        Every position must match exactly one node of the whole mesh.
        """
        from scipy.spatial import KDTree

        space, slack = self.space, 1e-9 * np.linalg.norm(self._box[1] - self._box[0])
        x = space.node_coordinates[: space.owned_nodes, : space.dim]
        away, rows = KDTree(positions[:, : space.dim]).query(x, distance_upper_bound=slack)
        nodes = np.flatnonzero(away < np.inf)
        if (
            global_sum(space.comm, len(nodes)) != len(positions)
            or global_max(space.comm, np.bincount(rows[nodes])) > 1
        ):
            raise InputError(
                f"the nodes of {self.boundary.label} are not those of the solve. Keep the mesh's "
                "own degree, without tolerance, and let no other node coincide with them."
            )
        return nodes, rows[nodes]

    def _extent(self) -> str:
        spans = zip(AXES[: self.space.dim], *self._box, strict=False)
        return f"The part spans {', '.join(f'{x} = {a:.8g} to {b:.8g}' for x, a, b in spans)}."

    def loaded(self, dims: Sequence[int], load: str) -> tuple[int, Ints]:
        """Return the first of `dims` in which there are entities to load, and those entities."""
        space = self.space
        for dim in dims:
            entities = self.nodes if dim == 0 else self.entities(dim)
            if dim == space.dim - 1:
                entities = self._on_the_surface(entities)
            if global_sum(space.comm, len(entities)) > 0:
                if any(dim not in group for group in self._groups):
                    raise InputError(
                        f"{load} cannot be spread over {self.boundary.label}, whose groups are of "
                        "different dimensions. Give each its own."
                    )
                return dim, entities
        needed = "cells" if dims == [space.dim] else "faces of the surface"
        raise InputError(
            f"{load} needs {needed}, and {self.boundary.label} holds none. {self._extent()}"
        )

    def cells(self, load: str) -> Mask:
        """Tell which of the owned cells the boundary acts on."""
        return np.isin(
            np.arange(self.space.quadrature.cells), self.loaded([self.space.dim], load)[1]
        )

    def centroid(self, shares: Floats) -> Floats:
        """Return the mean position of the owned nodes, weighted by their shares."""
        x = self.space.node_coordinates[: len(shares)]
        total, *moments = global_sum(self.space.comm, [shares.sum(), *(shares @ x)])
        return np.array(moments) / total

    @cached_property
    def held_centre(self) -> Floats:
        """The centroid of the faces of a support, or else of its volume or its nodes."""
        space, dim = self.space, self.space.dim - 1
        facets = self.entities(dim)
        space.mesh.topology.create_connectivity(dim, space.dim)
        facets = np.intersect1d(facets, mesh.exterior_facet_indices(space.mesh.topology))
        shares = self.integrate(fem.Constant(space.mesh, np.ones(space.dim)), dim, facets)[:, 0]
        if not global_sum(space.comm, shares.sum()) > 0 and self.is_volume:
            shares = self.shares([space.dim], "a support")[1]
        if not global_sum(space.comm, shares.sum()) > 0:
            shares = np.isin(np.arange(space.owned_nodes), self.nodes).astype(float)
        return self.centroid(shares)

    def _on_the_surface(self, facets: Ints) -> Ints:
        topology = self.space.mesh.topology
        topology.create_connectivity(topology.dim - 1, topology.dim)
        owned = facets[facets < topology.index_map(topology.dim - 1).size_local]
        outer = np.intersect1d(owned, mesh.exterior_facet_indices(topology))
        found, whole = global_sum(self.space.comm, [len(outer), len(owned)])
        if 0 < found < whole and self._groups:
            warn(f"some faces of {self.boundary.label} lie inside the part, and get no load.")
        return outer

    def shares(self, dims: Sequence[int], load: str) -> tuple[tuple[int, Ints], Floats]:
        """Return the result of `loaded`, and each owned node's tributary length, area or volume."""
        space, (dim, entities) = self.space, self.loaded(dims, load)
        if dim == 0:
            return (dim, entities), np.isin(np.arange(space.owned_nodes), entities).astype(float)
        shares = self.integrate(fem.Constant(space.mesh, np.ones(space.dim)), dim, entities)[:, 0]
        if global_sum(space.comm, shares.sum()) > 0:
            if dim < space.dim and any(0 in group for group in self._groups):
                self._warn_of_unloaded_nodes(dim, entities, load)
            return (dim, entities), shares
        return self.shares([lower for lower in dims if lower < dim], load)  # no area on the axis

    def _warn_of_unloaded_nodes(self, dim: int, entities: Ints, load: str) -> None:
        space, spanned = self.space, la.vector(self.space.function_space.dofmap.index_map)
        spanned.array[fem.locate_dofs_topological(space.function_space, dim, entities)] = 1
        spanned.scatter_reverse(la.InsertMode.add)
        own = self.nodes[self.nodes < space.owned_nodes]
        if count := int(global_sum(space.comm, np.sum(spanned.array[own] == 0))):
            warn(
                f"{load} is spread over the {'faces' if dim == 2 else 'edges'} that "
                f"{self.boundary.label} spans. {count} of its nodes lie on none, and get no load."
            )

    def integrate(self, vector: Ufl, dim: int, entities: Ints) -> Floats:
        """Return the nodal forces of a distributed load, with shape (owned nodes, dimension)."""
        space = self.space
        space.mesh.topology.create_connectivity(dim, space.dim)
        tags = mesh.meshtags(space.mesh, dim, entities.astype(np.int32), 1)
        kind = ("dx", "ds", "dr")[space.dim - dim]
        measure = ufl.Measure(kind, space.mesh, 1, {"quadrature_degree": 4}, tags)
        work = (
            ufl.dot(vector, ufl.TestFunction(space.function_space)) * space.quadrature.circumference
        )
        forces = fem.assemble_vector(fem.form(work * measure))
        forces.scatter_reverse(la.InsertMode.add)
        return np.array(forces.array.reshape(-1, space.dim)[: space.owned_nodes])
