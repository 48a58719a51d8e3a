"""Symmetric tensors as Mandel vectors: xx, yy, zz, then yz, xz, xy times the root of 2.

The dot product of two such vectors is the double contraction of their tensors.
"""

import numpy as np

from fenicsplas._core.aliases import Floats

SCALE = np.sqrt([1.0, 1.0, 1.0, 2.0, 2.0, 2.0])
IDENTITY = np.array([1.0, 1.0, 1.0, 0.0, 0.0, 0.0])
_ROW = [0, 1, 2, 1, 0, 0]
_COLUMN = [0, 1, 2, 2, 2, 1]
# A product with a small matrix is several times faster than numpy's slices of short rows.
_TO_MATRIX = np.eye(6)[:, [0, 5, 4, 5, 1, 3, 4, 3, 2]] / SCALE[:, None]
# Gives the differences of the normal stresses, and the shear stresses times the root of 6.
_DIFFERENCES = np.diag([1, 1, 1, *[3**0.5] * 3]) - np.pad(np.eye(3)[[1, 2, 0]], (0, 3))
PRESSURE = np.outer(IDENTITY, IDENTITY) / 3
"""Projects a tensor on its hydrostatic part."""


def times(tensor: Floats, matrix: Floats) -> Floats:
    """Multiply the last axis by a matrix."""
    return (tensor.reshape(-1, len(matrix)) @ matrix).reshape(*tensor.shape[:-1], matrix.shape[1])


def mean(tensor: Floats) -> Floats:
    """Return the hydrostatic (mean) value: a third of the trace."""
    return (tensor[..., 0] + tensor[..., 1] + tensor[..., 2]) / 3


def add_to_diagonal(tensor: Floats, value: Floats) -> Floats:
    """Add a multiple of the identity in place, and return the tensor."""
    for i in range(3):
        tensor[..., i] += value
    return tensor


def deviator(tensor: Floats) -> Floats:
    """Return the deviatoric part."""
    return times(tensor, np.eye(6) - PRESSURE)


def contract(first: Floats, second: Floats) -> Floats:
    """Return the double contraction."""
    return np.einsum("...i,...i", first, second)


def von_mises(tensor: Floats) -> Floats:
    """Return the von Mises norm of a stress."""
    differences = times(tensor, _DIFFERENCES)
    return np.sqrt(contract(differences, differences) / 2)


def to_matrix(tensor: Floats) -> Floats:
    """Turn shape (..., 6) into (..., 3, 3)."""
    return times(tensor, _TO_MATRIX).reshape(*tensor.shape[:-1], 3, 3)


def from_matrix(matrix: Floats) -> Floats:
    """Turn shape (..., 3, 3) into the Mandel vector of its symmetric part, of shape (..., 6)."""
    return SCALE / 2 * (matrix[..., _ROW, _COLUMN] + matrix[..., _COLUMN, _ROW])


def symmetric_product(first: Floats, second: Floats) -> Floats:
    """Return the symmetric part of the outer product of vectors of shape (..., 3)."""
    i, j = _ROW, _COLUMN
    return SCALE / 2 * (first[..., i] * second[..., j] + first[..., j] * second[..., i])


def extreme_principals(tensor: Floats) -> tuple[Floats, Floats]:
    """Return the smallest and the largest eigenvalue, by Lode's angle."""
    norm = von_mises(tensor)
    components = np.moveaxis(deviator(tensor) / SCALE, -1, 0)
    xx, yy, zz, yz, xz, xy = components / np.where(norm > 0, norm, 1)
    determinant = xx * yy * zz + 2 * yz * xz * xy - xx * yz**2 - yy * xz**2 - zz * xy**2
    angle = np.arccos(np.clip(13.5 * determinant, -1, 1)) / 3
    low = 2 / 3 * norm * np.cos(angle + 2 * np.pi / 3)
    high = 2 / 3 * norm * np.cos(angle)
    return mean(tensor) + low, mean(tensor) + high
