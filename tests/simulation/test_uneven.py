import numpy as np
import pytest
from scipy import stats

import fastnoise as fn
from tests import twins
from tests.processes import INSTRUMENTS, LAWS, MODELS, exponential_times, noisy


@pytest.mark.parametrize("terms", [{}, *INSTRUMENTS], ids=str)
def test_a_linear_process_has_its_covariance(terms):
    model, t = fn.Model([0, -1], [1], 0.2, **terms), np.array([0.0, 0.1, 0.237, 1.4])
    y, lags = fn.simulate(model, times=t, seed=0, paths=6000), np.diff(t, prepend=0)
    own = twins.linear_covariance(lags, 1, 1, model.exposure, model.response)[0]
    own += model.sigma_corr**2 * np.exp(-lags / (model.tau_corr or 1)) + 0.04 * (lags == 0)
    np.testing.assert_allclose([y[:, 0].var(), *np.diff(y).var(0)], [own[0], *(2 * (own[0] - own[1:]))], rtol=0.07)


@pytest.mark.parametrize("name", LAWS)
def test_the_density_is_kept(name):
    x = fn.simulate(MODELS[name], times=exponential_times(8, 0.5), seed=0, paths=3000)
    assert stats.kstest(x[:, -1], LAWS[name].cdf).pvalue > 1e-3


def test_a_seed_fixes_the_hidden_path_and_more_times_only_add():
    t = exponential_times(5000, 0.02)
    x, y = (fn.simulate(noisy("ou", sigma), times=t, seed=3) for sigma in (0, 0.5))
    assert np.std(y - x) == pytest.approx(0.5, rel=0.05)
    first, second = fn.simulate(noisy("ou", 0.5), times=[t[:100], t[:7]], seed=3)
    np.testing.assert_array_equal(first, y[:100])
    assert len(second) == 7 and not np.isin(second, y).any()


def test_even_times_give_the_series_of_dt():
    model, t = noisy("benchmark", 0.5), 0.25 * np.arange(100)
    y = fn.simulate(model, 100, dt=0.25, seed=1)
    np.testing.assert_array_equal(fn.simulate(model, times=t, seed=1), y)
    np.testing.assert_array_equal(fn.simulate(model, times=np.delete(t, 7), seed=1), np.delete(y, 7))


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"n": 5}, "give n and dt"),
        ({"times": [0, 1, 2.7], "dt": 1}, "times alone"),
        ({"times": [0, 0.01, 2.7, 3.1]}, "longer than the shortest step"),
        ({"times": []}, "times has shape"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(ValueError, match=message):
        fn.simulate(fn.Model([0, -1], [1], exposure=0.1), **keywords)
