import numpy as np
import pytest
from scipy import optimize

import fastnoise as fn
from tests import twins
from tests.processes import assert_recovers


def tracks(count, length, sigma, spread=30.0, parts=1, seed=0):
    """With D2 = 10 and dt = 0.05; each sample is the mean of `parts` along its step."""
    rng = np.random.default_rng(seed)
    x = np.cumsum(rng.normal(0, parts**-0.5, (count, length * parts)), 1).reshape(count, length, parts).mean(2)
    return x + rng.uniform(0, spread, (count, 1)) + sigma * rng.normal(size=x.shape)


@pytest.mark.parametrize("method", ["moments", "likelihood"])
@pytest.mark.parametrize(("count", "length", "spread"), [(400, 8, 30), (5000, 3, 3), (3000, 10, 0), (10, 2000, 0)])
def test_free_tracks_give_sigma_and_d2_and_say_what_they_cannot(count, length, spread, method):
    fit = fn.fit(list(tracks(count, length, 0.5, spread)), dt=0.05, method=method)
    for name, truth in {"sigma": 0.5, "d10": 0, "d20": 10}.items():
        assert fit.params[name] == pytest.approx(truth, abs=4 * fit.stderr[name])
    assert fit.flags == {"too_short"} and "free diffusion" in fit.verdicts["too_short"]
    assert np.isnan(fit.stderr["d11"]) and "d11" not in str(fit) and not len(fit.details["spikes"])


@pytest.mark.parametrize("fixed", [None, {"sigma": 0.5}, {"d10": 0}])
def test_fast_short_tracks_among_slow_long_ones(fixed):
    """Half of the steps have D2 = 1 and half D2 = 19; the likelihood alone gives nearly twice the σ."""
    slow, fast = 0.1**0.5 * tracks(1000, 21, 0.5 / 0.1**0.5), 1.9**0.5 * tracks(10_000, 3, 0.5 / 1.9**0.5, seed=1)
    y = [*slow, *fast]
    fit = fn.fit([y[k] for k in np.random.default_rng(0).permutation(len(y))], dt=0.05, fixed=fixed)
    for name, truth in {"sigma": 0.5, "d10": 0, "d20": 10}.items():
        assert fit.params[name] == pytest.approx(truth, abs=3.5 * fit.stderr[name] + 1e-12)
    assert fit.stderr["sigma"] < 0.02 and "mixture" in " ".join(fit.notes)


def test_it_is_the_peak_of_the_dense_likelihood():
    rng = np.random.default_rng(0)
    t = [np.cumsum(rng.uniform(0.1, 2, 6)) for _ in range(40)]
    y = [
        np.cumsum(rng.normal(0.3 * (h := np.diff(own, prepend=0)), h**0.5)) + rng.normal(50 * rng.random(), 0.6, 6)
        for own in t
    ]
    fit = fn.fit(y, times=t, method="likelihood", diffusion_degree=0, exposure=0.1)
    best = optimize.minimize(
        lambda p: -twins.free_likelihood(zip(t, y, strict=True), *p, 0.1), [0.6, 0.5, 0.3], tol=1e-3
    )
    np.testing.assert_allclose([fit.params[name] for name in ("sigma", "d20", "d10")], best.x, atol=0.005)
    assert fit.details["log_likelihood"] == pytest.approx(-best.fun, abs=0.01)


def test_a_blur_is_flagged_and_mended():
    y = tracks(3000, 10, 0.2, parts=20)
    fit = fn.fit(y, dt=0.05)
    assert "too_smooth" in fit.flags and fit.advice == [{"exposure": "dt"}]
    mended = fn.fit(y, dt=0.05, auto=True)
    assert (mended.params["sigma"], mended.params["d20"]) == pytest.approx((0.2, 10), rel=0.15)
    assert mended.plot().axes and np.std(fn.smooth(y, mended, dt=0.05).mean - y) < 1


def test_tracks_in_traps_of_their_own_are_flagged():
    y = fn.simulate(fn.Model([0, -1], [1], 0.1), 20, dt=0.3, seed=0, paths=1000) + np.arange(1000)[:, None]
    assert "poor_fit" in fn.fit(y, dt=0.3).flags


def test_short_tracks_in_one_trap_still_give_its_drift():
    model = fn.Model([0, -1], [1], 0.1)
    y = fn.simulate(model, 10, dt=0.01, seed=0, paths=20_000)
    fit = fn.fit(y, dt=0.01, diffusion_degree=0)
    assert_recovers(fit, model)
    assert not fit.flags


def test_an_excursion_into_a_heavy_tail_hides_no_force():
    model = fn.Model([1, -1], [1, -1, 1], 1)
    y = fn.simulate(model, 300, dt=0.01, seed=0, paths=500)
    y[7] = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.14, 300)))  # D2 is about x² out there
    fit = fn.fit(y, dt=0.01)
    assert "free_steps" not in fit.details and fit.params["d11"] == pytest.approx(-1, abs=0.3)


def test_fit_each_agrees():
    y = list(tracks(400, 8, 0.5))
    row, fit = fn.fit_each([y], dt=0.05).iloc[0], fn.fit(y, dt=0.05)
    assert (row["d20"], row["flags"]) == (fit.params["d20"], "too_short")
