"""The surface of a part as users see it, with the fields on it."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from dolfinx import fem

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import check_choice
from fenicsplas.fem.surface.points import SurfacePoints
from fenicsplas.post import fields

if TYPE_CHECKING:
    from fenicsplas.post.assessment import Assessment


class Surface:
    """The points on the outer faces and in the pores: `PlasticCorrector.surface`.

    Each rank has those of the cells that it owns.

    Attributes:
        coordinates: The positions, with shape (points, 3).
        normals: Outward unit vectors, with shape (points, 3).
        weights: The area that each point stands for.
        held: True on a support or a plane of symmetry. Such a point has the stress of the solid,
            and any other meets the applied traction.
        cloud: The same points as a `Cloud`, for sums over all ranks.

    Example:
        >>> print(f"area = {comm.allreduce(corrector.surface.weights.sum()):.0f}")
        area = 3033
    """

    def __init__(
        self,
        points: SurfacePoints,
        assessment: Assessment,
        displacement: Callable[[int], fem.Function],
    ) -> None:
        self.points = points
        self._assessment = assessment
        self._displacement = displacement
        assert assessment.sites.surface is not None
        self.cloud = assessment.sites.surface
        self.coordinates = points.coordinates
        self.weights = points.weights
        self.normals = points.normals
        self.held = ~self.cloud.free

    def values(self, name: str, step: int = -1, *, cycle: int | None = None) -> Floats:
        """Return a field on the surface as a new array. Collective.

        Args:
            name: Any name that `PlasticCorrector.field` takes.
            step: An index of `load.values`.
            cycle: The period of a field that is summed over one, counted from 1.

        Returns:
            A row for each surface point, so the shape is (points,), or (points, 3, 3) for a tensor.

        Example:
            >>> print(f"{corrector.surface.values('elastic_von_mises').max():.0f}")
            106
        """
        check_choice("field", name, fields.names())
        if name == "displacement":
            return self.points.interpolate(self._displacement(step))
        return self._assessment.values(name, step, cycle)[1]
