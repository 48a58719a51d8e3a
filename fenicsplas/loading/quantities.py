"""The values of a `Boundary` that have keys of their own: a rotation, and a field's file."""

from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from fenicsplas._core.aliases import Floats
from fenicsplas._core.spec import FilePath, Integer, Number, Spec
from fenicsplas.errors import InputError

_NAMED_AXES = {"x": (1.0, 0.0, 0.0), "y": (0.0, 1.0, 0.0), "z": (0.0, 0.0, 1.0)}


class Rotation(Spec):
    """A small rigid rotation, or a steady spin.

    Attributes:
        axis: A direction, or "x", "y" or "z".
        point: On the axis. By default the centroid of the faces that turn, or the origin of a spin.
        angle: In degrees.
        speed: In radians per unit of time. The load factor scales its square.
    """

    axis: list[Number]
    point: list[Number] | None = None
    angle: Number | None = None
    speed: Number | None = None

    @field_validator("axis", mode="before")
    @classmethod
    def _resolve_axis_name(cls, axis: Any) -> Any:
        return _NAMED_AXES.get(axis, axis) if isinstance(axis, str) else axis

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        if (self.angle is None) == (self.speed is None):
            raise InputError("needs either angle, which turns a face, or speed, which spins.")
        if len(self.axis) != 3 or not any(self.axis):
            raise InputError(f"axis must be a direction with three components, not {self.axis}.")
        if self.point is not None and len(self.point) not in (2, 3):
            raise InputError(f"point needs 2 or 3 coordinates, not {self.point}.")
        return self

    @property
    def direction(self) -> Floats:
        """The axis, of unit length."""
        return np.array(self.axis) / np.linalg.norm(self.axis)

    @property
    def origin(self) -> Floats:
        """The point, with three coordinates."""
        return np.append(self.point or [0.0, 0.0], 0.0)[:3]


class FieldFile(Spec):
    """A field in another solver's results. The keys are the options of `fenicsplas correct`."""

    file: FilePath | None = None
    field: str | None = None
    step: Integer | None = None
    components: str | None = None
    decimal: str | None = None
