"""Optima whose own errors mislead: false valleys, drifts that point outward, and the ends of a ladder."""

import math

import numpy as np
import pytest

import fastnoise as fn
from fastnoise.filtering.course import GridError
from fastnoise.fitting.estimators import likelihood, profile
from tests.processes import assert_recovers, values

CUBIC = {"dt": 0.05, "drift_degree": 3}
LINEAR = fn.Model([0, -1, 0, 0], [1, 0, 0], 1.0)
OUTWARD = fn.Model([0, -1, 0, 0.15], [1, 0, -0.25], 0.1)  # it is held in by the roots of D2


@pytest.mark.parametrize(
    ("model", "n"),
    [(fn.Model([0, 1, 0, -1], [0.3, 0, 0.1], 1.0), 5000), (fn.Model([0, -1, 0, 0], [0.5, 0, 0.1], 1.0), 20_000)],
)
def test_a_cubic_drift_under_strong_noise_is_rarely_ok_and_far_off(model, n):
    table = fn.fit_each([fn.simulate(model, n, dt=0.05, seed=seed) for seed in range(200)], **CUBIC)
    table = table[table["flags"] == ""]
    misses = [
        abs((table[f"{name}_low"] + table[f"{name}_high"]) / 2 - truth) / table[f"{name}_stderr"]
        for name, truth in model.params.items()
    ]
    assert len(table) > 180
    assert np.mean(np.max(misses, axis=0) > 4.5) < 0.02


@pytest.mark.parametrize("options", [{}, {"trend": 1}, {"method": "likelihood"}, {"fixed": {"d12": 0, "d21": 0}}])
def test_a_drift_that_does_point_outward_is_kept(options):
    fit = fn.fit(fn.simulate(OUTWARD, 50_000, dt=0.05, seed=0), **CUBIC, **options)
    assert_recovers(fit, OUTWARD)
    assert fit.details["weak"] == ["d13", "d22"][: 1 + (fit.method == "likelihood")]
    assert fit.interval()["d13"][0] > 0.05
    assert ("noise_p_value" in fit.details) == (fit.method == "likelihood")
    assert any("points outward" in note for note in fit.notes)


def test_a_ladder_does_not_hide_that_a_series_is_too_smooth():
    paths = fn.simulate(fn.Model([0, -0.1], [0.06]), 20_000, dt=1, seed=0, paths=12)
    fits = [fn.fit((y[1:] + y[:-1]) / 2, dt=1, drift_degree=3) for y in paths]
    assert any("weak" in fit.details for fit in fits)
    assert all("too_smooth" in fit.flags for fit in fits)


def test_it_is_kept_at_uneven_times():
    times = np.cumsum(np.random.default_rng(0).exponential(0.05, 50_000))
    fit = fn.fit(fn.simulate(OUTWARD, times=times, seed=0), times=times, drift_degree=3)
    assert_recovers(fit, OUTWARD)
    assert fit.details["weak"] == ["d13"]


@pytest.mark.parametrize("method", ["moments", "likelihood"])
@pytest.mark.parametrize("free", [True, False])
def test_the_highest_coefficient_may_be_all_that_is_free_or_all_that_is_fixed(free, method):
    fixed = {name: value for name, value in OUTWARD.params.items() if (name != "d13") == free}
    fit = fn.fit(fn.simulate(OUTWARD, 20_000, dt=0.05, seed=0), **CUBIC, fixed=fixed, method=method)
    assert_recovers(fit, OUTWARD)
    assert "d13" not in fit.details.get("weak", [])


@pytest.mark.parametrize("others", [{"d10": 0}, {"d11": -1, "d12": 0}])
def test_a_fixed_highest_coefficient_gets_no_ladder(others):
    y = fn.simulate(OUTWARD, 20_000, dt=0.05, seed=0)
    assert "weak" not in fn.fit(y, **CUBIC, fixed=others | {"d13": 0.15}).details


def test_a_rung_that_outgrows_the_grid_does_not_end_the_fit(monkeypatch):
    def refuse(*_):
        raise GridError("too many nodes")

    monkeypatch.setattr(likelihood, "from_one_start", refuse)
    assert_recovers(fn.fit(fn.simulate(OUTWARD, 20_000, dt=0.05, seed=0), **CUBIC, method="likelihood"), OUTWARD)


def test_fit_each_climbs_the_same_ladder():
    series = [fn.simulate(model, 20_000, dt=0.05, seed=0) for model in (OUTWARD, fn.Model([0, 1, 0, -1], [0.3], 0.3))]
    table = fn.fit_each(series, **CUBIC)
    for row, y in enumerate(series):
        fit = fn.fit(y, **CUBIC)
        assert ("weak" in fit.details) == (row == 0)
        found = [[table[name + end][row] for end in ("_low", "_high")] for name in fit.params]
        np.testing.assert_allclose(found, values(fit.interval()), rtol=1e-12)


@pytest.mark.parametrize("seed", range(8))
def test_a_cubic_drift_is_as_likely_as_the_linear_one_within_it(seed):
    y = fn.simulate(LINEAR, 20_000, dt=0.05, seed=seed)
    cubic, linear = fn.fit(y, **CUBIC, method="likelihood"), fn.fit(y, dt=0.05, diffusion_degree=0, method="likelihood")
    assert cubic.details["log_likelihood"] > linear.details["log_likelihood"] - 0.5  # the filters differ a little


def test_the_likelihood_does_not_wall_a_double_well_in_with_confidence():
    model = fn.Model([0, 1, 0, -1], [0.3, 0, 0.1], 1.0)
    for seed in range(20):
        assert_recovers(fn.fit(fn.simulate(model, 20_000, dt=0.05, seed=seed), **CUBIC, method="likelihood"), model)


def test_two_wells_are_found_under_correlated_noise():
    model = fn.Model([0.2, 2, 0, -2], [0.5], 0.3, sigma_corr=1, tau_corr=0.1)
    for seed in range(16):
        y = fn.simulate(model, 400_000, dt=0.01, seed=seed)
        assert_recovers(fn.fit(y, dt=0.01, drift_degree=3, diffusion_degree=0, noise="correlated"), model)


@pytest.mark.parametrize("tie", [-0.6, 0.0, 0.6])
def test_the_ends_of_a_straight_valley(tie):
    """The held value has an error of 1. The other moves by `slope` with it, and has the error `own` on each rung."""
    slope, own, held = 1.5, 2.0, np.linspace(-3, 3, 601)
    rungs = [profile.Trial(np.array([t, slope * t]), t * t / 2, 1, np.diag([0, own**2]), None, None) for t in held]
    points = np.array(profile._ends(rungs, abs(held), np.array([0, tie])))
    half = 1.96 * np.array([1, math.hypot(slope + tie * own, own)])
    np.testing.assert_allclose([points.min(0), points.max(0)], [-half, half], rtol=1e-3)


def test_the_errors_of_a_rung_that_is_not_allowed_do_not_count():
    rungs = [profile.Trial(np.zeros(1), 0, 1, np.array([[variance]]), None, None) for variance in (1.0, 1e6)]
    assert np.max(profile._ends(rungs, np.array([0.0, 10.0]), 0.5)) == pytest.approx(1.96)


def test_a_ladder_of_one_rung_leaves_its_time_an_error(monkeypatch):
    whole = profile._rungs
    monkeypatch.setattr(profile, "_rungs", lambda *given: [min(whole(*given), key=lambda rung: rung.cost)])
    model = fn.Model([0, -1], [1], 0.3, sigma_corr=1, tau_corr=100)
    fit = fn.fit(fn.simulate(model, 100_000, dt=0.05, seed=0), dt=0.05, diffusion_degree=0, noise="wander")
    assert fit.details["weak"] == ["tau_corr"]
    assert fit.stderr["tau_corr"] > 0.1 * fit.params["tau_corr"]


@pytest.mark.parametrize(("method", "n"), [("moments", 100_000), ("likelihood", 10_000)])
def test_intervals_cover_where_the_response_may_equal_the_relaxation_time(method, n):
    model = fn.Model([0, -1], [1], 0.3, response=0.8)
    series = (fn.simulate(model, n, dt=0.05, seed=seed) for seed in range(40))
    fits = [fn.fit(y, dt=0.05, diffusion_degree=0, response="fit", method=method) for y in series]
    for name in "d11", "d20", "response":
        ends = np.array([fit.interval()[name] for fit in fits])
        assert np.mean((ends[:, 0] < model.params[name]) & (model.params[name] < ends[:, 1])) >= 0.8
    assert all(fit.params["response"] * -fit.params["d11"] < 1.01 for fit in fits)
