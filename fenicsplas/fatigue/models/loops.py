"""The damage of loops that are given by the stress and the strain at their two ends."""

from typing import NamedTuple

import numpy as np

from fenicsplas._core import tensors
from fenicsplas._core.aliases import Floats
from fenicsplas.fatigue.curves import curve_of
from fenicsplas.fatigue.models.swt import swt
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.materials.assignment import Materials


class End(NamedTuple):
    """One end of a loop at each point."""

    stress: Floats
    strain: Floats


def loop_terms(a: End, b: End, materials: Materials, settings: Fatigue) -> tuple[Floats, Floats]:
    """Return each loop's damage, and for the dissipation model an estimate of its area.

    That model's damage is then only relative, since it comes from the estimated area. `by_energy`
    scales it to the true energy.
    """
    E = materials.constant("E")
    curve, none = curve_of(settings, E, materials.constant("nu")), np.zeros(len(E))
    if settings.model == "swt":
        return curve.damage(swt(a.strain - b.strain, a.stress, b.stress)), none
    change = a.stress - b.stress
    stress = tensors.von_mises(change) / 2
    plastic = tensors.von_mises(a.strain - b.strain - materials.strain(change)) / 3
    if settings.model == "morrow":
        mean = 1.5 * tensors.mean(a.stress + b.stress)  # the trace, which is exact in a bar
        lowered = curve._replace(elastic=np.maximum(curve.elastic - mean / E, 0))
        return lowered.damage(stress / E + plastic), none
    area = stress * plastic / curve.plastic
    return area ** (-1 / curve.second), area


def by_energy(damage: Floats, area: Floats, energy: Floats, settings: Fatigue) -> Floats:
    """Return the damage of a period's energy, shared among its loops by their estimated areas.

    `damage` and `area` are the two `loop_terms`, each summed over the loops.
    """
    curve = curve_of(settings, np.ones(len(energy)), np.zeros(len(energy)))
    return curve.damage(energy) * damage / np.maximum(area ** (-1 / curve.second), 1e-300)
