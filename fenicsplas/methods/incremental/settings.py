"""How finely the global methods follow a history, by default and as a user sets it."""

from dataclasses import dataclass, replace

from fenicsplas._core.checks import positive_number, whole_number
from fenicsplas.loading.history import VIRGIN, LoadPath


@dataclass(frozen=True)
class Stepping:
    """The increments and the tolerances of a global method.

    Attributes:
        substeps: The increments across the load's range. Shorter branches get fewer.
        tolerance: Newton's tolerance, relative to the plastic flow of an increment.
        max_imbalance: The forces that may stay out of balance, relative to the plastic flow.
        finer_until: A pseudo-time up to which there are twice as many increments.
    """

    substeps: int
    tolerance: float
    max_imbalance: float
    finer_until: float = VIRGIN


_REFERENCE = Stepping(substeps=12, tolerance=1e-5, max_imbalance=0)
_ONE_CHANNEL = Stepping(substeps=5, tolerance=1e-3, max_imbalance=0.01)
# More increments, since the return mapping is exact only on a proportional path.
_SEVERAL_CHANNELS = Stepping(substeps=12, tolerance=1e-3, max_imbalance=0.015)


def stepping_of(
    method: str,
    load: LoadPath,
    substeps: int | None,
    tolerance: float | None,
    max_imbalance: float | None,
) -> Stepping:
    """Check a user's settings, and fill in the others."""
    if method == "reference":
        stepping = _REFERENCE
    elif load.factors.shape[1] == 1:
        stepping = _ONE_CHANNEL
    else:
        stepping = _SEVERAL_CHANNELS
    periods = len(load.cycle_ends)
    if substeps is not None:
        stepping = replace(stepping, substeps=whole_number("substeps", substeps, 1))
    elif stepping is _ONE_CHANNEL and periods >= 40:
        # Start with finer increments: the rim of the plastic zone soon shakes down, and then keeps
        # whatever error it has.
        stepping = replace(stepping, finer_until=load.cycle_ends[periods // 20])
    if max_imbalance is not None:
        limit = positive_number("max_imbalance", max_imbalance)
        stepping = replace(
            stepping, max_imbalance=limit, tolerance=min(stepping.tolerance, limit / 5)
        )
    if tolerance is not None:
        stepping = replace(stepping, tolerance=positive_number("tolerance", tolerance))
    return stepping
