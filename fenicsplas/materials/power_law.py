"""Back stresses that follow a power law of the plastic strain."""

from functools import lru_cache

import numpy as np

from fenicsplas._core.aliases import Floats
from fenicsplas._core.checks import positive_number, whole_number
from fenicsplas.errors import InputError, check_choice

_SMALLEST_STRAIN = 1e-5


def fit_power_law(
    K: float, n: float, curve: str, terms: int, largest_strain: float
) -> tuple[float, list[float], list[float], float]:
    """Return sigma_y, C, D and the largest relative error against K strain^n."""
    K, n, terms = positive_number("K", K), positive_number("n", n), whole_number("terms", terms, 1)
    check_choice("curve", curve, ("cyclic", "monotonic"))
    if n >= 1:
        raise InputError(f"n must lie between 0 and 1, not {n:g}. Is it the inverse, 1 / n?")
    if terms > 20 or positive_number("max_plastic_strain", largest_strain) < 10 * _SMALLEST_STRAIN:
        raise InputError("terms must be 20 at most, and max_plastic_strain 1e-4 at least.")
    return _fit(K, n, curve, terms, float(largest_strain))


@lru_cache(maxsize=32)
def _fit(
    K: float, n: float, curve: str, terms: int, largest_strain: float
) -> tuple[float, list[float], list[float], float]:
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
