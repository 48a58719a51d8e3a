"""The base of settings that are given both in Python and in a case file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    ValidationInfo,
    model_validator,
)

from fenicsplas.errors import InputError, unknown


def _refuse_text_and_bool(value: Any) -> Any:
    if isinstance(value, bool | str):
        raise ValueError(f"must be a number, without quotes or a unit, not {value!r}.")
    return value


def resolve_path(path: Path, info: ValidationInfo) -> Path:
    """Resolve a path against the case file's folder, and take Windows separators too."""
    if info.context is None:
        return path
    return (info.context["folder"] / Path(str(path).replace("\\", "/")).expanduser()).resolve()


Number = Annotated[float, BeforeValidator(_refuse_text_and_bool), Field(allow_inf_nan=False)]
Positive = Annotated[Number, Field(gt=0)]
NotNegative = Annotated[Number, Field(ge=0)]
Integer = Annotated[int, BeforeValidator(_refuse_text_and_bool)]
Count = Annotated[Integer, Field(ge=0)]
PositiveCount = Annotated[Integer, Field(ge=1)]
FilePath = Annotated[Path, AfterValidator(resolve_path)]


class Spec(BaseModel):
    """Checked, immutable settings. A wrong key or value raises one `InputError`."""

    model_config = ConfigDict(frozen=True, defer_build=True, arbitrary_types_allowed=True)

    def __init__(self, /, **settings: Any) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError(describe(error)) from None

    # Tables nested in a case file must bypass this __init__, to keep their place in the error.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="before")
    @classmethod
    def _check_keys_are_known(cls, data: Any) -> Any:
        if isinstance(data, Mapping):
            for key in data:
                if key not in cls.model_fields:
                    raise unknown("key", key, cls.model_fields)
        return data


def describe(error: ValidationError) -> str:
    """Format the first error that pydantic found as "key.path: cause"."""
    faults = error.errors()
    # A union gives a fault for each of its members. One from our own checks says most.
    at_first_key = [fault for fault in faults if fault["loc"][:2] == faults[0]["loc"][:2]]
    fault = next((fault for fault in at_first_key if fault["type"] == "value_error"), faults[0])
    # The members of a union appear in the location under their type's name.
    keys = [key for key in map(str, fault["loc"]) if not key.startswith("<") and "[" not in key]
    if fault["type"] == "value_error":
        cause = str(fault["ctx"]["error"])
    elif fault["type"] == "missing":
        cause = "is missing."
    elif fault["type"] in ("model_type", "dict_type"):
        cause = f"must be a table of keys, not {fault['input']!r}."
    else:
        cause = f"{fault['msg'].replace('Input should', 'must')}, not {fault['input']!r:.80}."
    return f"{'.'.join(keys)}: {cause}" if keys else cause
