"""The even grid under time stamps."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from fastnoise.data.timeaxis import UnevenSampling, even_grid


@pytest.mark.parametrize("form", ["%.2f", "%.3f", "%.5g"])
@pytest.mark.parametrize("dt", [1 / 145, 1 / 30, 1 / 3])
def test_rounded_stamps_are_even(form, dt):
    grid = even_grid(np.array([float(form % t) for t in np.arange(20_000) * dt]))
    assert grid.slots is None
    assert grid.dt == pytest.approx(dt, rel=1e-5)


def test_single_precision_stamps_are_even():
    grid = even_grid((np.arange(100_000) * 0.01).astype(np.float32))
    assert (grid.dt, grid.slots) == (0.01, None)


def test_rounded_stamps_with_absent_rows():
    kept = np.delete(np.arange(1000), [10, 500, 501])
    assert_array_equal(even_grid(np.round(kept / 30, 3)).slots, kept)


def test_jitter_is_noted():
    grid = even_grid(np.arange(500) + np.random.default_rng(0).uniform(-0.03, 0.03, 500))
    assert grid.dt == 1
    assert "jitter" in grid.notes[0]


@pytest.mark.parametrize(
    "stamps",
    [[0, 1, 2, 2, 3, 4, 5], [0, 1, 2.4, 3.1, 5.6, 6], [*range(100), *range(100, 400, 5)], [0, 1, 2, 3, 1e12]],
    ids=["a repeat", "no grid", "two rates", "too many gaps"],
)
def test_uneven_stamps_have_no_grid(stamps):
    with pytest.raises(UnevenSampling):
        even_grid(np.array(stamps, dtype=float))


def test_long_runs_of_rounded_or_absent_stamps():
    kept = np.arange(150_000)
    assert even_grid(np.round(1e3 + kept / 145, 4)).dt == pytest.approx(1 / 145, rel=1e-7)
    assert even_grid(np.round(kept * 0.00125, 4)).dt == 0.00125
    kept = np.delete(kept, [7, 149_000])
    assert_array_equal(even_grid(np.round(kept / 145, 4)).slots, kept)
    assert_array_equal(even_grid(kept / 100).slots, kept)
