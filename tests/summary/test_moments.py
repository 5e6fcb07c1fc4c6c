import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import fastnoise as fn
from fastnoise.data.source import as_source
from fastnoise.kernels.runtime.compile import serial
from fastnoise.kernels.summary.tiles import Plan
from fastnoise.summary import sums
from tests import twins
from tests.processes import series


def plan(edges, last, pooled=True, spike=np.inf):
    last = np.array(last)
    return Plan(0.0, 1.0, spike, edges, np.append(1, last[:-1] + 1) if pooled else last, last, np.zeros((0, 0)))


def window_sums(segments, edges, last):
    """[bin, window, sum], by the kernel and by its twin."""
    lags, windows = np.arange(1, last[-1] + 1), plan(edges, last)
    found = sums.accumulate(as_source(segments), windows)[0].all_pairs[1:-1]
    counts, m1, m2, _ = np.nan_to_num(twins.moments(segments, edges, lags))
    each = np.stack([counts, counts * m1, counts * m2, counts * lags], axis=2)
    return found, np.add.reduceat(each, windows.first - 1, axis=1)


@st.composite
def records(draw):
    """Segments, edges and lags. Values are often rounded onto the edges, and often have gaps."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    lengths = [draw(st.sampled_from([70, 700, 40_000])), *draw(st.lists(st.integers(1, 600), max_size=4))]
    segments = [rng.normal(size=length).round(draw(st.sampled_from([1, 12]))) for length in lengths]
    for y in segments:
        y[rng.random(len(y)) < draw(st.sampled_from([0, 0, 0.001, 0.3]))] = np.nan
    even = np.linspace(-2, 2, draw(st.sampled_from([2, 9, 41])))
    edges = draw(st.sampled_from([even, even.round(1), even**3, np.array([-1, 0, 1e-9, 2e-9, 50])]))
    return segments, edges


@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(records(), st.just([1, 2, 3, 4]) | st.sets(st.integers(1, 60), min_size=1, max_size=9).map(sorted))
def test_single_lags_match_the_twin(record, lags):
    segments, edges = record
    found = fn.conditional_moments(segments, dt=1, bins=edges, lags=lags)
    counts, *moments = twins.moments(segments, edges, lags)
    np.testing.assert_array_equal(found.counts, counts)
    np.testing.assert_allclose([found.M1, found.M2, found.M4], moments, rtol=1e-11, atol=1e-12)


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    records(), st.sets(st.integers(1, 69), min_size=2, max_size=9).map(sorted).filter(lambda last: last[-1] > len(last))
)
def test_windows_of_lags_match_the_twin(record, last):
    np.testing.assert_allclose(*window_sums(*record, last), rtol=1e-10, atol=1e-8)


@pytest.mark.parametrize("last", [[1, 3, 8, 30], [1, 2, 4, 8, 16, 40]])
@pytest.mark.parametrize("kind", ["noisy", "walk", "gaps", "ramp", "far"])
def test_single_precision_keeps_the_digits_of_a_long_series(kind, last):
    rng, n = np.random.default_rng(0), 70_001
    noisy, edges = series("ou", 1)[:n], np.linspace(-2, 2, 9)
    y = {
        "noisy": noisy,
        "walk": 1 + 1e-4 * rng.normal(size=n).cumsum(),
        "gaps": np.where(rng.random(n) < 0.001, np.nan, noisy),
        "ramp": np.linspace(-2, 2, n) + 1e-7 * rng.normal(size=n),
        "far": noisy + 1e5 * (np.arange(n) // 5000 % 2),
    }[kind]
    found, (counts, first, second, lags) = (one.T for one in window_sums([y[:40_003], y[40_003:]], edges, last))
    np.testing.assert_array_equal(found[[0, 3]], [counts, lags])
    np.testing.assert_allclose(found[2], second, rtol=1e-4)
    assert (abs(found[1] - first) <= 1e-5 * np.sqrt(counts * second)).all()


def test_errors_and_defaults_are_the_papers():
    y = series("benchmark", 1)
    found = fn.conditional_moments(y, dt=0.01)
    counts, m1, m2, m4 = twins.moments([y], found.edges, [1, 2, 3, 4])
    assert found.M1.shape == (40, 4)
    np.testing.assert_allclose(found.M1_error, np.sqrt((m2 - m1**2) / counts))
    np.testing.assert_allclose(found.M2_error, np.sqrt((m4 - m2**2) / counts))
    np.testing.assert_allclose(
        found.mean_y, np.histogram(y, found.edges, weights=y)[0] / np.histogram(y, found.edges)[0]
    )


@pytest.mark.parametrize(("last", "pooled"), [([1, 2, 3, 4, 9], False), ([1, 2, 4, 8, 16, 40], True)])
def test_chunks_and_threads_change_no_bit(monkeypatch, last, pooled):
    monkeypatch.setattr(sums, "_TILE", 1500)  # several tiles to a block, as in a long series
    y, edges = series("benchmark", 1, 300_000).copy(), np.linspace(-2, 4, 11) ** 3
    y[::9001] = np.nan
    spikes, asked = [*range(5, 300_000, 1499), *range(20_000, 21_000, 40)], plan(edges, last, pooled, 35.0)
    y[spikes] = 1e6
    whole, found = sums.accumulate(as_source(y), asked)
    monkeypatch.setattr(sums, "CHUNK", 7000)
    with serial():
        pieces, again = sums.accumulate(as_source(y), asked)
    np.testing.assert_array_equal(pieces.pairs, whole.pairs)
    np.testing.assert_array_equal(pieces.samples, whole.samples)
    assert found.tolist() == again.tolist() == sorted(spikes)
    y[spikes] = np.nan
    np.testing.assert_array_equal(sums.accumulate(as_source(y), plan(edges, last, pooled))[0].pairs, whole.pairs)
    assert whole.all_samples[:, 0].sum() == np.isfinite(y).sum()


def test_merging_is_the_same_as_giving_segments():
    a, b = np.split(series("ou", 1), [30_000])
    first = fn.conditional_moments(a, dt=1)
    merged = first.merge(fn.conditional_moments(b, dt=1, bins=first.edges))
    both = fn.conditional_moments([a, b], dt=1, bins=first.edges)
    np.testing.assert_array_equal(merged.counts, both.counts)
    np.testing.assert_allclose(merged.M4, both.M4)
    with pytest.raises(ValueError, match="differ"):
        first.merge(fn.conditional_moments(b, dt=1, bins=7))


def test_paths_are_never_paired():
    found = fn.conditional_moments(np.repeat(np.arange(5.0), 100).reshape(5, 100), dt=1, bins=[-1, 5])
    assert found.counts.tolist() == [[495, 490, 485, 480]]
    assert not found.M2.any()


@pytest.mark.parametrize(
    ("shift", "edges"), [(1e13, np.linspace(-2, 2, 12)), (0, np.array([0, 1e-320])), (0, np.array([-1e308, 0, 1e308]))]
)
def test_every_sample_finds_its_bin_at_the_limits_of_arithmetic(shift, edges):
    y = series("ou", 1).round(2) + shift
    with np.errstate(over="ignore"):
        found = fn.conditional_moments(y, dt=1, bins=edges + shift, lags=1)
    np.testing.assert_array_equal(found.counts, twins.moments([y], edges + shift, [1])[0])


def test_an_offset_costs_no_digits():
    y, edges = series("ou", 1).round(3), np.array([-9, 0.0005, 9])
    far, near = (fn.conditional_moments(y + shift, dt=1, bins=edges + shift) for shift in (1e8, 0))
    np.testing.assert_allclose(far.M2, near.M2, rtol=1e-7)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bins": 0}, "bins is 0"),
        ({"bins": 10**9}, "at most 1,000"),
        ({"bins": [0, 2, 1]}, "sort them"),
        ({"bins": [0, np.inf]}, "finite"),
        ({"lags": [0, 1]}, "at least 1"),
        ({"lags": [0.5]}, "whole number"),
        ({"lags": [2, 2]}, "repeats 2"),
        ({"lags": range(1, 10**12)}, "too many"),
        ({"lags": [200_000]}, "too short for a lag"),
    ],
)
def test_bad_bins_and_lags(options, cause):
    with pytest.raises(ValueError, match=cause):
        fn.conditional_moments(series("ou", 1), dt=1, **options)
