"""Checks of the numbers that users pass in."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from fenicsplas._core.aliases import Floats
from fenicsplas.errors import InputError


def finite_number(name: str, value: object) -> float:
    """Return `value` as a float, or say why it is not one."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def positive_number(name: str, value: object) -> float:
    """Return `value` as a float above zero, or say why it is not one."""
    number = finite_number(name, value)
    if number <= 0:
        raise InputError(f"{name} must be positive, not {number:g}.")
    return number


def whole_number(name: str, value: object, minimum: int) -> int:
    """Return `value` as an int of at least `minimum`, or say why it is not one."""
    number = finite_number(name, value)
    if not number.is_integer() or number < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}.")
    return int(number)


def finite_array(name: str, values: ArrayLike) -> Floats:
    """Return `values` as an array of floats, or name the first entry that is not finite."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex values")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be an array of real numbers ({error}).") from error
    finite = np.isfinite(array)
    if not finite.all():
        index = int(np.argmin(finite))
        kind = "NaN" if np.isnan(array.flat[index]) else "infinite"
        raise InputError(f"{name} must be finite, but entry {index} is {kind}.")
    return array
