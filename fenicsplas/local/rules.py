"""Choose the form of a local rule that suits the load."""

import numpy as np

from fenicsplas._core.aliases import Ints
from fenicsplas.loading.load import Load
from fenicsplas.loading.path import LoadPath
from fenicsplas.local.pointwise import PointwiseResponse
from fenicsplas.local.tensor_rule import TensorResponse
from fenicsplas.results.response import ElasticPoints, Response


def local_response(
    points: ElasticPoints, load: LoadPath, rule: str, memory: bool = True, keep: Ints | None = None
) -> Response:
    """Return the scalar rule for one load factor, and the rule on tensors for several."""
    if isinstance(load, Load):
        return PointwiseResponse(points, load, rule, memory)
    return TensorResponse(points, load, rule, np.empty(0, int) if keep is None else keep)
