"""What every method gives: the fields of an array of points along a load.

Output, fatigue, plots and comparison see a method through these two classes alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import cache, cached_property
from typing import Any

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.loading.load import Load
from fenicsplas.materials.assignment import Materials
from fenicsplas.results import fields

RULES = ("neuber", "glinka")
METHODS = (*RULES, "equilibrated", "reference")
STATE = ("p", "von_mises", "stress", "strain", "plastic_strain", "back_stress")
"""The fields that every method supplies at a step."""
TOTALS = ("delta_p", "dissipation", "plastic_work")
"""Those that it sums over a period."""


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
        """Return one of `STATE`: shape (points,), or (points, 6) in Mandel's notation."""


class Response(ABC):
    """The elasto-plastic response of an array of points, computed when it is asked for.

    Args:
        elastic_stress: Shape (points, 6), at f = 1.
        materials: The material of each point.
        load: The history of f.

    Attributes:
        last_converged: After a `CollapseError`, the last state that was reached, if any.
        timed: Gives the context in which a named stage runs, for whoever wants to time it.
    """

    last_converged: Snapshot | None = None

    def __init__(self, elastic_stress: Floats, materials: Materials, load: Load) -> None:
        self.elastic_stress = elastic_stress
        self.materials = materials
        self.load = load
        self.timed: Callable[[str], AbstractContextManager[object]] = nullcontext

    @cached_property
    def elastic_von_mises(self) -> Floats:
        """The von Mises stress of the elastic solution at f = 1."""
        return tensors.von_mises(self.elastic_stress)

    def read(self, name: str, snapshot: Snapshot | None = None, cycle: int | None = None) -> Floats:
        """Return any field of the points, with tensors of shape (3, 3).

        Args:
            name: The field.
            snapshot: The step, for a field that has one.
            cycle: The period, for a field that is summed over one.
        """

        def mandel(name: str) -> Floats:
            field = fields.describe(name)
            if field.formula is not None:
                return field.formula(cache(mandel))
            if field.when == "period":
                return self.over_period(cycle)[name]
            return getattr(self, name) if snapshot is None or name not in STATE else snapshot[name]

        values = mandel(name)
        return tensors.to_matrix(values) if fields.describe(name).shape == "tensor" else values

    @abstractmethod
    def snapshots(
        self, steps: Ints, cycle: int | None = None, probed: Ints | None = None
    ) -> Iterator[Snapshot]:
        """Yield some steps, holding few of them at a time.

        Args:
            steps: Sorted, and without repeats.
            cycle: A period to sum on the way, so that `over_period` needs no second pass.
            probed: Rows to record on the way, so that `history` needs none.
        """

    @abstractmethod
    def over_period(self, cycle: int | None) -> dict[str, Floats]:
        """Return each of `TOTALS` over a cycle, counted as in `Load.period`."""

    @abstractmethod
    def history(self, points: Ints, positions: Floats) -> dict[str, Floats]:
        """Return each of `STATE` for a few points, with a first axis of positions.

        Args:
            points: Rows of this rank's arrays; there may be none.
            positions: Increasing steps, which may have a fraction.
        """

    def statistics(self) -> dict[str, Any]:
        """Return what the method has to say about its own work, for the summary."""
        return {}
