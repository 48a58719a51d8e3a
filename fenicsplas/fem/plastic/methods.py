"""The global methods by name, with how finely each one marches by default."""

from fenicsplas._core.aliases import Ints
from fenicsplas._core.progress import Progress
from fenicsplas.fem.plastic.equilibrated import EquilibratedResponse
from fenicsplas.fem.plastic.incremental import ReferenceResponse
from fenicsplas.fem.plastic.march import Stepping
from fenicsplas.fem.point_set import PointSet
from fenicsplas.fem.stiffness import Stiffness
from fenicsplas.loading.load import Load
from fenicsplas.results.response import ElasticPoints, Response

_METHODS = {
    "reference": (ReferenceResponse, Stepping(substeps=12, tolerance=1e-5)),
    "equilibrated": (EquilibratedResponse, Stepping(substeps=5, tolerance=1e-3)),
}


def create(
    method: str,
    stiffness: Stiffness,
    surface: PointSet,
    points: ElasticPoints,
    load: Load,
    substeps: int | None,
    tolerance: float | None,
    keep: Ints,
    progress: Progress,
) -> Response:
    """Set a method up, without solving anything yet. Collective."""
    kind, usual = _METHODS[method]
    stepping = Stepping(substeps or usual.substeps, tolerance or usual.tolerance)
    return kind(stiffness, surface, points, load, stepping, keep, progress)
