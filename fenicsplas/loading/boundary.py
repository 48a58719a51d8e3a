"""Supports and loads as a user states them, in Python or in a case file."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from fenicsplas._core.aliases import Floats, Mask
from fenicsplas._core.checks import finite_number, whole_number
from fenicsplas._core.spec import Number, Spec
from fenicsplas.errors import InputError, check_choice

type Marker = Callable[[Floats], Mask]
"""Tells which of some positions, of shape (3, n), lie in a region."""

AXES = ("x", "y", "z")
COMPONENTS = ("ux", "uy", "uz")
_TOLERANCE = 1e-6  # of the part's size; files in single precision hold no more


class Boundary(Spec):
    """A support or a load, as it stands at f = 1. Vectors have one entry per dimension.

    Attributes:
        on: Where it acts: a group's name or a list of names; `{"face": 3}` or a list of the
            face numbers of a CAD file; a plane, a line or a box such as `{"x": 0}`,
            `{"x": "max"}` or `{"x": [0, 5], "y": 2}`; or a marker function, as in dolfinx.
            A body force acts everywhere unless it is given.
        displacement: All components, or a function of positions as `Function.interpolate` takes.
        ux: One component; likewise `uy` and `uz`.
        traction: A force per unit area.
        force: A total, spread evenly over the faces, or else the cells, edges or nodes.
        pressure: Positive when it pushes on the surface.
        body_force: A force per unit volume.
    """

    on: Any = None
    displacement: Any = None
    ux: Number | None = None
    uy: Number | None = None
    uz: Number | None = None
    traction: list[Number] | None = None
    force: list[Number] | None = None
    pressure: Number | None = None
    body_force: list[Number] | None = None

    @field_validator("on")
    @classmethod
    def _place(cls, on: Any) -> Any:
        if isinstance(on, Mapping):
            return _checked_region(on)
        names = on if isinstance(on, list | tuple) else [on]
        if on is None or callable(on) or (names and all(type(n) in (str, int) for n in names)):
            return on
        raise InputError(f"must be a group's name or a plane such as {{ x = 0 }}, not {on!r}.")

    @field_validator("displacement")
    @classmethod
    def _vector_or_function(cls, value: Any) -> Any:
        if value is None or callable(value):
            return value
        if isinstance(value, str) or not np.iterable(value):
            raise InputError(f"must be a list such as [0, 0, 0], not {value!r}.")
        return [finite_number("each entry", entry) for entry in value]

    @model_validator(mode="after")
    def _complete(self) -> Self:
        keys = [key for key in type(self).model_fields if key != "on"]
        given = [key for key in keys if getattr(self, key) is not None]
        if not given:
            raise InputError(f"sets nothing. Give one of: {', '.join(keys)}.")
        if self.on is None and given != ["body_force"]:
            raise InputError("needs on, the group or the plane where it acts.")
        if self.displacement is not None and len(given) > 1:
            raise InputError(f"displacement fixes every component, so {given[1]} cannot act.")
        return self

    @property
    def label(self) -> str:
        """The place, for messages."""
        if isinstance(self.on, Mapping):
            return f"{{ {', '.join(f'{key} = {value!r}' for key, value in self.on.items())} }}"
        return "the whole part" if self.on is None else repr(getattr(self.on, "__name__", self.on))

    @property
    def group_names(self) -> list[str]:
        """The groups that it acts on; none if it acts on a region."""
        if isinstance(self.on, Mapping):
            return [f"face_{number}" for number in np.ravel(self.on.get("face", []))]
        return [] if self.on is None or callable(self.on) else list(map(str, np.ravel(self.on)))

    def marker(self, lower: Floats, upper: Floats) -> Marker:
        """Return the test of its region, given the corners of the part's bounding box."""
        if callable(self.on):
            return self.on
        slack = _TOLERANCE * np.linalg.norm(upper - lower)
        low, high = np.full((3, 1), -np.inf), np.full((3, 1), np.inf)
        for name, bounds in (self.on or {}).items():
            axis = AXES.index(name)
            ends = {"min": lower[axis], "max": upper[axis]}
            values = [ends.get(bound, bound) for bound in _as_list(bounds)]
            low[axis], high[axis] = min(values) - slack, max(values) + slack
        return lambda x: ((x >= low) & (x <= high)).all(axis=0)

    def check_dimension(self, dim: int) -> None:
        """Refuse vectors and components that do not suit a mesh of this dimension."""
        for key in ("displacement", "traction", "force", "body_force"):
            vector = getattr(self, key)
            if isinstance(vector, list) and (len(vector) < dim or any(vector[dim:]) or vector[3:]):
                raise InputError(f"{key} on {self.label} needs {dim} components, not {vector}.")
        if dim == 2 and self.uz:
            raise InputError(f"uz is set on {self.label}, but the mesh is 2D.")


def _as_list(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | np.ndarray) else [value]


def _checked_region(region: Mapping[str, Any]) -> dict[str, Any]:
    for key in region:
        check_choice("key", key, (*AXES, "face"))
    if not region or ("face" in region and (len(region) > 1 or not _as_list(region["face"]))):
        raise InputError("must give either face numbers, or some of x, y and z.")
    if "face" in region:
        return {"face": [whole_number("face", face, 1) for face in _as_list(region["face"])]}
    for axis, bounds in region.items():
        if len(_as_list(bounds)) not in (1, 2):
            raise InputError(f"{axis} must be one number, or the two ends of a range.")
        for bound in _as_list(bounds):
            if bound not in ("min", "max"):
                finite_number(f'{axis}, unless it is "min" or "max",', bound)
    return dict(region)
