"""Choose the form of a local rule that suits the load."""

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas.loading.history import LoadPath
from fenicsplas.loading.load import Load
from fenicsplas.loading.racetrack import is_long
from fenicsplas.methods.notch.multiaxial import LongTensorResponse, TensorResponse
from fenicsplas.methods.notch.proportional import PointwiseResponse
from fenicsplas.methods.notch.stress_table import LongPointwiseResponse
from fenicsplas.methods.response import ElasticPoints, Response


def local_response(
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
