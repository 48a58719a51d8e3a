"""The loads on which the equilibrated method is held against the reference, with its bounds."""

import numpy as np

import fenicsplas as fp

type Check = tuple[str, int, float, float]
"""A field, a step, and the bounds on its errors in L2 and at the peak."""


def checks_of(peak: float, control: str) -> dict[str, tuple[fp.Load, list[Check]]]:
    """Return each load, scaled to an amplitude, with what is checked on it."""
    random = np.random.default_rng(7).uniform(0.2, 1, 60) * (-1) ** np.arange(60)
    last_cycle = [(name, -1, 0.05, 0.03) for name in ("delta_p", "dissipation", "p")]
    with_mean = [(name, -1, 0.1, 0.05) for name in ("delta_p", "p")]
    loads = {
        "monotonic": (fp.Load.monotonic(peak, 5), [("p", step, 0.02, 0.02) for step in (4, 5)]),
        "reversed": (fp.Load.cyclic(peak, 20, 0, 4), last_cycle),
        "variable": (fp.Load(peak * random), [("p", -1, 0.1, 0.05)]),
    }
    if control == "displacement":
        loads["R = 0"] = fp.Load.cyclic(0.8 * peak, 20, 0.8 * peak, 4), with_mean
        loads["R = -0.5"] = fp.Load.cyclic(0.9 * peak, 20, 0.3 * peak, 4), with_mean
    return {
        title: (load, checks + _stress_at_peaks(load)) for title, (load, checks) in loads.items()
    }


def _stress_at_peaks(load: fp.Load) -> list[Check]:
    peaks = load.turning_points.tolist() or [len(load) - 1]
    return [("stress", step, 0.02, 0.02) for step in peaks]
