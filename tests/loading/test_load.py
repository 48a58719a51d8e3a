import numpy as np
import pytest

import fenicsplas as fp


@pytest.mark.parametrize("count", [3, 7, 40])
def test_a_wave_holds_its_exact_peaks(count):
    load = fp.Load.cyclic(0.8, 3, 0.1, count)
    assert load.values[0] == 0 < load.values[1]
    np.testing.assert_array_equal(load.values[load.turning_points], [0.1 + 0.8, 0.1 - 0.8] * 3)
    assert load.period() == (2 * count, 3 * count)


def test_turning_points_pass_through_plateaus():
    assert fp.Load([1, 1, 2, 2, -1, -1, -3, 0]).turning_points.tolist() == [2, 6]


def test_a_repeated_block_is_periodic():
    load = fp.Load([0, 1, -0.5]).repeat(3)
    assert load.period() == (5, 8)
    assert (np.diff(load.times) > 0).all()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fp.Load([]), "empty"),
        (lambda: fp.Load([1, np.nan]), "NaN"),
        (lambda: fp.Load([1, 2], [1, 1]), "increase"),
        (lambda: fp.Load.cyclic(1, 10**9), "limit"),
        (lambda: fp.Load([1]).select(4), "outside"),
    ],
)
def test_impossible_loads(make, cause):
    with pytest.raises(fp.InputError, match=cause):
        make()
