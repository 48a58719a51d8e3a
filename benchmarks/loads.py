"""The loads on which the equilibrated method is held against the reference, with its bounds."""

from typing import NamedTuple

import numpy as np

import fenicsplas as fp


class Check(NamedTuple):
    """A field at a step, and the bounds on its relative errors in L2 and at the peak."""

    field: str
    step: int
    l2: float
    peak: float


# In percent, in L2 and at the peak: at most about three times the figures of docs/accuracy.md.
BOUNDS = {
    "monotonic": {"p": (1.2, 1.2), "stress": (0.15, 0.9)},
    "reversed": {
        "delta_p": (0.9, 0.9),
        "dissipation": (1.2, 0.9),
        "p": (1.2, 0.9),
        "stress": (0.3, 2),
    },
    "variable": {"p": (0.9, 1.2), "stress": (0.3, 2)},
    "R = 0, displacement": {"delta_p": (1.5, 0.9), "p": (0.6, 0.9), "stress": (2, 2)},
    "R = -0.5, displacement": {"delta_p": (0.6, 0.6), "p": (1.2, 0.6), "stress": (0.3, 1.8)},
    "R = 0, force": {"delta_p": (4, 3), "p": (0.9, 1.8), "stress": (4, 3)},
    "R = -0.5, force": {"delta_p": (0.6, 0.6), "p": (1.2, 0.6), "stress": (0.3, 1.8)},
}


def checks_of(peak: float, control: str) -> dict[str, tuple[fp.Load, list[Check]]]:
    """Return each load, scaled to an amplitude, with what is checked on it."""
    random = np.random.default_rng(7).uniform(0.2, 1, 60) * (-1) ** np.arange(60)
    loads = {
        "monotonic": fp.Load.monotonic(peak, 5),
        "reversed": fp.Load.cyclic(peak, 20, 0, 4),
        "variable": fp.Load(peak * random),
        f"R = 0, {control}": fp.Load.cyclic(0.8 * peak, 20, 0.8 * peak, 4),
        f"R = -0.5, {control}": fp.Load.cyclic(0.9 * peak, 20, 0.3 * peak, 4),
    }
    return {title: (load, _checks(title, load)) for title, load in loads.items()}


def _checks(title: str, load: fp.Load) -> list[Check]:
    """Check the stress at every peak, and the other fields at the end."""
    ends = [4, 5] if title == "monotonic" else [-1]
    peaks = load.turning_points.tolist() or [len(load) - 1]
    checks = []
    for field, (l2, at_peak) in BOUNDS[title].items():
        steps = peaks if field == "stress" else ends
        checks += [Check(field, step, l2 / 100, at_peak / 100) for step in steps]
    return checks
