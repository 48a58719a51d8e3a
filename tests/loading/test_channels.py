"""Waves, and histories that meet on one clock."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fenicsplas as fp
from fenicsplas.loading.channels import extremes, independent, path_of
from fenicsplas.loading.increments import LoadIncrements

L = fp.Load


@given(st.floats(-360, 360), st.integers(3, 30), st.sampled_from(["sine", "triangle"]))
def test_a_wave_has_its_phase_and_its_exact_peaks(phase, count, shape):
    load = L.cyclic(2, 3, 1, count, shape=shape, phase=phase, period=0.5)
    sine = np.sin(4 * np.pi * load.times + np.radians(phase))
    wave = sine if shape == "sine" else np.arcsin(sine) * 2 / np.pi
    later = load.times > 0.2  # a plain triangle starts at zero
    np.testing.assert_allclose(load.values[later], 1 + 2 * wave[later], atol=1e-6)
    assert (load.values.min(), load.values.max()) == pytest.approx((-1, 3))
    np.testing.assert_allclose(load.times[load.cycle_ends], [0.5, 1, 1.5])


def test_channels_meet_on_their_times():
    slow, fast = L.cyclic(1, 2, steps_per_cycle=4), L.cyclic(1, 6, 0, 4, period=1 / 3)
    path = path_of({"slow": slow, "fast": fast})
    assert len(path) == 25
    np.testing.assert_allclose(path.times[path.cycle_ends], [1, 2])
    for column, load in zip(path.factors.T, (slow, fast), strict=True):
        np.testing.assert_allclose(
            column, np.interp(path.times, load.times, load.values), atol=1e-9
        )


def test_blocks_meet_before_they_repeat():
    a, b = L([0, 1, 0], [0, 1, 4]), L([0, 2], [0, 4])
    path = path_of({"a": a.repeat(2), "b": b.repeat(2)})
    assert path.factors.tolist() == [[0, 0], [1, 0.5], [0, 2]] * 2
    assert path.cycle_ends.tolist() == [2, 5]


def test_a_constant_is_reached_before_the_others_start():
    path = path_of({"a": L([1, -1]), "held": L.constant(3)})
    assert path.factors_at([-1, -0.5, -0.25, 0, 1]).tolist() == [
        [0, 0],
        [0, 3],
        [0.5, 3],
        [1, 3],
        [-1, 3],
    ]
    assert LoadIncrements(path, 4).corners.tolist() == [-1, -0.5, 0, 1]


HOLD = L([0, 1, 1, 1, 2], [0, 1, 50, 100, 101])


def test_a_hold_keeps_its_place_in_time():
    increments = LoadIncrements(HOLD, 8)
    times = HOLD.times_at(increments.ends_in(0)).tolist()
    assert times[:3] + times[4:] == pytest.approx([0.25, 0.5, 0.75, 100.25, 100.5, 100.75, 101])


def test_a_hold_has_increments_of_its_own_if_time_matters():
    increments = LoadIncrements(HOLD, 8, time_matters=True)
    ends = [
        end for branch in range(len(increments.corners) - 1) for end in increments.ends_in(branch)
    ]
    steps = [increments.between(*pair) for pair in itertools.pairwise([-1, *ends])]
    in_the_hold = [step for step in steps if 1 < step.time <= 100]
    assert [step.duration for step in in_the_hold] == pytest.approx([99 / 8] * 8)
    assert not any(step.change.any() for step in in_the_hold)
    assert sum(step.duration for step in steps) == pytest.approx(101)


@pytest.mark.parametrize(
    ("loads", "cause"),
    [
        ({"a": L([1, 2]), "b": L([1, 2, 3])}, "a has 2, b has 3"),
        ({"a": L([1, 2]), "b": L.cyclic(1, 1)}, "a has 2, b has 41"),
        ({"a": L.cyclic(1, 2), "b": L.cyclic(1, 3)}, "a from 0 to 2, b from 0 to 3"),
        ({"a": [1, 2]}, "channel 'a': load must be a fenicsplas.Load"),
        ({}, "one for each channel"),
    ],
)
def test_histories_that_cannot_be_joined(loads, cause):
    with pytest.raises(fp.InputError, match=cause):
        path_of(loads)


@given(st.integers(0, 1000), st.integers(1, 3), st.integers(0, 3))
def test_multiples_are_one_channel_and_the_extremes_bound_the_path(seed, free, copies):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(free, 200))
    rows = np.vstack([rows, random.normal(size=(copies, 1)) * rows[0], 0 * rows[0]])
    whole = path_of({f"c{k}": L(row) for k, row in enumerate(rows)})
    path, mixing = independent(whole)
    assert isinstance(path, L) == (free == 1)
    assert mixing.shape == (len(rows), free)
    np.testing.assert_allclose(path.factors @ mixing.T, whole.factors, atol=1e-12)
    way = random.normal(size=free)
    assert (extremes(path) @ way).max() == pytest.approx((path.factors @ way).max())
