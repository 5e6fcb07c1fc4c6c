import numpy as np
import pytest

import fastnoise as fn
from tests.processes import (
    DATA,
    assert_recovers,
    burst_times,
    exponential_times,
    needs_real_data,
    noisy,
    series,
    values,
)

LINEAR = fn.Model([0, -1], [1], 0.4)


def observed(model, times=exponential_times, n=20_000, step=0.05):
    t = times(n, step)
    return fn.simulate(model, times=t, seed=0), t


@pytest.mark.parametrize("method", ["moments", "likelihood"])
@pytest.mark.parametrize("times", [exponential_times, burst_times])
@pytest.mark.parametrize("name", ["benchmark", "double-well"])
def test_recovery(name, times, method):
    y, t = observed(model := noisy(name, 0.4), times)
    fit = fn.fit(y, times=t, method=method, drift_degree=len(model.drift) - 1)
    assert_recovers(fit, model)
    assert not fit.flags and "at uneven times" in str(fit)


@pytest.mark.parametrize("method", ["moments", "likelihood"])
@pytest.mark.parametrize(
    "times",
    [
        lambda n, step: np.repeat(exponential_times(n // 4, 4 * step), 4),
        lambda n, step: np.cumsum(np.geomspace(step / 10, 10 * step, n)),
        lambda n, step: np.cumsum(np.tile([step / 20, 2.03 * step], n // 2)),
        lambda n, step: -exponential_times(n, step),
    ],
    ids=["repeats", "a hundredfold", "pairs", "backwards"],
)
def test_awkward_stamps(times, method):
    y, t = observed(LINEAR, times)
    fit = fn.fit(y, times=t, method=method, diffusion_degree=0)
    assert_recovers(fit, LINEAR)
    assert not fit.flags


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_the_instrument_and_a_baseline(method):
    model = fn.Model([0, -1], [1], 0.1, exposure=0.02, response=0.15)
    y, t = observed(model, lambda n, step: exponential_times(n, step) + 0.02 * np.arange(n))
    y += 0.002 * (t - t.mean()) + np.sin(2 * np.pi * t / 7)
    fit = fn.fit(y, times=t, method=method, diffusion_degree=0, exposure=0.02, response="fit", trend=1, period=7)
    assert_recovers(fit, model)
    np.testing.assert_allclose(fit.baseline(t), 0.002 * (t - t.mean()) + np.sin(2 * np.pi * t / 7), atol=0.3)
    assert fit.plot().axes


@pytest.mark.parametrize("times", [exponential_times, burst_times])
def test_a_trend_and_a_cycle_are_flagged_and_named(times):
    y, t = observed(LINEAR, times)
    sloped = fn.fit(y + 3 * t / t[-1], times=t, diffusion_degree=0)
    assert "not_stationary" in sloped.flags and sloped.advice[0]["trend"] == 1
    cyclic = fn.fit(y + 1.5 * np.sin(2 * np.pi * t / 30), times=t, diffusion_degree=0)
    assert cyclic.flags and cyclic.advice[0]["period"] == pytest.approx(30, rel=0.01)


def test_even_times_give_the_result_of_dt():
    y = series("ou", 0.5)
    assert fn.fit(y, times=0.01 * np.arange(len(y))).params == fn.fit(y, dt=0.01).params


def test_the_unit_and_the_origin_of_time_do_not_matter(tmp_path):
    y, t = observed(LINEAR)
    fit, other = fn.fit(y, times=t), fn.fit(y, times=1e4 + 60 * t)
    np.testing.assert_allclose(values(other.params)[1:] * 60, values(fit.params)[1:], rtol=1e-5, atol=1e-7)
    fit.save(tmp_path / "fit.h5")
    assert str(fn.load(tmp_path / "fit.h5")) == str(fit)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"method": "lind"}, "needs even times"),
        ({"exposure": "dt"}, "no dt"),
        ({"exposure": 0.01}, "shortest step"),
        ({"dt": 1}, "dt"),
    ],
)
def test_refusals(keywords, message):
    y, t = observed(LINEAR, n=500)
    with pytest.raises(ValueError, match=message):
        fn.fit(y, times=t, **keywords)


@needs_real_data
def test_an_ice_core_on_its_own_ages():
    fit = fn.fit(
        fn.read_series(DATA / "edc3deuttemp2007.txt", column="Deuterium"), method="likelihood", diffusion_degree=0
    )
    for name, value in {"sigma": 3.121, "d11": -4.157e-05, "d20": 0.009898}.items():
        assert fit.params[name] == pytest.approx(value, abs=fit.stderr[name])
