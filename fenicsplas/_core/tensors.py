"""Symmetric tensors as Mandel vectors: xx, yy, zz, then yz, xz, xy times the root of 2.

The dot product of two such vectors is the double contraction of their tensors.
"""

import numpy as np

from fenicsplas._core.aliases import Floats

SCALE = np.sqrt([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
_COMPONENT = np.array([[0, 5, 4], [5, 1, 3], [4, 3, 2]])


def mean(tensor: Floats) -> Floats:
    """Return a third of the trace."""
    return (tensor[..., 0] + tensor[..., 1] + tensor[..., 2]) / 3


def add_to_diagonal(tensor: Floats, value: Floats) -> Floats:
    """Add a multiple of the identity in place, and return the tensor."""
    tensor[..., :3] += value[..., None]
    return tensor


def deviator(tensor: Floats) -> Floats:
    """Return the part without trace."""
    return add_to_diagonal(tensor.copy(), -mean(tensor))


def contract(first: Floats, second: Floats) -> Floats:
    """Return the double contraction."""
    return np.einsum("...i,...i", first, second)


def von_mises(tensor: Floats) -> Floats:
    """Return the von Mises norm of a stress."""
    part = deviator(tensor)
    return np.sqrt(1.5 * contract(part, part))


def to_matrix(tensor: Floats) -> Floats:
    """Turn shape (..., 6) into (..., 3, 3)."""
    return (tensor / SCALE).take(_COMPONENT, axis=-1)
