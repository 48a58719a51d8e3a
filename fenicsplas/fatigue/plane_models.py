"""The damage parameter and the life curve of each critical-plane model, as a table."""

import math
from typing import NamedTuple

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.jit import inline
from fenicsplas.fatigue.curve import curve_of
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.materials.material import Material

_LOG_REVERSALS = np.concatenate([np.arange(-12, 25, 0.1), np.arange(25, 93, 0.5)])
_USUAL_K = 0.6
_LEAST_SHARE = 0.1  # of the shear strain, that compression on its plane may leave


class PlaneModel(NamedTuple):
    """A loop fails where amplitude (alone + with_stress max stress) + S strain range = curve.

    The amplitude is that of the counted strain, and the others are normal to the plane.

    Attributes:
        in_shear: Whether the engineering shear strain is counted, or else the normal strain.
        log_reversals: Rising. `curve` has an entry for each.
    """

    in_shear: bool
    alone: float
    with_stress: float
    S: float
    log_reversals: Floats
    curve: Floats


def plane_model(settings: Fatigue, material: Material) -> PlaneModel:
    """Tabulate the model of some settings."""
    x, nu = _LOG_REVERSALS, material.nu
    curve = curve_of(settings, np.array(material.E), np.array(nu)).parameter(2 * np.exp(-x))
    if settings.model == "swt":
        return PlaneModel(False, 0.0, 1.0, 0.0, x, curve)
    if settings.model == "brown_miller":
        return PlaneModel(True, 1.0, 0.0, settings.S, x, curve)
    k = _USUAL_K if settings.k is None else settings.k
    weight = k / (settings.yield_strength or float(material.cyclic_stress(0.002)))
    if settings.k is None and not any((settings.tau_f, settings.b0, settings.gamma_f, settings.c0)):
        # The curve is then a bar's own parameter: its shear strain x max sin t (1 + q + q cos t).
        sigma_f, b, epsilon_f, c = settings.axial_curve
        stress = sigma_f * np.exp(b * x)
        shear, q = (
            (1 + nu) * stress / material.E + 1.5 * epsilon_f * np.exp(c * x),
            weight * stress / 2,
        )
        cosine = 2 * q / (1 + q + np.sqrt((1 + q) ** 2 + 8 * q**2))
        curve = shear * np.sqrt(1 - cosine**2) * (1 + q + q * cosine)
    return PlaneModel(True, 1.0, weight, 0.0, x, curve)


@inline
def loop_damage(model: PlaneModel, amplitude: float, low: float, high: float) -> float:
    """Return 1 / N, given the extremes of the normal stress; for Brown-Miller, of the strain."""
    factor = max(model.alone + model.with_stress * high, _LEAST_SHARE * model.alone)
    value, curve, x = amplitude * factor + model.S * (high - low), model.curve, model.log_reversals
    short, long = 0, len(curve) - 1
    if value < curve[long]:
        return 0.0
    while long - short > 1:
        middle = (short + long) // 2
        short, long = (middle, long) if value < curve[middle] else (short, middle)
    a, b = value / curve[short], value / curve[long]
    share = (1 - a) * (1 + b) / (2 * (b - a)) if a < 1 else 0.0  # nearly linear in the logarithm
    return 2 * math.exp(-x[short] - share * (x[long] - x[short]))
