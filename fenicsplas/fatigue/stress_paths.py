"""Measures of the path that a tensor takes over a period: its axes, its width and its range."""

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats


def principal_axes(paths: Floats) -> tuple[Floats, Floats]:
    """Return the principal moments and axes of closed paths, each taken as a uniform wire."""
    legs = np.roll(paths, -1, axis=1) - paths
    lengths = np.linalg.norm(legs, axis=2, keepdims=True)
    lengths /= np.maximum(lengths.sum(axis=1, keepdims=True), 1e-300)
    middles = paths + legs / 2
    middles -= np.sum(lengths * middles, axis=1, keepdims=True)
    about_the_centre = (lengths * middles).swapaxes(1, 2) @ middles
    within_the_legs = (lengths * legs).swapaxes(1, 2) @ legs / 12
    return np.linalg.eigh(about_the_centre + within_the_legs)


def non_proportionality(stress: Floats) -> Floats:
    """Return the width of each deviator's path over its length: 0 on a line, and 1 on a circle."""
    return _width_over_length(principal_axes(tensors.deviator(stress))[0])


def _width_over_length(moments: Floats) -> Floats:
    return np.sqrt(np.maximum(moments[:, -2], 0) / np.maximum(moments[:, -1], 1e-300))


def elastic_non_proportionality(basis: Floats, factors: Floats) -> Floats:
    """Estimate `non_proportionality` of the elastic stress, without forming its history."""
    ranges = np.maximum(np.ptp(factors, axis=0), 1e-300)
    (moments,), (axes,) = principal_axes(factors[None] / ranges)
    deviators = tensors.deviator(((axes * np.sqrt(np.abs(moments))).T * ranges) @ basis)
    return _width_over_length(np.linalg.eigvalsh(deviators @ deviators.swapaxes(1, 2)))


def main_range(stress: Floats) -> Floats:
    """Return the longest chord of one point's path, from shape (steps, 6)."""
    end = stress[np.argmax(tensors.von_mises(stress - stress.mean(axis=0)))]
    return end - stress[np.argmax(tensors.von_mises(stress - end))]


def loop_area(stress: Floats, strain: Floats) -> Floats:
    """Return the work around each closed path, by trapezoids, from shape (points, steps, 6)."""
    mean_stress = (stress + np.roll(stress, -1, axis=1)) / 2
    return np.einsum("ptc,ptc->p", mean_stress, np.roll(strain, -1, axis=1) - strain)
