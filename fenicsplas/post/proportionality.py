"""The paper's measure of non-proportionality: how far a stress has rotated from the elastic one.

Each function takes a reader of other fields, and works on Mandel vectors.
"""

from collections.abc import Callable

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats


def projected_stress(read: Callable[[str], Floats]) -> Floats:
    """Return the part of the stress deviator along the elastic deviator."""
    direction = tensors.deviator(read("elastic_stress"))
    share = _divide_by_square(tensors.contract(direction, read("stress")), direction)
    return share[:, None] * direction


def xi(read: Callable[[str], Floats]) -> Floats:
    """Return the rest of the stress deviator."""
    return tensors.deviator(read("stress")) - projected_stress(read)


def xi_rel(read: Callable[[str], Floats]) -> Floats:
    """Return the norm of that rest over the norm of the deviator, or 0 where that vanishes."""
    rest = xi(read)
    deviator = tensors.deviator(read("stress"))
    return np.sqrt(_divide_by_square(tensors.contract(rest, rest), deviator))


def _divide_by_square(values: Floats, tensor: Floats) -> Floats:
    """Divide by the squared norm of a tensor, where that is not zero."""
    square = tensors.contract(tensor, tensor)
    return values / np.where(square > 0, square, 1)
