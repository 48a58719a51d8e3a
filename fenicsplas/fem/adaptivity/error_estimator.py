"""The error of the elastic surface stress, and the places where that stress is singular.

All ranks hold the facets of the whole surface here, which are few compared with the cells.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints, Mask
from fenicsplas._core.parallel import global_sum
from fenicsplas.fem.adaptivity.singularities import Shape, kinks, singular_corners, turning
from fenicsplas.fem.adaptivity.surface_peaks import SurfacePeaks
from fenicsplas.fem.space import DisplacementSpace
from fenicsplas.fem.surface.points import SurfacePoints
from fenicsplas.fem.surface.recovery import at_facet_nodes, cell_scatter
from fenicsplas.fem.surface.stress import SurfaceStress
from fenicsplas.methods.response import ElasticPoints
from fenicsplas.post.points import Point


class _Weights(NamedTuple):
    """The weights of the error indicators, calibrated on benchmarks/mesh_error.py."""

    unbalanced: float
    scatter: float
    missed: float
    nearby: float
    overall: float


_WEIGHTS = {  # by dimension and degree
    (3, 1): _Weights(0.55, 0.3, 0.0, 0.25, 0.15),
    (3, 2): _Weights(0.12, 0.3, 0.25, 0.5, 0.1),
    (2, 1): _Weights(0.9, 0.5, 0.0, 0.4, 0.15),
    (2, 2): _Weights(0.35, 0.6, 0.8, 0.8, 0.1),
}
_PER_DEGREE_OF_KINK = 0.005
_NOT_SMOOTH = 0.015  # the estimated error above which a suspect corner counts as singular


class Facets(NamedTuple):
    """A row for each facet.

    Attributes:
        keys: Numbers that are the same on any partition.
        stress: The largest elastic von Mises stress of its points.
        at_corners: The largest von Mises stress after extrapolating to its nodes.
        severity: `stress` divided by the elastic limit.
        tensile: Whether its hydrostatic stress is positive.
        unbalanced: How far the solid's stress is from meeting the traction.
        scatter: How far the stress is from its average at the nodes.
    """

    keys: Ints
    stress: Floats
    at_corners: Floats
    severity: Floats
    tensile: Mask
    unbalanced: Floats
    scatter: Floats


class _Touch(NamedTuple):
    whole: Mask
    touching: Mask


def _gathered[T: tuple[np.ndarray, ...]](space: DisplacementSpace, rows: T) -> T:
    parts = zip(*space.comm.allgather(tuple(rows)), strict=True)
    return type(rows)(*map(np.concatenate, parts))


class ErrorEstimator:
    """The facets of the whole surface, with their errors. Collective, like `errors_at`.

    Args:
        space: The mesh.
        surface: Its surface points.
        points: The elastic state.
        outer: The surface stress, with its error indicators.
        fixed: The dofs that are held, with shape (nodes with ghosts, dimension).
        point_loaded: The nodes that carry a point or line load.

    Attributes:
        landscape: Each facet's stress divided by the elastic limit, with the peak it belongs to.
        own: The rows of this rank's facets.
    """

    def __init__(
        self,
        space: DisplacementSpace,
        surface: SurfacePoints,
        points: ElasticPoints,
        outer: SurfaceStress,
        fixed: Mask,
        point_loaded: Mask,
    ) -> None:
        self.degree, self.dim, self.comm = space.degree, space.dim, space.comm
        self._weights = _WEIGHTS[self.dim, min(self.degree, 2)]
        self._curved = space.mesh.geometry.cmaps[0].degree > 1
        self.facets = _gathered(space, _facets(space, surface, points, outer))
        shape = _gathered(space, _shape(space, surface, points, fixed, point_loaded))
        vertices = np.unique(shape.vertices, return_inverse=True)[1].reshape(shape.vertices.shape)
        shape = shape._replace(vertices=vertices)
        self.peaks = SurfacePeaks(shape, self.facets.severity, self.facets.keys)
        self.diagonal = float(np.linalg.norm(np.ptp(shape.corners, axis=(0, 1))))
        first = sum(space.comm.allgather(len(surface.facets))[: space.comm.rank])
        self.own = slice(first, first + len(surface.facets))
        self._body, self._surface, self._points = space, surface, points
        self._marked = np.empty((0, 3))
        self._centres = space.quadrature.cell_means(space.quadrature.coordinates)

    def mark(self, positions: Floats) -> None:
        """Take the peaks at some positions as singular too."""
        self._marked = positions
        self.__dict__.pop("singular", None)

    @cached_property
    def singular(self) -> Mask:
        """The facets on the slopes of a peak that grows without end as the mesh is refined."""
        peaks = self.peaks
        suspect = singular_corners(peaks.shape, self._curved).any(axis=1)
        suspect &= self.local_errors > _NOT_SMOOTH
        for x in self._marked:
            suspect |= np.linalg.norm(peaks.centres - x, axis=1) < 4 * peaks.sizes
        return suspect[peaks.summit]

    @cached_property
    def local_errors(self) -> Floats:
        """The part of each facet's relative error that is estimated from the facets around it."""
        facets, peaks, weights = self.facets, self.peaks, self._weights
        missed = np.maximum(facets.at_corners - peaks.highest_around(facets.stress), 0)
        error = (
            weights.unbalanced * peaks.around(facets.unbalanced, ~peaks.shape.held.any(axis=1))
            + weights.scatter * peaks.around(facets.scatter)
            + weights.missed * peaks.around(missed)
        )
        # A kink between curved facets shows that they miss some of the true shape.
        kink = peaks.around(np.minimum(kinks(peaks.shape), 2 * turning(peaks.shape)))
        scale = np.maximum(facets.stress, 1e-9 * facets.stress.max() or 1)
        return error / scale + _PER_DEGREE_OF_KINK * kink

    def errors_at(self, rows: Ints) -> Floats:
        """Return the estimated relative error of the stress at a few facets. Collective."""
        weights, overall = self._weights, self._cells[3]
        return (
            self.local_errors[rows]
            + weights.nearby * self._nearby(rows)
            + weights.overall * overall
        )

    def facets_of(self, rows: Ints) -> tuple[Ints, Mask]:
        """Return each given local point's nearest facet, and whether it is close. Rank-local."""
        first, peaks = self._points.surface_rows.start, self.peaks
        facets = self.own.start + (rows - first) // self._surface.per_group
        inside, near = rows < first, np.ones(len(rows), dtype=bool)
        if inside.any():
            rule = self._body.quadrature
            cells, of_point = np.unique(rows[inside] // rule.per_cell, return_inverse=True)
            away, nearest = peaks.tree.query(self._centres[cells])
            facets[inside], near[inside] = (
                nearest[of_point],
                (away < 2 * peaks.sizes[nearest])[of_point],
            )
        return facets, near

    def is_singular(self, rows: Ints) -> Mask:
        """Tell which of the given local points lie on the slope of a singular peak."""
        found, peaks, first = (
            np.zeros(len(rows), dtype=bool),
            self.peaks,
            self._points.surface_rows,
        )
        if not self.singular.any():
            return found
        # The nearest facet is slow to find from afar, so look only around the singular ones.
        inside, doubtful = rows < first.start, np.ones(len(rows), dtype=bool)
        x, reach = (
            self._body.quadrature.coordinates[rows[inside]],
            2.5 * peaks.sizes[self.singular].max(),
        )
        around = type(peaks.tree)(peaks.centres[self.singular])
        doubtful[inside] = around.query(x, distance_upper_bound=reach)[0] < reach
        facets, near = self.facets_of(rows[doubtful])
        found[doubtful] = self.singular[facets] & near
        return found

    def errors_of(self, points: Sequence[Point]) -> Floats:
        """Return the estimated relative error of the elastic stress at some points. Collective."""
        comm = self._body.comm
        mine = [
            int(self.facets_of(np.array([p.row]))[0][0]) if p.rank == comm.rank else 0
            for p in points
        ]
        return self.errors_at(global_sum(comm, mine).astype(int))

    def within(self, nodes: Mask) -> Mask:
        """Tell which of this rank's points belong to a group, given by its nodes. Collective.

        The slopes of a stress peak count too, if the peak lies in the group, or is singular and
        touches it.
        """
        space, peaks = self._body, self.peaks
        members = nodes[self._surface.nodes(space.function_space)]
        whole, touching = _gathered(space, _Touch(members.all(axis=1), members.any(axis=1)))
        chosen = whole | (whole | touching & self.singular)[peaks.summit]
        facets, near = self.facets_of(np.arange(len(self._points.stress)))
        in_cells = nodes[space.function_space.dofmap.list[: space.quadrature.cells]].all(axis=1)
        found = chosen[facets] & near
        found[self._points.inside_rows] |= in_cells.repeat(space.quadrature.per_cell)
        return found

    def _nearby(self, rows: Ints) -> Floats:
        """Return the relative error that the cells cause at some facets, fading with distance."""
        centres, sizes, errors, _ = self._cells
        sums = [
            errors
            @ (sizes / (sizes + np.linalg.norm(centres - x, axis=1))) ** (self.dim + self.degree)
            for x in self.peaks.centres[rows]
        ]
        return global_sum(self._body.comm, sums) / np.maximum(self.facets.stress[rows], 1e-300)

    @cached_property
    def _cells(self) -> tuple[Floats, Floats, Floats, float]:
        """Each owned cell's centre, size and stress error, and the global relative energy error."""
        space, rule, inside = self._body, self._body.quadrature, self._points.inside_rows
        stress, volumes = self._points.stress[inside], rule.cell_volumes
        errors, centres = cell_scatter(space, stress), self._centres
        compliance = volumes / space.materials.constant("E")[:: rule.per_cell]
        squares = errors**2, rule.cell_means(tensors.contract(stress, stress))
        lost, energy = global_sum(space.comm, np.array(squares) @ compliance)
        measures = volumes / (2 * np.pi * centres[:, 0]) if rule.revolved else volumes
        return centres, measures ** (1 / self.dim), errors, float(lost / (energy or 1))


def _facets(
    space: DisplacementSpace, surface: SurfacePoints, points: ElasticPoints, outer: SurfaceStress
) -> Facets:
    rows, count = points.surface_rows, surface.per_group

    def by_facet(values: Floats) -> Floats:
        return values.reshape(-1, count)

    def typical(tensor: Floats) -> Floats:
        return np.sqrt(by_facet(tensors.contract(tensor, tensor)).mean(axis=1))

    stress = by_facet(points.von_mises[rows]).max(axis=1)
    limit = points.materials.constant("elastic_limit")[rows][::count]
    return Facets(
        surface.keys[::count],
        stress,
        tensors.von_mises(at_facet_nodes(space, surface, outer.stress + outer.scatter / 2)).max(
            axis=1
        ),
        stress / limit,
        by_facet(tensors.mean(outer.stress)).sum(axis=1) > 0,
        typical(outer.unbalanced),
        typical(outer.scatter),
    )


def _shape(
    space: DisplacementSpace,
    surface: SurfacePoints,
    points: ElasticPoints,
    fixed: Mask,
    point_loaded: Mask,
) -> Shape:
    nodes = surface.nodes(space.function_space)
    around = {"interval": [0, 1], "triangle": [0, 1, 2]}.get(surface.facet_type.name, [0, 1, 3, 2])
    corners = nodes[:, around]
    numbers = space.function_space.dofmap.index_map.local_to_global(
        corners.ravel().astype(np.int32)
    )
    held = np.pad(fixed[nodes].all(axis=1), ((0, 0), (0, 3 - space.dim)))
    return Shape(
        numbers.reshape(corners.shape),
        space.node_coordinates[corners],
        at_facet_nodes(space, surface, surface.normals)[:, around],
        held,
        np.pad(fixed[corners], ((0, 0), (0, 0), (0, 3 - space.dim))),
        point_loaded[corners],
        points.materials.constant("E")[points.surface_rows][:: surface.per_group],
    )
