"""Damage from whole histories of stress and strain, whichever solver or test they come from."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats, Ints
from fenicsplas._core.checks import finite_array
from fenicsplas.errors import InputError, warn
from fenicsplas.fatigue import plausibility
from fenicsplas.fatigue.counting import loops_by_point
from fenicsplas.fatigue.critical_plane import plane_peaks, search_of
from fenicsplas.fatigue.endurance import safety_factors
from fenicsplas.fatigue.models.loops import End, by_energy, loop_terms
from fenicsplas.fatigue.models.planes import plane_model
from fenicsplas.fatigue.settings import Fatigue, check_fatigue
from fenicsplas.materials.assignment import Materials
from fenicsplas.materials.material import Material, law_of

_SHEAR_DOMINATES = -0.5  # the smallest principal stress range over the largest; -1 in torsion
_OUT_OF_PHASE = 0.25  # the non-proportionality above which a warning is given
_NOTABLE_MEAN = 0.25  # the mean stress, over the amplitude, above which a warning is given


class Histories(NamedTuple):
    """The stress and strain of some points over one period.

    Attributes:
        stress: Shape (points, steps, 6).
        strain: The same shape, without thermal strain.
        materials: The material of each point.
        windows: The stretches of steps to count, as rows of first step, step past the last, and
            number of repeats. The first row is the whole period. The others are the repeats of a
            duty cycle's events that are not written out.
    """

    stress: Floats
    strain: Floats
    materials: Materials
    windows: Floats

    def at(self, rows: Ints) -> "Histories":
        """Return some of the points, in double precision."""
        stress, strain = (np.ascontiguousarray(one[rows], np.float64) for one in self[:2])
        return Histories(stress, strain, self.materials.at(rows), self.windows)


def on_planes(
    period: Histories, settings: Fatigue, care: str = "thorough"
) -> tuple[Floats, Floats]:
    """Return each point's damage on its critical plane, and the normal of that plane."""
    damage, normals = np.zeros(len(period.stress)), np.zeros((len(period.stress), 3))
    for material, rows in period.materials.groups():
        model = plane_model(settings, material)
        fields = period.stress[rows], period.strain[rows], period.windows, not settings.once
        peaks, frames = plane_peaks(*fields, model, search_of(model.in_shear, care))
        damage[rows] = peaks.max(axis=1)
        normals[rows] = frames[np.arange(len(peaks)), peaks.argmax(axis=1), 0]
    return damage, normals


def along_main_axis(period: Histories, settings: Fatigue, energy: Floats) -> Floats:
    """Return the damage of loops that are counted along the main axis of the strain deviator."""
    parts = tensors.deviator(period.strain)
    signal, size = np.einsum("ptc,pc->pt", parts, _axes(parts)[1][..., -1]), len(parts)
    damage, area = np.zeros((2, size))
    for number, (first, past, weight) in enumerate(period.windows):
        some = np.ascontiguousarray(signal[:, int(first) : int(past)])
        found = loops_by_point(some, bool(number) or not settings.once)
        points, cycles = found[:, 0].astype(int), found[:, 3]
        ends = (found[:, 1:3].T + first).astype(int)
        a, b = (End(period.stress[points, steps], period.strain[points, steps]) for steps in ends)
        terms = loop_terms(a, b, period.materials.at(points), settings)
        damage += weight * np.bincount(points, cycles * terms[0], size)
        area += (number == 0) * np.bincount(points, cycles * terms[1], size)
    return by_energy(damage, area, energy, settings) if settings.model == "dissipation" else damage


def _axes(paths: Floats) -> tuple[Floats, Floats]:
    """Return the principal moments and axes of closed paths, each taken as a uniform wire."""
    legs = np.roll(paths, -1, axis=1) - paths
    lengths = np.linalg.norm(legs, axis=2, keepdims=True)
    lengths /= np.maximum(lengths.sum(axis=1, keepdims=True), 1e-300)
    middles = paths + legs / 2
    middles -= np.sum(lengths * middles, axis=1, keepdims=True)
    inertia = (lengths * middles).swapaxes(1, 2) @ middles + (lengths * legs).swapaxes(
        1, 2
    ) @ legs / 12
    return np.linalg.eigh(inertia)


def non_proportionality(stress: Floats) -> Floats:
    """Return the width of each deviator's path over its length: 0 on a line, and 1 on a circle."""
    return _width_over_length(_axes(tensors.deviator(stress))[0])


def _width_over_length(moments: Floats) -> Floats:
    return np.sqrt(np.maximum(moments[:, -2], 0) / np.maximum(moments[:, -1], 1e-300))


def elastic_non_proportionality(basis: Floats, factors: Floats) -> Floats:
    """Estimate `non_proportionality` of the elastic stress, without forming its history."""
    reach = np.maximum(np.ptp(factors, axis=0), 1e-300)
    moments, axes = (one[0] for one in _axes(factors[None] / reach))
    parts = tensors.deviator(((axes * np.sqrt(np.abs(moments))).T * reach) @ basis)
    return _width_over_length(np.linalg.eigvalsh(parts @ parts.swapaxes(1, 2)))


def main_range(stress: Floats) -> Floats:
    """Return the longest chord of one point's path, from shape (steps, 6)."""
    end = stress[np.argmax(tensors.von_mises(stress - stress.mean(axis=0)))]
    return end - stress[np.argmax(tensors.von_mises(stress - end))]


def warn_of_model(settings: Fatigue, stress_range: Floats, out_of_phase: float) -> None:
    """Warn where a model is known to give too long a life, given the state of a hot spot."""
    low, high = sorted(map(float, tensors.extreme_principals(stress_range)), key=abs)
    if settings.model == "swt" and low * high < _SHEAR_DOMINATES * high**2:
        cause = "shear dominates a hot spot, and swt sees only the normal strain"
    elif settings.model in ("swt", "morrow") and out_of_phase > _OUT_OF_PHASE:
        cause = f"the stress turns at the hot spot, and {settings.model} sees only one direction"
    else:
        return
    warn(
        f"{cause}. In tests on a ductile steel its life was then several times too long. Use "
        'model = "fatemi_socie".'
    )


def warn_of_path(settings: Fatigue, stress: Floats) -> None:
    """Warn if the model underrates one point's mean stress, or its non-proportional path."""
    mean = tensors.extreme_principals((stress.max(axis=0) + stress.min(axis=0)) / 2)[1]
    tensile = mean > _NOTABLE_MEAN * tensors.von_mises(main_range(stress)) / 2
    if settings.has_curve and settings.model == "brown_miller" and tensile:
        warn(
            f"the hot spot has a tensile mean stress of {mean:.4g}, and brown_miller sees only the "
            'strain, so its life may be too long. Use model = "fatemi_socie".'
        )
    if settings.criterion and non_proportionality(stress[None])[0] > _OUT_OF_PHASE:
        warn(
            f"the stress turns at the hot spot. In such tests the safety factor of "
            f"{settings.criterion} was up to 41 % too high."
        )


def _mandel(name: str, values: ArrayLike) -> Floats:
    array = finite_array(name, values)
    if array.ndim not in (3, 4) or array.shape[-2:] != (3, 3) or len(array) < 2 or not array.size:
        raise InputError(
            f"{name} needs the shape (steps, 3, 3) or (steps, points, 3, 3), with two steps or "
            f"more, not {array.shape}."
        )
    if np.abs(array - array.swapaxes(-1, -2)).max() > 1e-3 * np.abs(array).max():
        raise InputError(f"{name} is not symmetric.")
    return np.ascontiguousarray(
        tensors.from_matrix(array).reshape(len(array), -1, 6).swapaxes(0, 1)
    )


def lives_of(stress: Floats, strain: Floats, material: Material, settings: Fatigue) -> Floats:
    """Return the lives as `life_of` does, from Mandel vectors of shape (points, steps, 6)."""
    if not settings.has_curve or (settings.model, settings.energy) == ("dissipation", "intrinsic"):
        raise InputError('a life needs the constants of its curve, and an energy is "loop_area".')
    if np.abs(strain).max() > 0.5:
        raise InputError(f"the strain reaches {np.abs(strain).max():g}. Give it as a fraction.")
    plausibility.warn_of_curve(settings, material)
    whole = np.array([[0, stress.shape[1], 1.0]])
    period = Histories(stress, strain, Materials.uniform(material, len(stress)), whole)
    if settings.has_planes:
        damage = on_planes(period, settings)[0]
    else:
        onward = [np.roll(one, -1, axis=1) for one in (stress, strain)]
        energy = np.einsum("ptc,ptc->p", (onward[0] + stress) / 2, onward[1] - strain)
        damage = along_main_axis(period, settings, energy)
    worst = stress[np.argmax(damage)]
    warn_of_model(settings, main_range(worst), non_proportionality(worst[None])[0])
    warn_of_path(settings, worst)
    return settings.lives(damage)


def life_of(
    stress: ArrayLike, strain: ArrayLike, material: Material, settings: Fatigue
) -> float | Floats:
    """Return how often a history of stress and strain can be repeated. Rank-local.

    The history is taken as it is: nothing is corrected for plasticity.

    Args:
        stress: One period, whose end joins its start: shape (steps, 3, 3) or (steps, points, 3, 3).
        strain: The total strain without any thermal part, in the same shape. It is a tensor, so its
            shear components are half the engineering ones.
        material: Gives E and nu, and the default `yield_strength`.
        settings: The life model.

    Returns:
        The life in periods, as a number, or as an array with one entry for each point.

    Raises:
        InputError: If the shapes differ, a tensor is not symmetric, or a value is not finite.

    Example:
        >>> strain = np.diag([0.0036, -0.0015, -0.0015])
        >>> stress = np.diag([334.0, 0, 0])
        >>> print(f"{fp.life_of([stress, -stress], [strain, -strain], steel, swt):.3g}")
        1.13e+04
    """
    law_of(material)
    check_fatigue(settings)
    if np.shape(stress) != np.shape(strain):
        raise InputError(f"stress has the shape {np.shape(stress)}, and strain {np.shape(strain)}.")
    lives = lives_of(_mandel("stress", stress), _mandel("strain", strain), material, settings)
    return lives if np.ndim(stress) == 4 else float(lives[0])


def safety_factor_of(stress: ArrayLike, settings: Fatigue) -> float | Floats:
    """Return the safety factor of a stress history for an infinite life. Rank-local.

    Args:
        stress: One period, of shape (steps, 3, 3) or (steps, points, 3, 3).
        settings: With a `criterion`, a `fatigue_limit` and a `torsion_limit`.

    Returns:
        A number, or an array with one entry for each point. Below 1 the life is finite.

    Raises:
        InputError: If the settings have no criterion, or the stress has another shape.

    Example:
        >>> limits = fp.Fatigue(criterion="dang_van", fatigue_limit=300, torsion_limit=190)
        >>> stress = np.diag([200.0, 0, 0])
        >>> print(f"{fp.safety_factor_of([stress, -stress], limits):.2f}")
        1.50
    """
    if check_fatigue(settings).criterion is None:
        raise InputError("a safety factor needs criterion, fatigue_limit and torsion_limit.")
    paths = _mandel("stress", stress)
    factors = safety_factors(paths, settings)
    warn_of_path(settings, paths[np.argmin(factors)])
    return factors if np.ndim(stress) == 4 else float(factors[0])
