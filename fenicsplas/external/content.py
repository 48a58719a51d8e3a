"""What a result file of any format holds."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.errors import InputError


@dataclass(frozen=True, eq=False)
class Array:
    """One named array at one step.

    Attributes:
        center: "Node", "Cell" or "Row".
        read: Returns shape (n, width). It raises if a value is not a number.
        components: The name of each column, if the file has them.
        order: Otherwise, what six columns mean by the format's convention.
    """

    name: str
    center: str
    width: int
    read: Callable[[], Floats]
    components: tuple[str, ...] = ()
    order: tuple[str, ...] = ("xx", "yy", "zz", "xy", "yz", "xz")


@dataclass(frozen=True, eq=False)
class Step:
    """The arrays of one step.

    Attributes:
        labels: For nodes, cells or rows, the file's own numbers, under their names.
        positions: Of a table's rows, if it gives them.
    """

    title: str
    arrays: list[Array]
    labels: dict[str, dict[str, Ints]] = field(default_factory=dict)
    positions: Floats | None = None


@dataclass(frozen=True, eq=False)
class Content:
    """Steps, and the mesh unless the file is a table.

    Attributes:
        blocks: meshio's name of each block of cells, with its rows of `points`.
    """

    steps: list[Step]
    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    blocks: list[tuple[str, Ints]] = field(default_factory=list)

    def only(self, step: int) -> "Content":
        """Return it with one of its steps."""
        return Content([self.steps[step]], self.points, self.blocks)


def no_scale(step: Step, what: str) -> Step:
    """Return a step that can be listed, and whose values are refused."""

    def refuse() -> Floats:
        raise InputError(
            f"{step.title or 'this result'} is {what}, whose stresses have no physical scale. Give "
            "the result of a static step."
        )

    return replace(step, arrays=[replace(array, read=refuse) for array in step.arrays])


def stored(name: str, center: str, values: np.ndarray, components: tuple[str, ...] = ()) -> Array:
    """Wrap an array that is in memory already."""
    columns = values.reshape(len(values), int(np.prod(values.shape[1:])))
    return Array(name, center, columns.shape[1], lambda: columns.astype(np.float64), components)
