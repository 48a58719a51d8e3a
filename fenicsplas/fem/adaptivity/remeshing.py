"""Make the next, finer mesh of a part, within a limit of cells."""

from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.log import logger
from fenicsplas._core.parallel import from_root, on_root
from fenicsplas.errors import InputError, SolveError
from fenicsplas.fem.adaptivity.bisection import bisected
from fenicsplas.fem.adaptivity.error_estimator import ErrorEstimator
from fenicsplas.fem.adaptivity.singularities import kinks
from fenicsplas.fem.meshes import arrays_of
from fenicsplas.fem.part import Part, distribute, gathered
from fenicsplas.mesh.arrays import MeshArrays
from fenicsplas.mesh.generation.mesher import is_meshed
from fenicsplas.mesh.generation.size_field import SizeMap
from fenicsplas.mesh.limits import CELLS_PER_CUBE

_INHERITED_GROWTH = 0.6  # how fast cells grow away from the first mesh's facets, which keep size
# The relative rise in stress when the cells at a kink between flat facets are halved, per degree
# of the kink's angle. It follows from Williams' exponent.
_RISE_PER_DEGREE = 0.0077
_NO_SHAPE = (
    "The mesh was refined by dividing its cells, so the surface keeps the shape that they gave it."
)


class Plan(NamedTuple):
    """The cell sizes wanted at some facets, the areas of those facets, and the present error."""

    sizes: SizeMap
    areas: Floats
    error: float


class CannotRefineError(Exception):
    """The mesh cannot be refined further. The message is the reason, and ends a warning."""


class Remesher:
    """Makes each next mesh on rank 0: anew from the geometry, or by dividing cells."""

    def __init__(self, part: Part, limit: int) -> None:
        self._first, self._limit, self._comm = part, limit, part.mesh.comm
        self._divides = part.origin is None or is_meshed(part.origin.source)
        self._arrays: MeshArrays | None = None
        self._sizes: SizeMap | None = None
        self._at_limit = self._faceted = False
        self._passes = 0

    def check_shape(self, estimator: ErrorEstimator, spots: Ints, tolerance: float) -> None:
        """Refuse to divide flat cells if that would only resolve the false peaks at their kinks."""
        if self._divides and self._first.order == 1:
            peaks = estimator.peaks
            kink = peaks.highest_around(kinks(peaks.shape))[spots].max(initial=0)
            self._faceted |= _RISE_PER_DEGREE * kink > tolerance
        # Linear elements gain more from a first pass than the kinks cost them.
        if self._faceted and (estimator.degree > 1 or self._passes):
            raise CannotRefineError(
                "its flat cells miss the curved surface, and dividing them cannot mend that. Give "
                "the CAD file, or a mesh of quadratic cells"
            )

    def finer(self, part: Part, estimator: ErrorEstimator, plan: Plan) -> Part:
        """Return the next mesh. Collective."""
        cells = part.mesh.topology.index_map(estimator.dim).size_global
        if self._divides and not part.mesh.ufl_cell().is_simplex:
            raise CannotRefineError("a mesh of hexahedra or quadrilaterals cannot be refined here")
        if self._at_limit or cells > 0.9 * self._limit:
            raise CannotRefineError(f"a finer mesh would pass max_cells = {self._limit:,}")
        if part is self._first and part.origin is None:
            self._arrays = gathered(part.mesh)
        arrays = on_root(self._comm, lambda: self._make(cells, estimator, plan))
        count, self._at_limit = from_root(
            self._comm, lambda: (0 if arrays is None else len(arrays.cells), self._at_limit)
        )
        if self._at_limit and not cells < count <= self._limit:
            raise CannotRefineError(f"a finer mesh would pass max_cells = {self._limit:,}")
        if count in (0, cells):
            cause = "its script fixes the cells" if count else "Gmsh gave no sound finer mesh"
            raise CannotRefineError(f"the mesh cannot be refined, since {cause}")
        if self._comm.rank == 0:
            logger.info(
                f"Refining to {count:,} cells: the error is about {100 * plan.error:.1f} %..."
            )
        finer = distribute(arrays, self._comm)
        self._passes += 1
        finer.origin = part.origin
        finer.notes = tuple(dict.fromkeys([*finer.notes, *[_NO_SHAPE] * self._divides]))
        return finer

    def _make(self, cells: int, estimator: ErrorEstimator, plan: Plan) -> MeshArrays | None:
        origin, wanted, dim = self._first.origin, plan.sizes, estimator.dim
        # Estimate the cells that will be added, given that they grow steadily below each facet.
        layers = CELLS_PER_CUBE[dim] / ((dim - 1) * wanted.growth)
        added = 1.5 * np.sum(layers * plan.areas / wanted.sizes ** (dim - 1))
        wanted = self._within_limit(wanted, added, cells, dim)
        if self._divides:
            if self._arrays is None and origin is not None:
                self._arrays = arrays_of(origin)
            assert self._arrays is not None
            earlier, self._arrays = self._arrays, bisected(self._arrays, wanted, self._limit)
            self._at_limit |= earlier is self._arrays
            return self._arrays
        assert origin is not None
        peaks = estimator.peaks
        first = SizeMap(peaks.centres, peaks.sizes, np.full(len(peaks.sizes), _INHERITED_GROWTH))
        earlier_sizes = self._sizes or first
        for _ in range(2):
            self._sizes = earlier_sizes.joined(wanted)
            try:
                arrays = arrays_of(origin, self._sizes)
            except (SolveError, InputError):
                return None
            if len(arrays.cells) <= self._limit:
                break
            wanted = self._within_limit(wanted, len(arrays.cells) - cells, cells, dim)
        return arrays

    def _within_limit(self, wanted: SizeMap, added: float, cells: int, dim: int) -> SizeMap:
        """Enlarge the wanted sizes if they would add more cells than the limit allows."""
        if cells + added <= self._limit:
            return wanted
        self._at_limit, room = True, 0.8 * (self._limit - cells)
        return wanted._replace(sizes=wanted.sizes * (added / room) ** (1 / (dim - 1)))
