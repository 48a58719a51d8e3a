"""Six parts whose peak elastic von Mises stress is known independently of our 3D solve."""

import math
from functools import cached_property
from pathlib import Path
from typing import Any

from mpi4py import MPI

import fenicsplas as fp
from benchmarks.lives import SHAPES, rollers
from fenicsplas._core.parallel import global_max

ELASTIC = fp.Material(200e3, 0.3, 1e3)
B = fp.Boundary


def peak_of(elastic: fp.ElasticSolution) -> tuple[float, fp.HotSpot]:
    """Return the largest elastic von Mises stress on the surface, and the first hot spot."""
    corrector = fp.PlasticCorrector(elastic, ELASTIC, fp.Load([1]))
    peak = global_max(corrector.mesh.comm, corrector.surface.values("elastic_von_mises"))
    return peak, corrector.hot_spots(1)[0]


class KnownPart:
    """A shape with its loads.

    Args:
        shape: The name of its script.
        loads: Beside the planes of symmetry.
        coarse: A cell size that is far too large.
        peak: The known value; by default that of a fine axisymmetric mesh.
        model: For a plane part.
    """

    def __init__(
        self,
        shape: str,
        loads: list[B],
        coarse: float,
        peak: float | None,
        model: str | None = None,
    ) -> None:
        self.path = SHAPES / f"{shape}.geo"
        self.loads = loads
        self.coarse = coarse
        self.model = model
        self._peak = peak

    @cached_property
    def peak(self) -> float:
        """The true value."""
        if self._peak is not None:
            return self._peak
        options = {"mesh_size": self.coarse / 30, "parameters": {"solid": 0}}
        section = fp.create_part(self.path, MPI.COMM_SELF, **options)
        conditions = [*rollers("xy"), *self.loads]
        return peak_of(fp.solve_elastic(section, ELASTIC, conditions, model="axisymmetric"))[0]

    def solved(
        self, divided_by: float = 1, path: Path | None = None, **options: Any
    ) -> fp.ElasticSolution:
        """Solve its script, or another, with the options of `create_part`."""
        part = fp.create_part(path or self.path, mesh_size=self.coarse / divided_by, **options)
        conditions = [*rollers("xy" if self.model else "xyz"), *self.loads]
        return fp.solve_elastic(part, ELASTIC, conditions, model=self.model)


def _pulled(axis: str) -> list[B]:
    return [B(on={axis: "max"}, pressure=-1)]


def _von_mises(first: float, second: float) -> float:
    return math.sqrt(first**2 + second**2 - first * second)


PARTS = {
    # Howland's factor for a strip, in plane strain.
    "Plate with a hole": KnownPart(
        "plate_with_hole", [*_pulled("x"), B(on={"z": 1}, uz=0)], 1.5, 3.245 * _von_mises(1, 0.3)
    ),
    # Goodier's stresses at the equator, for nu = 0.3.
    "Spherical cavity": KnownPart("cavity", _pulled("z"), 2.5, _von_mises(45 / 22, 3 / 22)),
    # Lame's solution.
    "Hollow sphere under pressure": KnownPart(
        "hollow_sphere",
        [B(on=lambda x: (x**2).sum(axis=0) < 1.001, pressure=1)],
        1.5,
        1.5 * 125 / 124,
    ),
    # Inglis' 1 + 2 a / b.
    "Elliptic hole, 2D": KnownPart("elliptic_hole", _pulled("y"), 1.0, 7.0, "plane_stress"),
    "Grooved bar": KnownPart("grooved_bar", _pulled("y"), 2.0, None),
    "Stepped shaft": KnownPart("stepped_shaft", _pulled("y"), 6.0, None),
}
