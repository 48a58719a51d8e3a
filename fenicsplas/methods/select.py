"""Choose the form of a local rule that suits the load."""

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas.fatigue.period import counted_steps
from fenicsplas.fatigue.settings import Fatigue
from fenicsplas.fatigue.sums.base import DamageSum
from fenicsplas.fatigue.sums.point_loops import PointLoops
from fenicsplas.fatigue.sums.shared_loops import SharedLoops
from fenicsplas.loading.history import LoadPath
from fenicsplas.loading.load import Load
from fenicsplas.loading.racetrack import LONG_PERIOD, is_long
from fenicsplas.methods.notch.multiaxial import LongTensorResponse, TensorResponse
from fenicsplas.methods.notch.proportional import PointwiseResponse
from fenicsplas.methods.notch.stress_table import LongPointwiseResponse
from fenicsplas.methods.response import ElasticPoints, Response


def notch_response(
    points: ElasticPoints,
    load: LoadPath,
    rule: str,
    memory: bool = True,
    keep: Ints | None = None,
    shortcuts: bool = True,
) -> Response:
    """Return the scalar rule for one load factor, and the rule on tensors for several."""
    long = shortcuts and is_long(load)
    if isinstance(load, Load):
        return (LongPointwiseResponse if long else PointwiseResponse)(points, load, rule, memory)
    kind = LongTensorResponse if long else TensorResponse
    return kind(points, load, rule, np.empty(0, int) if keep is None else keep)


def damage_sum(response: Response, settings: Fatigue, may_screen: bool = True) -> DamageSum:
    """Start the damage sum of a response. It is screened if the counted period is long."""
    load = response.load
    # An equivalent spectrum does not tell the repeats that are written out, whose energy is known.
    needs_all_loops = bool(load.passes) and settings.model == "dissipation"
    screened = (
        may_screen
        and response.shortcuts
        and not needs_all_loops
        and len(counted_steps(load, settings.once)) > LONG_PERIOD
    )
    if isinstance(load, Load) and not settings.counts_shear:
        return SharedLoops(response, settings, screened)
    return PointLoops(response, settings, screened)
