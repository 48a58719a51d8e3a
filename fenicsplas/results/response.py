"""What every method gives: the fields of an array of points along a load.

Output, fatigue, plots and comparison see a method through these two classes alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import Any

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.loading.load import Load
from fenicsplas.materials.assignment import Materials

RULES = ("neuber", "glinka")
METHODS = (*RULES, "equilibrated", "reference")
TENSOR_FIELDS = ("stress", "strain", "plastic_strain", "back_stress")
STEP_FIELDS = ("p", "von_mises", *TENSOR_FIELDS)
PERIOD_FIELDS = ("delta_p", "dissipation", "plastic_work")
POINT_FIELDS = (*STEP_FIELDS, *PERIOD_FIELDS, "elastic_von_mises")
FIELDS = (*POINT_FIELDS, "displacement")
PROPORTIONALITY_FIELDS = ("projected_stress", "xi", "xi_rel")
"""At a step, and written on request only."""
SCALAR_FIELDS = tuple(name for name in POINT_FIELDS if name not in TENSOR_FIELDS)


class Snapshot(ABC):
    """The points at one step.

    Attributes:
        step: The index into the load's values.
        position: The same, but with a fraction for the last state before a collapse.
        load_factor: The value of f.
        correction: The displacement less f times the elastic one, with shape (nodes with
            ghosts, dimension), or None if the method does not correct it.
    """

    step: int
    position: float
    load_factor: float
    correction: Floats | None = None

    @abstractmethod
    def __getitem__(self, name: str) -> Floats:
        """Return one of `STEP_FIELDS`: shape (points,), or (points, 6) in Mandel's notation."""


class Response(ABC):
    """The elasto-plastic response of an array of points, computed when it is asked for.

    Args:
        elastic_stress: Shape (points, 6), at f = 1.
        materials: The material of each point.
        load: The history of f.

    Attributes:
        last_converged: After a `CollapseError`, the last state that was reached, if any.
        timed: Gives the context in which the solving is done, for whoever wants to time it.
    """

    last_converged: Snapshot | None = None

    def __init__(self, elastic_stress: Floats, materials: Materials, load: Load) -> None:
        self.elastic_stress = elastic_stress
        self.materials = materials
        self.load = load
        self.timed: Callable[[], AbstractContextManager[object]] = nullcontext

    @cached_property
    def elastic_von_mises(self) -> Floats:
        """The von Mises stress of the elastic solution at f = 1."""
        return tensors.von_mises(self.elastic_stress)

    @abstractmethod
    def snapshots(self, steps: Ints) -> Iterator[Snapshot]:
        """Yield some steps, given sorted and without repeats, holding few of them at a time."""

    @abstractmethod
    def over_period(self, cycle: int | None) -> dict[str, Floats]:
        """Return each of `PERIOD_FIELDS` over a cycle, counted as in `Load.period`."""

    @abstractmethod
    def history(self, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Return each of `STEP_FIELDS` for a few points, with a first axis of positions.

        Args:
            points: Rows of this rank's arrays; there may be none.
            positions: Increasing steps, which may have a fraction.
        """

    def expect(self, steps: Ints | None = None, points: Ints | None = None) -> None:  # noqa: B027
        """Tell which steps and histories will be asked for, to spare a method a second pass."""

    def statistics(self) -> dict[str, Any]:
        """Return what the method has to say about its own work, for the summary."""
        return {}
