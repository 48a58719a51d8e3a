import numpy as np
import pytest

from fenicsplas._core import lanes
from fenicsplas._core.jit import inline, kernel
from fenicsplas._core.lanes import any_positive, as_lanes, if_positive, sqrt, total


@inline
def _formula(x, y):
    return if_positive(x - y, sqrt(abs(x)) / 2, max(-y, 0.25) * min(1, x) + 3 / (4 + y * y))


@kernel
def _apply(values, out):
    given, found, summed, positive = as_lanes(values), as_lanes(out), 0.0, 0
    for batch in range(len(given)):
        found[batch] += _formula(given[batch, 0], given[batch, 1])
        summed += total(found[batch])
        positive += any_positive(given[batch, 0] - 1.8)
    return summed, positive


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_lanes_compute_as_numpy_does(dtype):
    values = np.random.default_rng(0).normal(size=(100, 2)).astype(dtype)
    (x, y), given = values.T, lanes.batched(values, dtype)
    out = np.ones((len(given), lanes.WIDTH), dtype)
    summed, positive = _apply(given, out)
    other = np.maximum(-y, 0.25) * np.minimum(1, x) + 3 / (4 + y * y)
    expected = 1 + np.where(x > y, np.sqrt(abs(x)) / 2, other)
    assert lanes.unbatched(out, 100) == pytest.approx(expected, abs=10 * float(np.finfo(dtype).eps))
    assert summed == pytest.approx(out.sum(), rel=1e-6)
    assert 0 < positive == (given[:, 0] > 1.8).any(axis=1).sum() < len(given)
    assert np.array_equal(lanes.unbatched(given, 100), values)
