from collections import Counter

import numpy as np
import pytest
from helpers import histories
from hypothesis import given

import fenicsplas as fp
from fenicsplas.fatigue.rainflow import loops_of

ASTM = np.array([-2, 1, -3, 5, -1, 3, -4, 4, -2])


def by_range(values, **options):
    counts = Counter()
    for first, second, cycles in zip(*fp.rainflow(values, **options), strict=True):
        counts[abs(values[first] - values[second])] += cycles
    return counts


def test_the_examples_of_astm_e1049():
    assert by_range(ASTM) == {3: 0.5, 4: 1.5, 6: 0.5, 8: 1, 9: 0.5}
    assert by_range(ASTM, repeating=True) == {3: 1, 4: 1, 7: 1, 9: 1}


@given(histories)
def test_closed_loops_use_each_step_once_and_cover_the_whole_path(values):
    first, second, cycles = fp.rainflow(values, repeating=True)
    values = np.array(values)
    assert (cycles == 1).all()
    assert len({*first, *second}) == 2 * len(first)
    assert 2 * np.abs(values[first] - values[second]).sum() == pytest.approx(
        np.abs(values - np.roll(values, 1)).sum()
    )


def test_the_same_loops_as_pylife():
    from benchmarks.pylife_peer import our_ranges, pylife_loops, random_block

    load = fp.Load(random_block(60)).repeat(2)
    loops, theirs = loops_of(load), pylife_loops(load.values[:60])
    ours = np.sort([load.values[loops.first], load.values[loops.second]], axis=0).T
    order = np.argsort(np.ptp(ours, axis=1))
    np.testing.assert_allclose(ours[order], theirs[:, :2])
    np.testing.assert_allclose(our_ranges(load)[order], theirs[:, 2:], 0.003)
