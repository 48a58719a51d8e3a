"""The forces that a user's displacement implies, K u, and what they reveal of the problem.

Without the user's forms, those forces are all that we see of the loads. They give the traction
on the surface, and they show some of what would make a result wrong.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.parallel import bounding_box, global_max, global_min, global_sum
from fenicsplas.errors import warn
from fenicsplas.fem import kinematics
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.fem.surface.points import SurfacePoints
from fenicsplas.fem.surface.recovery import sum_at_nodes
from fenicsplas.fem.surface.stress import Tractions

# A traction is noise below the sum of these shares of its cell's stress and of the largest stress.
_NOISE_OF_CELL = 0.005  # covers a different quadrature on curved cells
_NOISE_OF_PART = 1e-4  # covers the solver's residual
_UNCONFIRMED = 10  # times that noise: the threshold for a force that no neighbour confirms
_NOTABLE_WORK = 0.02  # the share of the strain energy from which interior forces are reported


class _FacetLoads(NamedTuple):
    """The load on each facet, as a pressure and a remaining traction.

    Attributes:
        loaded: Whether the facet carries a load.
        uneven: Whether its nodes disagree on that load.
        pressure: Positive when it pushes on the surface.
        remainder: The traction beside the pressure, with shape (facets, dimension).
        magnitude: The norm of the pressure and the remainder together.
        pressure_at_edges: The sum of the pressure's size over the nodes on edges of the part.
        remainder_at_edges: The same for the remainder. It is small only if the pressure is the same
            on both faces of an edge.
    """

    loaded: Mask
    uneven: Mask
    pressure: Floats
    remainder: Floats
    magnitude: Floats
    pressure_at_edges: float
    remainder_at_edges: float


class ImpliedForces:
    """The nodal forces of an elastic stress, less a uniform body force. Collective.

    Args:
        space: The solid.
        surface: The surface points.
        u: The displacement, with shape (nodes with ghosts, dimension).
        stress: The elastic stress at the quadrature points.
        supported: Which entries of `u` supports or springs act on, or None if that is not known.

    Attributes:
        supported: The argument of that name, or else a guess at it.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        surface: SurfacePoints,
        u: Floats,
        stress: Floats,
        supported: Mask | None,
    ) -> None:
        comm = space.comm
        quadrature = space.quadrature
        self._space = space
        self._surface = surface
        self._u = u
        self._largest_u = global_max(comm, np.abs(u))
        self._nodes = surface.nodes(space.function_space)
        self._normals = surface.cell_means(surface.normals)[:, : space.dim]
        self._areas, self._vector_areas = _nodal_areas(space)
        self._is_interior = ~self._nodes_in(np.ones(self._nodes.shape, dtype=bool))

        energy_density = tensors.contract(stress, space.materials.strain(stress))
        self._energy = float(global_sum(comm, quadrature.weights @ energy_density))
        cell_stress = quadrature.cell_means(np.linalg.norm(stress, axis=1))
        largest_stress = global_max(comm, cell_stress)
        self._noise = _NOISE_OF_CELL * cell_stress[surface.cells] + _NOISE_OF_PART * largest_stress

        self._knows_supports = supported is not None
        if supported is None:
            supported = self._guess_supports(unstrained=cell_stress <= 1e-8 * largest_stress)
        self.supported = supported
        self._held = supported[self._nodes].all(axis=1).any(axis=1)
        self._forces = np.where(supported, 0, self._forces_without_body_force(stress))

        # Not every node shows the traction: the corners of a quadratic triangle have no tributary
        # area, and a support hides a node's force.
        has_area = self._areas > 0.2 * self._areas.mean(axis=1, keepdims=True)
        is_hidden = (supported[self._nodes] & (np.abs(self._normals) > 0.1)[:, None]).any(axis=2)
        shows_traction = has_area & ~is_hidden
        force_per_area = self._force_per_area(has_area)
        self._has_force = force_per_area > _UNCONFIRMED * self._noise[:, None]
        above_noise = force_per_area > self._noise[:, None]
        loaded = ~self._held & (above_noise | ~shows_traction).all(axis=1)
        self._loads = self._estimate_loads(loaded, shows_traction)

    def _sum_over_facets(self, values: Floats) -> Floats:
        """Add up values of shape (facets, nodes per facet, k) at each node."""
        return sum_at_nodes(self._space.function_space, self._nodes, values)

    def _nodes_in(self, chosen: Mask) -> Mask:
        """Tell which nodes any facet chooses, given a mask by facet and node."""
        votes = np.broadcast_to(chosen, self._nodes.shape)[..., None].astype(float)
        return self._sum_over_facets(votes)[:, 0] > 0

    def _guess_supports(self, unstrained: Mask) -> Mask:
        """Guess the supports: nodes at rest, nodes of unstrained cells, and planes of symmetry."""
        function_space = self._space.function_space
        at_rest = np.abs(self._u) <= 1e-12 * self._largest_u
        rigid_cells = function_space.dofmap.list[: len(unstrained)][unstrained]
        rigid = sum_at_nodes(function_space, rigid_cells, np.ones((*rigid_cells.shape, 1))) > 0
        mirror_axes = at_rest[self._nodes].all(axis=1) & (np.abs(self._normals) > 0.9)
        by_node = mirror_axes[:, None].repeat(self._nodes.shape[1], axis=1)
        on_mirror = self._sum_over_facets(by_node.astype(float)) > 0
        return rigid | on_mirror | at_rest.all(axis=1, keepdims=True)

    def _forces_without_body_force(self, stress: Floats) -> Floats:
        """Return K u, less the uniform body force that fits the free interior nodes best."""
        space = self._space
        quadrature = self._space.quadrature
        geometry = kinematics.tabulate(space, quadrature)
        forces = kinematics.forces(space, geometry, np.arange(quadrature.size), stress)
        forces = space.with_ghosts(forces).reshape(-1, space.dim)
        weights = quadrature.weights.reshape(quadrature.cells, quadrature.per_cell)
        by_cell = weights @ geometry.shapes[..., 0]
        volumes = sum_at_nodes(space.function_space, geometry.nodes, by_cell[..., None])

        owned = slice(space.owned_nodes)
        counted = np.where(self._is_interior[:, None] & ~self.supported, volumes, 0)[owned]
        sums = np.sum([counted * forces[owned], counted**2], axis=1)
        moment, square = global_sum(space.comm, sums)
        return forces - volumes * moment / np.maximum(square, 1e-300)

    def _force_per_area(self, has_area: Mask) -> Floats:
        """Return each facet's nodal forces over the area that belongs to those nodes."""
        share = self._areas.sum(axis=1) / has_area.sum(axis=1)
        by_node = np.broadcast_to(share[:, None, None], (*self._nodes.shape, 1))
        areas = self._sum_over_facets(by_node)[:, 0]
        return np.linalg.norm(self._forces, axis=1)[self._nodes] / areas[self._nodes]

    def _estimate_loads(self, loaded: Mask, shows_traction: Mask) -> _FacetLoads:
        """Find each facet's pressure and other traction, and whether its nodes disagree on them.

        A node's estimate is exact under a uniform pressure, unless another load shares the node.
        So the facet takes the node that agrees best with a second one.
        """
        areas = np.concatenate([self._areas[..., None], self._vector_areas], axis=2)
        loaded_areas = self._sum_over_facets(np.where(loaded[:, None, None], areas, 0))[self._nodes]
        area = loaded_areas[..., :1]
        vector_area = np.where(self.supported[self._nodes], 0, loaded_areas[..., 1:])
        forces = self._forces[self._nodes]
        usable = shows_traction & loaded[:, None]
        squared_area = np.maximum(np.sum(vector_area**2, axis=2), 1e-300)
        pressure = -np.sum(forces * vector_area, axis=2) / squared_area
        remainder = forces + pressure[..., None] * vector_area
        remainder /= np.where(usable[..., None], area, np.inf)
        by_node = np.concatenate([np.where(usable, pressure, 0)[..., None], remainder], axis=2)

        differences = np.linalg.norm(by_node[:, :, None] - by_node[:, None], axis=3)
        pairs = usable[:, :, None] & usable[:, None] & ~np.eye(usable.shape[1], dtype=bool)
        # A usable node that has no partner still ranks before one that is not usable.
        disagreement = np.where(usable, np.where(pairs, differences, 1e300).min(axis=2), np.inf)
        best = by_node[np.arange(len(by_node)), disagreement.argmin(axis=1)]
        magnitude = np.linalg.norm(best, axis=1)
        uneven = loaded & (disagreement.min(axis=1) > 0.02 * magnitude)
        is_noise = uneven & (magnitude < _UNCONFIRMED * self._noise)
        best[is_noise] = 0

        on_edge = usable & (np.linalg.norm(vector_area, axis=2) < 0.9 * area[..., 0])
        return _FacetLoads(
            loaded=loaded & ~is_noise,
            uneven=uneven & ~is_noise,
            pressure=best[:, 0],
            remainder=best[:, 1:],
            magnitude=magnitude,
            pressure_at_edges=np.abs(pressure[on_edge]).sum(),
            remainder_at_edges=np.linalg.norm(remainder[on_edge], axis=1).sum(),
        )

    @cached_property
    def _facet_tractions(self) -> Floats:
        return self._loads.remainder - self._loads.pressure[:, None] * self._normals

    def tractions(self, cell_stress: Floats) -> Tractions:
        """Return the traction at each surface point, given the cells' own stress there.

        Where the nodes of a facet disagree, the traction of that stress is used. Without `bcs`
        such a facet could be a support, and so could a loaded one that moves as a whole. Both then
        count as held.
        """
        surface = self._surface
        loads = self._loads
        held = self._held
        if not self._knows_supports:
            moves_as_one = np.ptp(self._u[self._nodes], axis=1) <= 1e-9 * self._largest_u
            is_pushed = np.abs(self._facet_tractions) > 0.1 * loads.magnitude[:, None]
            held = held | loads.uneven | (moves_as_one & is_pushed).any(axis=1)
        facet = np.arange(surface.size) // surface.per_group
        remainder = np.pad(loads.remainder, ((0, 0), (0, 3 - self._space.dim)))
        estimated = remainder[facet] - loads.pressure[facet, None] * surface.normals
        applied = np.where(loads.uneven[facet, None], self._traction_of(cell_stress), estimated)
        return Tractions(applied, held[facet])

    def _traction_of(self, stress: Floats) -> Floats:
        return np.einsum("pij,pj->pi", tensors.to_matrix(stress), self._surface.normals)

    @cached_property
    def point_loaded(self) -> Mask:
        """The nodes that carry a force, and lie on no loaded facet."""
        return self._nodes_in(self._has_force) & ~self._nodes_in(self._loads.loaded[:, None])

    def warn_of_thermal_strain(self, cell_stress: Floats) -> None:
        """Warn of forces typical of an undeclared thermal strain: on all free faces, or inside."""
        loads = self._loads
        owned = slice(self._space.owned_nodes)
        reactions = np.linalg.norm(self._surface.cell_means(self._traction_of(cell_stress)), axis=1)
        is_unloaded = np.where(self._held, reactions < self._noise, ~loads.loaded)
        area = self._areas.sum(axis=1)

        def total(value: float | Floats) -> float:
            return float(global_sum(self._space.comm, value))

        unloaded_area = total(area[is_unloaded].sum())
        normal_force = total(area @ np.abs(loads.pressure))
        other_force = total(area @ np.linalg.norm(loads.remainder, axis=1))
        same_across_edges = total(loads.remainder_at_edges) <= 0.05 * total(loads.pressure_at_edges)
        interior_work = total(np.sum((self._forces * self._u)[owned][self._is_interior[owned]]))
        if unloaded_area == 0 and other_force < 0.05 * normal_force and same_across_edges:
            symptom = "a normal traction on every face that is not held"
        elif abs(interior_work) > _NOTABLE_WORK * self._energy:
            symptom = "forces inside the part that are no uniform body force"
        else:
            return
        warn(
            f"u implies {symptom}. If those are real loads, pass load_form and bcs to confirm it. "
            "A thermal or initial strain, or another E or nu in your solve, gives the same "
            "picture, and then every stress here is wrong. Pass such a strain as eigenstrain."
        )

    def warn_of_hidden_supports(self, method: str) -> None:
        """Warn that a global method takes the surface forces as loads, if they may be reactions."""
        space = self._space
        comm = self._space.comm
        has_force = self._nodes_in(self._has_force)
        has_point_loads = global_max(comm, self.point_loaded) > 0
        if global_max(comm, has_force) <= 0 or (not has_point_loads and self._is_a_dead_load()):
            return
        is_loaded = has_force | self._nodes_in(self._loads.loaded[:, None])
        nodes = np.flatnonzero(is_loaded[: space.owned_nodes])
        total = global_sum(comm, self._forces[nodes].sum(axis=0))
        total[np.abs(total) < 1e-6 * global_sum(comm, np.abs(self._forces[nodes]).sum())] = 0
        box = np.array(bounding_box(comm, space.node_coordinates[nodes]))
        box[np.abs(box) < 1e-9 * np.abs(box).max()] = 0
        spans = [f"{'xyz'[i]} = {box[0, i]:.4g} to {box[1, i]:.4g}" for i in range(space.dim)]
        warn(
            f"the {method} method takes the forces that u implies at {', '.join(spans)} as applied "
            f"loads. Their sum is ({', '.join(f'{force:.4g}' for force in total)}). If they come "
            "from a spring, a penalty or a support that is missing from bcs, the result is wrong. "
            "Pass springs as extra_stiffness, and your load_form to have u checked against it."
        )

    def _is_a_dead_load(self) -> bool:
        """Tell whether the traction is uniform while its faces move unevenly, unlike a reaction."""
        comm = self._space.comm
        loaded = self._loads.loaded
        magnitude = self._loads.magnitude[loaded]
        motion = self._u[self._nodes[loaded]].mean(axis=1)
        along = np.sum(motion * self._facet_tractions[loaded], axis=1)
        along /= np.maximum(magnitude, 1e-300)
        spread_of_motion = (global_max(comm, along) - global_min(comm, along)) / self._largest_u
        spread_of_load = 1 - global_min(comm, magnitude) / global_max(comm, magnitude)
        return spread_of_motion > 1e-3 and spread_of_load < 0.05 * spread_of_motion


def _nodal_areas(space: DisplacementSpace) -> tuple[Floats, Floats]:
    """Integrate each facet's shape functions, alone and times the normal."""
    exact = SurfacePoints(space.quadrature, degree=2 * space.degree + 2)
    by_facet = (len(exact.facets), exact.per_group)
    weighted = exact.shape_functions(space.function_space) * exact.weights.reshape(*by_facet, 1)
    normals = exact.normals[:, : space.dim].reshape(*by_facet, space.dim)
    return weighted.sum(axis=1), weighted.swapaxes(1, 2) @ normals
