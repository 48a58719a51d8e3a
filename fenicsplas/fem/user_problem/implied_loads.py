"""The forces that a user's displacement implies, K u, and what they reveal of the problem.

Without the user's forms, those forces are all that we see of the loads. They give the traction
on the surface, and they show some of what would make a result wrong.
"""

from functools import cached_property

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
# The first covers a different quadrature on curved cells, and the second the solver's residual.
_OF_THE_CELL, _OF_THE_PART = 0.005, 1e-4
_UNCONFIRMED = 10  # times that noise: the threshold for a force that no neighbour confirms
_NOTABLE_WORK = 0.02  # the share of the strain energy from which interior forces are reported


class ImpliedForces:
    """The nodal forces of an elastic stress, less a uniform body force. Collective.

    Args:
        space: The mesh and its space.
        surface: The surface points.
        u: The displacement, with shape (nodes with ghosts, dimension).
        stress: The elastic stress at the quadrature points.
        fixed: Which entries of `u` supports or springs act on, or None if that is not known.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        surface: SurfacePoints,
        u: Floats,
        stress: Floats,
        fixed: Mask | None,
    ) -> None:
        self._body, self._surface, self._u, self._known = space, surface, u, fixed is not None
        rule, self._nodes = space.quadrature, surface.nodes(space.function_space)
        density = tensors.contract(stress, space.materials.strain(stress))
        self._energy = float(global_sum(space.comm, rule.weights @ density))
        level = rule.cell_means(np.linalg.norm(stress, axis=1))
        self._largest_u, largest = global_max(space.comm, np.abs(u)), global_max(space.comm, level)
        self._noise = _OF_THE_CELL * level[surface.cells] + _OF_THE_PART * largest
        self._normals = surface.cell_means(surface.normals)[:, : space.dim]
        self.fixed = self._guess_fixed(level <= 1e-8 * largest) if fixed is None else fixed
        self._inner = self._summed(np.ones((*self._nodes.shape, 1)))[:, 0] == 0
        self._forces = np.where(self.fixed, 0, self._without_body_force(stress))
        self._areas, self._vector_areas = _nodal_areas(space)
        self._held = self.fixed[self._nodes].all(axis=1).any(axis=1)
        self._classify()
        self._estimate()

    def _classify(self) -> None:
        """Find the nodes that carry a force, and the facets all of whose nodes do."""
        # Not every node shows the traction: the corners of a quadratic triangle have no tributary
        # area, and a support hides a node's force.
        with_area = self._areas > 0.2 * self._areas.mean(axis=1, keepdims=True)
        fixed = self.fixed[self._nodes]
        hidden = (fixed & (np.abs(self._normals) > 0.1)[:, None]).any(axis=2)
        self._shows_traction = with_area & ~hidden
        share = self._areas.sum(axis=1) / with_area.sum(axis=1)
        around = self._summed(share[:, None, None] * np.ones((*self._nodes.shape, 1)))[:, 0]
        density = np.linalg.norm(self._forces, axis=1)[self._nodes] / around[self._nodes]
        self._has_force = density > _UNCONFIRMED * self._noise[:, None]
        above_noise = density > self._noise[:, None]
        self._loaded = ~self._held & (above_noise | ~self._shows_traction).all(axis=1)

    def _summed(self, values: Floats) -> Floats:
        return sum_at_nodes(self._body.function_space, self._nodes, values)

    def _guess_fixed(self, unstrained: Mask) -> Mask:
        """Guess the supports: nodes at rest, nodes of unstrained cells, and planes of symmetry."""
        function_space, still = (
            self._body.function_space,
            np.abs(self._u) <= 1e-12 * self._largest_u,
        )
        nodes = function_space.dofmap.list[: len(unstrained)][unstrained]
        rigid = sum_at_nodes(function_space, nodes, np.ones((*nodes.shape, 1))) > 0
        plane = still[self._nodes].all(axis=1) & (np.abs(self._normals) > 0.9)
        on_plane = self._summed(plane[:, None] * np.ones((*self._nodes.shape, 1))) > 0
        return rigid | on_plane | still.all(axis=1, keepdims=True)

    def _without_body_force(self, stress: Floats) -> Floats:
        space, rule = self._body, self._body.quadrature
        mesh = kinematics.tabulate(space, rule)
        forces = kinematics.forces(space, mesh, np.arange(rule.size), stress)
        forces = space.with_ghosts(forces).reshape(-1, space.dim)
        shares = rule.weights.reshape(rule.cells, rule.per_cell) @ mesh.shapes[..., 0]
        volumes = sum_at_nodes(space.function_space, mesh.nodes, shares[..., None])
        counted = (volumes * (self._inner[:, None] & ~self.fixed))[: space.owned_nodes]
        sums = [counted * forces[: space.owned_nodes], counted**2]
        moment, square = global_sum(space.comm, np.sum(sums, axis=1))
        return forces - volumes * moment / np.maximum(square, 1e-300)

    def _estimate(self) -> None:
        """Find each facet's pressure and other traction, and whether its nodes disagree on them.

        A node's estimate is exact under a uniform pressure, unless another load shares the node.
        So the facet takes the node that agrees best with a second one.
        """
        loaded, free = self._loaded[:, None, None], ~self.fixed[self._nodes]
        both = np.concatenate([self._areas[..., None], self._vector_areas], axis=2)
        area, vector = np.split(self._summed(both * loaded)[self._nodes], [1], axis=2)
        vector, forces = vector * free, self._forces[self._nodes]
        usable = self._shows_traction & self._loaded[:, None]
        pressure = -np.sum(forces * vector, axis=2) / np.maximum(np.sum(vector**2, axis=2), 1e-300)
        rest = (forces + pressure[..., None] * vector) / np.where(usable[..., None], area, np.inf)
        found = np.concatenate([(pressure * usable)[..., None], rest], axis=2)
        gaps = np.linalg.norm(found[:, :, None] - found[:, None], axis=3)
        pairs = usable[:, :, None] & usable[:, None] & ~np.eye(usable.shape[1], dtype=bool)
        gaps = np.where(pairs, gaps, 1e300).min(axis=2) + np.where(usable, 0, np.inf)
        best = np.arange(len(gaps)), gaps.argmin(axis=1)
        self._size = np.linalg.norm(found[best], axis=1)
        self._uneven = self._loaded & (gaps[best] > 0.02 * self._size)
        noise = self._uneven & (self._size < _UNCONFIRMED * self._noise)
        self._loaded, self._uneven = self._loaded & ~noise, self._uneven & ~noise
        self._pressure, self._rest = (
            found[best][:, 0] * ~noise,
            found[best][:, 1:] * ~noise[:, None],
        )
        # At an edge, one pressure explains the force only if it is the same on both faces.
        edges = usable & (np.linalg.norm(vector, axis=2) < 0.9 * area[..., 0])
        self._at_edges = np.abs(pressure[edges]).sum(), np.linalg.norm(rest[edges], axis=1).sum()

    def tractions(self, solid: Floats) -> Tractions:
        """Return the traction at each surface point, given the solid's stress there.

        Where the nodes of a facet disagree, the traction of the solid's stress is used. Without
        `bcs` such a facet could be a support, and so could a loaded one that moves as a whole.
        Both then count as held.
        """
        surface, pressure, rest = self._surface, self._pressure, self._rest
        held, uneven, size = self._held, self._uneven, self._size
        if not self._known:
            moves_as_one = np.ptp(self._u[self._nodes], axis=1) <= 1e-9 * self._largest_u
            pushed = np.abs(rest - pressure[:, None] * self._normals) > 0.1 * size[:, None]
            held = held | uneven | (moves_as_one & pushed).any(axis=1)
        facet = np.arange(surface.size) // surface.per_group
        rest = np.pad(rest, ((0, 0), (0, 3 - rest.shape[1])))
        estimated = rest[facet] - pressure[facet, None] * surface.normals
        applied = np.where(uneven[facet, None], self._traction_of(solid), estimated)
        return Tractions(applied, held[facet])

    def _traction_of(self, stress: Floats) -> Floats:
        return np.einsum("pij,pj->pi", tensors.to_matrix(stress), self._surface.normals)

    def warn_of_thermal_strain(self, solid: Floats) -> None:
        """Warn of forces typical of an undeclared thermal strain: on all free faces, or inside."""
        surface, owned = self._surface, slice(self._body.owned_nodes)
        reaction = np.linalg.norm(surface.cell_means(self._traction_of(solid)), axis=1)
        area = self._areas.sum(axis=1)
        sums = [
            area @ np.where(self._held, reaction < self._noise, ~self._loaded),
            area @ np.abs(self._pressure),
            area @ np.linalg.norm(self._rest, axis=1),
            *self._at_edges,
            np.sum((self._forces * self._u)[owned][self._inner[owned]]),
        ]
        free, normal, shear, at_edges, jump, work = global_sum(self._body.comm, sums)
        if free == 0 and shear < 0.05 * normal and jump <= 0.05 * at_edges:
            sign = "a normal traction on every face that is not held"
        elif abs(work) > _NOTABLE_WORK * self._energy:
            sign = "forces inside the part that are no uniform body force"
        else:
            return
        warn(
            f"u implies {sign}. If those are real loads, pass load_form and bcs to confirm it. A "
            "thermal or initial strain, or another E or nu in your solve, gives the same picture, "
            "and then every stress here is wrong. Pass such a strain as eigenstrain."
        )

    def _nodes_of(self, chosen: Mask) -> Mask:
        """Tell which nodes are chosen by any facet, given a mask by facet and node."""
        return (
            self._summed(np.broadcast_to(chosen, self._nodes.shape)[..., None].astype(float))[:, 0]
            > 0
        )

    @cached_property
    def point_loaded(self) -> Mask:
        """The nodes that carry a force, and lie on no loaded facet."""
        return self._nodes_of(self._has_force) & ~self._nodes_of(self._loaded[:, None])

    def warn_of_hidden_supports(self, method: str) -> None:
        """Warn that a global method takes the surface forces as loads, if they may be reactions."""
        space, comm = self._body, self._body.comm
        pushed, stray = self._nodes_of(self._has_force), global_max(comm, self.point_loaded) > 0
        if global_max(comm, pushed) <= 0 or (not stray and self._is_a_dead_load()):
            return
        owned = np.flatnonzero(
            (pushed | self._nodes_of(self._loaded[:, None]))[: space.owned_nodes]
        )
        total = global_sum(comm, self._forces[owned].sum(axis=0))
        total[np.abs(total) < 1e-6 * global_sum(comm, np.abs(self._forces[owned]).sum())] = 0
        box = np.array(bounding_box(comm, space.node_coordinates[owned]))
        box[np.abs(box) < 1e-9 * np.abs(box).max()] = 0
        spans = zip("xyz"[: space.dim], *box, strict=False)
        warn(
            f"the {method} method takes the forces that u implies at "
            f"{', '.join(f'{x} = {a:.4g} to {b:.4g}' for x, a, b in spans)} as applied loads. "
            f"Their sum is ({', '.join(f'{force:.4g}' for force in total)}). If they come from a "
            "spring, a penalty or a support that is missing from bcs, the result is wrong. Pass "
            "springs as extra_stiffness, and your load_form to have u checked against it."
        )

    def _is_a_dead_load(self) -> bool:
        """Tell whether the traction is uniform while its faces move unevenly, unlike a reaction."""
        comm, size = self._body.comm, self._size[self._loaded]
        traction = (self._rest - self._pressure[:, None] * self._normals)[self._loaded]
        moved = self._u[self._nodes[self._loaded]].mean(axis=1)
        along = np.sum(moved * traction, axis=1) / np.maximum(size, 1e-300)
        uneven = (global_max(comm, along) - global_min(comm, along)) / self._largest_u
        varying = 1 - global_min(comm, size) / global_max(comm, size)
        return uneven > 1e-3 and varying < 0.05 * uneven


def _nodal_areas(space: DisplacementSpace) -> tuple[Floats, Floats]:
    """Integrate each facet's shape functions, alone and times the normal."""
    exact = SurfacePoints(space.quadrature, 2 * space.degree + 2)
    by_facet = (len(exact.facets), exact.per_group)
    weighted = exact.shape_functions(space.function_space) * exact.weights.reshape(*by_facet, 1)
    normals = exact.normals[:, : space.dim].reshape(*by_facet, space.dim)
    return weighted.sum(axis=1), weighted.swapaxes(1, 2) @ normals
