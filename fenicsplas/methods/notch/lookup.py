"""An error-checked table of functions of the elastic von Mises stress.

The axis is the overload r = stress / threshold, below 1 of which the functions are constant.
Each octave of r is halved until a cubic through four equidistant nodes also fits the three
nodes between them. Pieces that still fail at the finest level hold a kink or a change of
sign, and the few points in them are computed directly.

A piece is judged by its own nodes alone, so a point's value does not depend on which other
points there are, nor on the partition. The data only decide which pieces are worth building.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.jit import inline, kernel

type Functions = Callable[[Floats], Floats]
"""Maps n stresses to an array of shape (functions, n)."""

TOLERANCE = 1e-6
_MARGIN = 0.2  # a kink between nodes shows only a third of its error at the nearest check
_LEVELS = 13  # the finest pieces, or bins, are 2**-13 of an octave
_NODES = np.linspace(0, 1, 7)
_CUBIC = np.linalg.inv(np.vander(_NODES[::2], increasing=True))
_AT_CHECKS = np.vander(_NODES[1::2], 4, increasing=True) @ _CUBIC
_CONSTANT, _DIRECT = 0, 1  # the first two pieces
_BLOCK = 2048


class _Pieces(NamedTuple):
    """Each bin's piece; and each piece's start, inverse width, and cubic for each function."""

    of_bin: Ints
    start: Floats
    inverse_width: Floats
    cubics: Floats


def tabulate(functions: Functions, stress: Floats, threshold: float, noise: Floats) -> Floats:
    """Evaluate functions on many stresses through a table.

    Args:
        functions: The exact functions.
        stress: Shape (n,), finite and not negative.
        threshold: The stress up to which the functions are constant.
        noise: For each function, the size of an error that is only round-off.

    Returns:
        Shape (functions, n). Each value is within `TOLERANCE` of its own size, plus `noise`.
    """
    occupied = _occupied_bins(stress, 1 / threshold, stress.max(initial=0))
    out = np.empty((len(noise), len(stress)))
    direct = _look_up(stress, 1 / threshold, _build(functions, threshold, noise, occupied), out)
    out[:, direct] = functions(stress[direct])
    return out


def _overload_at(place: Floats) -> Floats:
    """Map a place, counted in bins from the threshold, to the overload."""
    octave, fraction = np.divmod(place / 2**_LEVELS, 1)
    return np.ldexp(1 + fraction, octave.astype(np.int32))


def _build(functions: Functions, threshold: float, noise: Floats, occupied: Ints) -> _Pieces:
    """Halve the occupied octaves until their cubics fit."""

    def sample(first: Ints, size: int, nodes: Floats) -> Floats:
        stress = threshold * _overload_at(first[:, None] + size * nodes)
        return functions(stress.ravel()).reshape(len(noise), *stress.shape)

    occupied_before = np.append(0, np.cumsum(occupied[1:]))
    piece_of_bin = np.full(len(occupied), _DIRECT, dtype=np.uint32)
    piece_of_bin[0] = _CONSTANT
    starts, widths = [np.zeros(2)], [np.ones(2)]
    cubics = [np.zeros((len(noise), 2, 4))]
    cubics[0][:, :, 0] = functions(np.zeros(1))

    size, pieces = 2**_LEVELS, 2
    first = np.arange(0, len(occupied) - 1, size)
    known = sample(first, size, _NODES[::2])
    while size >= 1 and len(first):
        wanted = occupied_before[first + size] > occupied_before[first]
        first = first[wanted]
        values = np.empty((len(noise), len(first), 7))
        values[..., ::2], values[..., 1::2] = known[:, wanted], sample(first, size, _NODES[1::2])
        fits = _fits(values, noise)
        done = first[fits]
        piece_of_bin[1 + done[:, None] + np.arange(size)] = pieces + np.arange(len(done))[:, None]
        pieces += len(done)
        starts.append(_overload_at(done + 0.0))
        widths.append(_overload_at(done + float(size)) - starts[-1])
        cubics.append(_cubic(values[:, fits, ::2]))
        size //= 2
        first = np.concatenate([first[~fits], first[~fits] + size])
        known = np.concatenate([values[:, ~fits, :4], values[:, ~fits, 3:]], axis=1)
    by_piece = np.ascontiguousarray(np.hstack(cubics).swapaxes(0, 1))
    return _Pieces(piece_of_bin, np.concatenate(starts), 1 / np.concatenate(widths), by_piece)


def _cubic(values: Floats) -> Floats:
    """Return the coefficients of the cubic through four values; a constant stays exact."""
    rise = values - values[..., :1]
    cubic = (rise[..., None, :] * _CUBIC).sum(axis=-1)
    cubic[..., 0] = values[..., 0]
    return cubic


def _fits(values: Floats, noise: Floats) -> np.ndarray:
    """Tell for each piece whether its cubics fit all functions at the three checks."""
    error = np.abs(values[..., ::2] @ _AT_CHECKS.T - values[..., 1::2]).max(axis=-1)
    smallest = np.maximum(np.maximum(values.min(axis=-1), -values.max(axis=-1)), 0)
    return np.asarray((error <= _MARGIN * TOLERANCE * smallest + noise[:, None]).all(axis=0))


@inline
def _bin(overload: float) -> int:
    """Read the bin off a float's exponent and leading bits; bin 0 is all that lies below 1."""
    leading_bits = np.float64(overload).view(np.int64) >> (52 - _LEVELS)
    return max(leading_bits - (1023 << _LEVELS) + 1, 0)  # type: ignore[return-value]


@kernel
def _occupied_bins(stress: Floats, scale: float, largest: float) -> Ints:
    octaves = (_bin(largest * scale) + 2**_LEVELS - 1) >> _LEVELS
    occupied = np.zeros(1 + (octaves << _LEVELS), np.uint8)
    for value in stress:
        occupied[_bin(value * scale)] = 1
    return occupied


@kernel
def _look_up(stress: Floats, scale: float, pieces: _Pieces, out: Floats) -> Ints:
    """Fill `out`, a cache-sized block at a time, and return the points to compute directly."""
    rows, direct, count = np.empty(_BLOCK, np.uint32), np.empty(len(stress), np.uint32), 0
    for begin in range(0, len(stress), _BLOCK):
        count += _fill_block(stress, scale, pieces, begin, rows, out, direct[count:])
    return direct[:count].copy()


@inline
def _fill_block(
    stress: Floats, scale: float, pieces: _Pieces, begin: int, rows: Ints, out: Floats, direct: Ints
) -> int:
    end = min(begin + _BLOCK, len(stress))
    above = count = 0
    # The counts grow by a comparison, and not under an `if`, which would be mispredicted.
    for row in range(begin, end):
        rows[np.uint32(above)] = row
        above += stress[np.uint32(row)] * scale >= 1
    for f in range(len(out)):
        constant, values = pieces.cubics[_CONSTANT, f, 0], out[f, begin:end]
        for i in range(len(values)):
            values[i] = constant
    for point in rows[:above]:
        overload = stress[point] * scale
        piece = pieces.of_bin[np.uint64(_bin(overload))]
        t, c = (overload - pieces.start[piece]) * pieces.inverse_width[piece], pieces.cubics[piece]
        for f in range(len(c)):
            out[f, point] = c[f, 0] + t * (c[f, 1] + t * (c[f, 2] + t * c[f, 3]))
        direct[count] = point
        count += piece == _DIRECT
    return count
