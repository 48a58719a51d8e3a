"""How accurate a mesh has to be, as a user states it for any kind of geometry."""

from typing import Annotated

from pydantic import Field

from fenicsplas._core.spec import Number, PositiveCount, Spec


class Accuracy(Spec):
    """The keys that every geometry has.

    Attributes:
        tolerance: If set, the elastic solve refines the mesh until the surface stress at the hot
            spots is this accurate, such as 0.02.
        max_cells: The most cells to refine to; by default 500,000, or fewer if memory is short.
    """

    tolerance: Annotated[Number, Field(ge=1e-4, lt=1)] | None = None
    max_cells: PositiveCount | None = None
