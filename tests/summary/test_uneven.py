import numpy as np
import pytest

from fastnoise.data.source import as_source
from fastnoise.kernels.summary import spacing
from fastnoise.kernels.summary.tiles import LOWEST, MEAN_LAG, SPREAD, WIDTH, Plan
from fastnoise.kernels.summary.uneven import outlines_of
from fastnoise.summary import sums
from fastnoise.summary.sample import take_sample
from tests import twins
from tests.processes import burst_times, exponential_times

EDGES = np.array([-2.0, -0.5, 0.1, 2.0])


def plan_for(first, last):
    return Plan(
        0.0, 1.0, np.inf, EDGES, np.array([first, *(k + 1 for k in last[:-1])]), np.array(last), np.ones((len(last), 5))
    )


@pytest.mark.parametrize("times", [exponential_times, burst_times, lambda *a: exponential_times(*a) ** 3 // 50])
@pytest.mark.parametrize(("first", "last"), [(1, [1, 2, 5]), (3, [3, 4, 8, 16, 30, 700])])
def test_every_pair_is_in_the_window_of_its_own_lag(times, first, last, monkeypatch):
    monkeypatch.setattr(sums, "CHUNK", 300)
    rng = np.random.default_rng(0)
    t = [times(n, 0.3, n) for n in (900, 1, 400)]
    y = [np.where(rng.random(len(own)) < 0.1, np.nan, rng.normal(size=len(own))) for own in t]
    source = as_source(y, t)
    ends = np.append((first - 0.5) * (first > 1), np.add(last, 0.5))
    expected = sum(twins.window_sums(a, b / source.step(None), EDGES, ends) for a, b in zip(y, t, strict=True))
    np.testing.assert_allclose(sums.accumulate(source, plan_for(first, last))[0].all_pairs[1:-1], expected, 1e-8, 1e-6)


def test_the_outlines_of_poisson_times():
    t = exponential_times(10**5, 1.0)
    found = outlines_of(t, 1.0, np.array([0, len(t)]), plan_for(1, [1, 9]))
    expected = [[0.75, 1.5 / 12**0.5, 2.35], [5.5, 8 / 12**0.5, 9]]
    np.testing.assert_allclose(found[:, [MEAN_LAG, SPREAD, WIDTH]], expected, rtol=0.06)
    assert found[1, LOWEST] >= 1.5


@pytest.mark.parametrize("times", [exponential_times, burst_times])
def test_haar_shapes_are_those_of_the_whole_covariance(times):
    t = times(16 * 64, 1.0)
    sample = take_sample(as_source(np.sin(t), t), 2)
    for time in 0.7, 5.0, 90.0, 3000.0:
        for level in range(5):
            runs, sign = (t * sample.rate).reshape(-1, 2 << level), np.repeat([1, -1], 1 << level) / 2**level
            expected = np.mean([sign @ np.exp(-abs(run - run[:, None]) / time) @ sign / 2 for run in runs])
            assert spacing.shapes_at(sample.spacing, np.array([time]))[0, level] == pytest.approx(expected, rel=0.02)
