"""Back stresses that follow a power law of the plastic strain."""

import math
from functools import lru_cache

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import positive_number, whole_number
from fenicsplas.errors import InputError

type Fit = tuple[float, list[float], list[float], float]
"""sigma_y, C, D, and the largest relative error in stress against K strain^n."""

_SMALLEST_STRAIN = 1e-5
_MISFIT = 0.003  # the relative error in stress that a Masing polygon may have
_NEGLECTED = 0.005  # the plastic strain that is ignored below sigma_y, over the elastic strain
_BEYOND = 4  # a Masing curve turns flat at this multiple of the largest fitted strain


def _checked(n: float, terms: int, largest_strain: float) -> tuple[float, int, float]:
    n, terms = positive_number("n", n), whole_number("terms", terms, 1)
    if n >= 1:
        raise InputError(f"n must lie between 0 and 1, not {n:g}. Is it the inverse, 1 / n?")
    if terms > 20 or positive_number("max_plastic_strain", largest_strain) < 10 * _SMALLEST_STRAIN:
        raise InputError("terms must be 20 at most, and max_plastic_strain 1e-4 at least.")
    return n, terms, float(largest_strain)


def masing_terms(E: float, K: float, n: float, terms: int, largest_strain: float) -> Fit:
    """Follow the curve by a polygon of its tangents, at evenly spaced logarithms of the strain."""
    n, terms, largest_strain = _checked(n, terms, largest_strain)
    # The first tangent meets the stress axis where the curve has a third of its strain.
    first = float(np.clip(3 * (_NEGLECTED * K / E) ** (1 / (1 - n)), 3e-7, _SMALLEST_STRAIN))
    spacing = math.sqrt(16 * _MISFIT / (n * (1 - n)))
    count = max(terms, 1 + math.ceil(math.log(largest_strain / first) / spacing))
    touch = np.geomspace(first, largest_strain, count)
    intercepts, slopes = (1 - n) * touch**n, n * touch ** (n - 1)
    knees = np.append(-np.diff(intercepts) / np.diff(slopes), _BEYOND * largest_strain)
    excess = (intercepts[0] + slopes[0] * knees[0]) / knees[0] ** n - 1
    size = K / (1 + excess / 2)  # lowered, to lie as far below the curve as above it
    C, misfit = -size * np.diff(slopes, append=0), float(excess / (2 + excess))
    return float(size * intercepts[0]), C.tolist(), (1 / knees).tolist(), misfit


def chaboche_terms(K: float, n: float, curve: str, terms: int, largest_strain: float) -> Fit:
    """Fit Armstrong-Frederick terms to the "cyclic" or the "monotonic" curve, by least squares."""
    return _least_squares(float(K), curve, *_checked(n, terms, largest_strain))


@lru_cache(maxsize=32)
def _least_squares(K: float, curve: str, n: float, terms: int, largest_strain: float) -> Fit:
    from scipy.optimize import least_squares, nnls

    strain = np.geomspace(_SMALLEST_STRAIN, largest_strain, 200)[:, None]

    def best(log_rates: Floats) -> tuple[Floats, Floats]:
        """Return sigma_y / K and each C / D K, which enter linearly; and the misfit."""
        z = strain * np.exp(log_rates)
        shapes = (
            np.hstack([strain**0, np.tanh(z) if curve == "cyclic" else -np.expm1(-z)]) / strain**n
        )
        sizes = nnls(shapes, np.ones(len(strain)), maxiter=1000)[0]
        return sizes, shapes @ sizes - 1

    start = -np.linspace(np.log(5 * _SMALLEST_STRAIN), np.log(largest_strain), terms)
    bounds = -np.log(100 * largest_strain), -np.log(_SMALLEST_STRAIN)
    log_rates = np.sort(least_squares(lambda x: best(x)[1], start, bounds=bounds).x)[::-1]
    sizes, misfit = best(log_rates)
    D, sigma_y = np.exp(log_rates), max(sizes[0], 1e-3 * _SMALLEST_STRAIN**n)
    return K * sigma_y, (K * sizes[1:] * D).tolist(), D.tolist(), float(np.abs(misfit).max())
