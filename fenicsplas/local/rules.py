"""Choose the form of a local rule that suits the load."""

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas.loading.load import Load
from fenicsplas.loading.path import LoadPath
from fenicsplas.loading.track import is_long
from fenicsplas.local.long_pointwise import LongPointwiseResponse
from fenicsplas.local.pointwise import PointwiseResponse
from fenicsplas.local.tensor_rule import LongTensorResponse, TensorResponse
from fenicsplas.results.response import ElasticPoints, Response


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
