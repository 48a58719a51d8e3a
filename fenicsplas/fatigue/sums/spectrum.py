"""A dozen of a history's loops, with as many cycles each as make them do the damage of all.

The loops are sorted into classes of range and mean, as in a rainflow matrix, and one loop stands
for each class. Under several channels each point feels its own combination of them. So there is a
spectrum for each of some combinations, and a point takes the one that strains it most.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas.fatigue.counting import loops_by_point
from fenicsplas.loading.channels import peaks_of
from fenicsplas.loading.history import LoadPath
from fenicsplas.loading.racetrack import whiten

# Damage grows with a power of the range: about the first where the metal flows, and the last on
# the flattest Basquin line. The cycles of a class are set for the one between.
_LOW_POWER, _POWER, _HIGH_POWER = 3, 5, 10
_RANGE_RATIO = 1.5  # between neighbouring classes
_MEAN_WIDTH = 2 / 3  # of a class, over the range
_NEARLY_AS_BAD = 2 / 3  # a spectrum with this share of the damage of the worst one stands for it
_NEGLIGIBLE = 0.02  # a class with a smaller share of the damage joins the nearest other
_LARGE_CLASS = 100  # loops
_MOST_COMBINATIONS = 96
_AS_STRAIN = np.eye(6) - 0.7 * tensors.PRESSURE  # a metal's strain from its stress, up to a factor
_AT_ONCE = 4096  # points


class EquivalentSpectrum(NamedTuple):
    """A few loops that stand for a history along one combination of its channels.

    Attributes:
        steps: The two ends of each loop in turn, as indices into the counted steps.
        cycles: The cycles of each loop.
        ranges: The range of the load factors over each loop, with shape (loops, channels).
    """

    steps: Ints
    cycles: Floats
    ranges: Floats


def spectra_of(
    load: LoadPath, counted: Floats | Ints, windows: Floats, once: bool
) -> list[EquivalentSpectrum]:
    """Return a spectrum for each of some combinations of the channels.

    Args:
        load: The history.
        counted: Its counted steps.
        windows: As in `Histories`.
        once: Whether the first window's end does not join its start.
    """
    factors = load.factors_at(counted)
    white, spectra = whiten(factors, peaks_of(load))[0], []
    for combination in _combinations(factors.shape[1]):
        signal, loops = white @ combination, []
        for number, (first, past, repeats) in enumerate(windows):
            window = signal[None, int(first) : int(past)]
            _, a, b, cycles = loops_by_point(window, number > 0 or not once).T
            loops.append([first + a, first + b, repeats * cycles])
        a, b, cycles = np.hstack(loops)
        ends = np.column_stack([a, b]).astype(int)
        spans = white[ends[:, 0]] - white[ends[:, 1]]
        aside = np.linalg.norm(spans - np.outer(spans @ combination, combination), axis=1)
        chosen, cycles = merge_similar_loops(signal[ends], cycles, aside)
        ranges = factors[ends[chosen, 0]] - factors[ends[chosen, 1]]
        spectra.append(EquivalentSpectrum(ends[chosen].ravel(), cycles, ranges))
    return [spectrum for spectrum in spectra if len(spectrum.cycles)]


def _combinations(channels: int) -> Floats:
    """Return unit vectors that are spread over all directions, about 30 degrees apart."""
    pool = np.vstack([np.eye(channels), np.random.default_rng(0).normal(size=(2000, channels))])
    pool /= np.linalg.norm(pool, axis=1, keepdims=True)
    chosen = list(range(channels))
    while len(chosen) < min(6 ** (channels - 1), _MOST_COMBINATIONS):
        chosen.append(int(np.argmin(np.abs(pool @ pool[chosen].T).max(axis=1))))
    return np.asarray(pool[chosen])


def merge_similar_loops(
    ends: Floats, cycles: Floats, aside: Floats | float = 0.0
) -> tuple[Ints, Floats]:
    """Choose one loop of each class, and the cycles with which it does the damage of its class.

    Args:
        ends: The load at the two ends of each loop, with shape (loops, 2).
        cycles: The cycles of each.
        aside: The range of the other combinations of the channels. In a large class a loop with
            little of that is preferred, since all the cycles of the class would repeat it.
    """
    loops = np.flatnonzero((ends[:, 0] != ends[:, 1]) & (cycles > 0))
    if not len(loops):
        return loops, np.empty(0)
    ranges, means, cycles = np.ptp(ends[loops], axis=1), ends[loops].mean(axis=1), cycles[loops]
    sizes, aside = ranges / ranges.max(), np.broadcast_to(aside, len(ends))[loops]
    range_class = np.floor(np.log(sizes) / np.log(_RANGE_RATIO))
    range_class[np.argmax(ranges)] = 1  # at many points the largest loop alone makes the metal flow
    centre = np.average(means, weights=cycles * sizes**_POWER)
    mean_class = np.rint((means - centre) / (_MEAN_WIDTH * ranges))
    classes, member_of = np.unique([range_class, mean_class], axis=1, return_inverse=True)

    shares = [np.bincount(member_of, cycles * sizes**power) for power in (_LOW_POWER, _HIGH_POWER)]
    is_notable = np.any([share > _NEGLIGIBLE * share.sum() for share in shares], axis=0)
    is_notable[[member_of[np.argmax(ranges)], np.argmax(shares[0])]] = True
    notable = np.flatnonzero(is_notable)
    distances = np.abs(classes[:, :, None] - classes[:, None, notable]).sum(axis=0)
    joined = notable[np.argmin(distances, axis=1)][member_of]

    chosen, weights = [], []
    damage = cycles * sizes**_POWER
    for number in notable:
        members = np.flatnonzero(member_of == number)
        typical_range = np.average(ranges[members], weights=damage[members])
        typical_mean = np.average(means[members], weights=damage[members])
        misfit = np.abs(ranges[members] - typical_range) + np.abs(means[members] - typical_mean)
        misfit += aside[members] * min(len(members) / _LARGE_CLASS, 1) / 2
        chosen.append(members[np.argmin(misfit)])
        weights.append(damage[joined == number].sum() / sizes[chosen[-1]] ** _POWER)
    return loops[chosen], np.array(weights)


def points_by_spectrum(
    spectra: list[EquivalentSpectrum], basis: Floats
) -> Iterator[tuple[EquivalentSpectrum, Ints]]:
    """Yield each spectrum with the points that it strains most, by a low or by a high power.

    A few large loops and many small ones can lie along different combinations, and which of them
    do more damage depends on the life curve. So a point may get two spectra.
    """
    if len(spectra) <= 1:
        yield from ((spectrum, np.arange(len(basis))) for spectrum in spectra)
        return
    ranges = np.vstack([spectrum.ranges for spectrum in spectra])
    products = (ranges[:, :, None] * ranges[:, None]).reshape(len(ranges), -1)
    spectrum_of_loop = np.repeat(np.arange(len(spectra)), [len(s.cycles) for s in spectra])
    cycles = np.zeros((len(ranges), len(spectra)))
    cycles[np.arange(len(ranges)), spectrum_of_loop] = np.hstack([s.cycles for s in spectra])
    best = np.empty((2, len(basis)), int)
    for first in range(0, len(basis), _AT_ONCE):
        chunk = tensors.times(basis[first : first + _AT_ONCE], _AS_STRAIN)
        squares = np.abs((chunk @ chunk.swapaxes(1, 2)).reshape(len(chunk), -1) @ products.T)
        cubes = squares * np.sqrt(squares)
        by_low, by_high = cubes @ cycles, (cubes * cubes * squares * squares) @ cycles
        high = np.argmax(by_high, axis=1)
        serves_both = by_low[np.arange(len(chunk)), high] > _NEARLY_AS_BAD * by_low.max(axis=1)
        best[:, first : first + _AT_ONCE] = high, np.where(serves_both, high, by_low.argmax(axis=1))
    for number in np.unique(best):
        yield spectra[number], np.flatnonzero((best == number).any(axis=0))
