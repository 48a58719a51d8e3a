"""The global methods by name, with how finely each one marches by default."""

from dataclasses import replace

from fenicsplas._core.checks import positive_number, whole_number
from fenicsplas.loading.history import LoadPath
from fenicsplas.loading.racetrack import is_long
from fenicsplas.methods.incremental.equilibrated import EquilibratedResponse
from fenicsplas.methods.incremental.hyper_reduction.response import LongEquilibratedResponse
from fenicsplas.methods.incremental.response import IncrementalResponse, ReferenceResponse, Stepping

_REFERENCE, _ONE_CHANNEL = Stepping(12, 1e-5, 0), Stepping(5, 1e-3, 0.01)
# More increments, since the return mapping is exact only on a proportional path.
_SEVERAL_CHANNELS = Stepping(12, 1e-3, 0.015)


def response_of(
    method: str, load: LoadPath, shortcuts: bool
) -> type[IncrementalResponse | LongEquilibratedResponse]:
    """Return the class of a method."""
    if method == "reference":
        return ReferenceResponse
    return LongEquilibratedResponse if shortcuts and is_long(load) else EquilibratedResponse


def stepping_of(
    method: str,
    load: LoadPath,
    substeps: int | None,
    tolerance: float | None,
    max_imbalance: float | None,
) -> Stepping:
    """Check a user's settings, and fill in the others."""
    usual = _ONE_CHANNEL if load.factors.shape[1] == 1 else _SEVERAL_CHANNELS
    found = _REFERENCE if method == "reference" else usual
    if substeps is not None:
        found = replace(found, substeps=whole_number("substeps", substeps, 1))
    elif found is _ONE_CHANNEL and len(ends := load.cycle_ends) >= 40:
        # Start with finer increments: the rim of the plastic zone soon shakes down, and then keeps
        # whatever error it has.
        found = replace(found, finer_until=ends[len(ends) // 20])
    if max_imbalance is not None:
        most = positive_number("max_imbalance", max_imbalance)
        found = replace(found, max_imbalance=most, tolerance=min(found.tolerance, most / 5))
    if tolerance is not None:
        found = replace(found, tolerance=positive_number("tolerance", tolerance))
    return found
