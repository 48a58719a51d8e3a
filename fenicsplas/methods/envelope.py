"""The extremes of the elastic stress at each point, under several channels."""

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats

_AT_ONCE = 2_000_000  # points times rows of factors


def farthest(basis: Floats, rows: Floats, origin: Floats | None = None) -> Floats:
    """Return for each point the row of load factors whose stress is farthest from an origin.

    Args:
        basis: The elastic stress of each channel, with shape (points, channels, 6).
        rows: Shape (rows, channels).
        origin: Each point's factors to measure the von Mises distance from; by default zero.
    """
    factors, size = np.empty(basis.shape[:2]), max(_AT_ONCE // len(rows), 1)
    products = (rows[:, :, None] * rows[:, None]).reshape(len(rows), -1)
    for first in range(0, len(basis), size):
        points = slice(first, first + size)
        deviators = tensors.deviator(basis[points])
        gram = deviators @ deviators.swapaxes(1, 2)
        squares = gram.reshape(len(gram), -1) @ products.T
        if origin is not None:
            squares -= 2 * np.einsum("pk,pkj->pj", origin[points], gram) @ rows.T
        # Among rows that tie within round-off, take the last.
        top = squares.max(axis=1, keepdims=True)
        tied = squares >= top - 1e-9 * np.abs(top)
        factors[points] = rows[::-1][np.argmax(tied[:, ::-1], axis=1)]
    return factors


def combine(basis: np.ndarray, factors: np.ndarray) -> Floats:
    """Return the sum of the channels, given one row of factors for each point."""
    return np.einsum("pk,pkc->pc", factors, basis)


def largest_range(basis: Floats, rows: Floats) -> Floats:
    """Return about the longest von Mises chord of each point's stress path, as a tensor."""
    centre = np.broadcast_to(rows.mean(axis=0), basis.shape[:2])
    one_end = farthest(basis, rows, farthest(basis, rows, centre))
    return combine(basis, one_end - farthest(basis, rows, one_end))
