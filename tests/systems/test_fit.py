"""What `fit_system` recovers, flags and refuses."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
from scripts.system_cases import field_error, free_tracks
from tests.processes import ROOT
from tests.systems.examples import CYCLE, LORENZ, SPIRAL, scores

UV = {"variables": ("u", "v")}


@pytest.fixture(scope="module")
def cycle():
    return fn.simulate(CYCLE, 50_000, dt=0.02, seed=0)


@pytest.fixture(scope="module")
def spiral():
    return fn.simulate(SPIRAL, 20_000, dt=0.05, seed=0)


@pytest.fixture(scope="module")
def lorenz():
    return fn.simulate(LORENZ, 100_000, dt=0.002, paths=5, seed=0)


def test_errors_are_honest_and_small():
    paths = fn.simulate(CYCLE, 30_000, dt=0.02, paths=16, seed=1)
    fits = [fn.fit_system(y, dt=0.02, drift_degree=3, **UV) for y in paths]
    z, path = np.array([scores(fit, CYCLE) for fit in fits]), fn.simulate(CYCLE._hidden, 2000, dt=0.2, seed=0)
    assert 0.85 < z.std() < 1.15 and abs(z.mean(0)).max() < 1
    assert np.mean([field_error(fit.model.D1, CYCLE.D1, path) for fit in fits]) < 0.1
    assert np.mean([field_error(fit.model.D2, CYCLE.D2, path) for fit in fits]) < 0.16
    assert sum(bool(fit.flags) for fit in fits) <= 1


def test_uneven_times_gaps_and_wild_values():
    chance = np.random.default_rng(0)
    times = chance.exponential(0.02, 50_000).cumsum()
    y = fn.simulate(CYCLE, times=times, seed=0)
    y[chance.random(y.shape) < 0.1], y[20_000:25_000], y[100:104, 1] = np.nan, np.nan, -999
    fit = fn.fit_system(y, times=times, drift_degree=3, **UV)
    assert not fit.flags and abs(scores(fit, CYCLE)).max() < 3.7 and fit.stderr["D1[u]:v"] < 0.25
    assert fit.n + fit.gaps == len(y) and "uneven times" in repr(fit)


def test_an_exposure_of_a_coarse_step():
    system = fn.System(**SPIRAL._arguments, exposure=0.3)
    y = fn.simulate(system, 100_000, dt=0.3, seed=0)
    fit = fn.fit_system(y, dt=0.3, exposure="dt", diffusion_degree=0, **UV)
    assert not fit.flags and abs(scores(fit, system)).max() < 3.5 and fit.model.exposure == 0.3
    assert scores(fn.fit_system(y, dt=0.3, diffusion_degree=0, **UV), system)[0] < -20


def test_free_tracks_are_as_good_as_the_covariance_estimator():
    fit = fn.fit_system(free_tracks(1.0, 0), dt=1, drift_degree=0, diffusion_degree=0, exposure="dt")
    truth = fn.System({"x1": 0, "x2": 0}, {"x1": 1, "x2": 1}, 1.0)
    assert not fit.flags and fit.segments == 10_000 and abs(scores(fit, truth)).max() < 3.5
    assert fit.stderr["D2[x1]:1"] < 1.3 * np.sqrt((6 + 4 * 2 / 3 + 2 * 4 / 9) / 1e5)


def test_six_variables():
    drift = {f"x{k + 1}": f"x{(k + 1) % 6 + 1} - x{(k - 1) % 6 + 1} - x{k + 1}" for k in range(6)}
    system = fn.System(drift, dict.fromkeys(drift, 1), 0.1 + 0.1 * np.eye(6))
    fit = fn.fit_system(fn.simulate(system, 30_000, dt=0.05, seed=0), dt=0.05, drift_degree=2, diffusion_degree=0)
    assert not fit.flags and len(fit.params) == 210 and 0.8 < scores(fit, system).std() < 1.2


def test_units_and_offsets_change_nothing(cycle):
    scale, shift = np.array([1e-6, 300.0]), np.array([2e-5, -9e3])
    plain, moved = (fn.fit_system(y, dt=dt, drift_degree=3) for y, dt in [(cycle, 0.02), (cycle * scale + shift, 2)])
    points, square = cycle[:50], np.outer(scale, scale)
    np.testing.assert_allclose(moved.model.D1(points * scale + shift) * 100 / scale, plain.model.D1(points), atol=1e-5)
    np.testing.assert_allclose(moved.model.D2(points * scale + shift) * 100 / square, plain.model.D2(points), atol=1e-5)
    np.testing.assert_allclose(moved.model.noise / square, plain.model.noise, rtol=1e-6)


def test_fixed(spiral):
    fixed = {"noise": SPIRAL.noise, "D1[u]": "v - u", "D1[v]:1": 0, "D2[v,u]": 0.2}
    fit, free = (fn.fit_system(spiral, dt=0.05, fixed=held, **UV) for held in (fixed, None))
    assert fit.model.drift["u"] == "-u + v" and fit.stderr["D1[v]:1"] == 0 and fit.interval()["noise[v]"] == (0.2, 0.2)
    assert not fit.flags and abs(scores(fit, SPIRAL)).max() < 3.5 and len(fit.fixed) == 13
    assert fit.stderr["D2[u]:1"] < free.stderr["D2[u]:1"]
    for wrong in {"D1[u]:v": 0.5}, {"noise[u]": 0}, {"noise[u]": 0.2}:
        assert fn.fit_system(spiral, dt=0.05, fixed=wrong, **UV).flags & {"poor_fit", "too_smooth"}


def test_select_finds_the_lorenz_equations(lorenz):
    keywords = {"dt": 0.002, "drift_degree": 2, "diffusion_degree": 0, "variables": "x y z", "select": True}
    fits = [fn.fit_system(y, **keywords) for y in lorenz]
    exact = [fit for fit in fits if fit.params.keys() == LORENZ.params.keys()]
    assert len(exact) >= 3 and abs(scores(exact[0], LORENZ)).max() < 3.5 and len(exact[0].dropped) == 26
    line = next(line for line in repr(exact[0]).splitlines() if "D1[z] =" in line)
    pasted = fn.System({"x": 0, "y": 0, "z": line.split("=")[1]}, LORENZ.diffusion)
    assert pasted.D1([1, 1, 1])[2] == pytest.approx(1 - 8 / 3, abs=0.05)


@pytest.mark.parametrize("hidden", range(3))
def test_a_hidden_variable_is_flagged(lorenz, hidden):
    y = np.delete(lorenz[hidden, :30_000], hidden, axis=1)
    assert "poor_fit" in fn.fit_system(y, dt=0.002, drift_degree=2, diffusion_degree=0).flags


def test_too_low_a_degree_gets_advice_that_works(cycle):
    fit = fn.fit_system(cycle, dt=0.02)
    assert "poor_fit" in fit.flags and fit.advice[0]["drift_degree"] == 3
    assert not fn.fit_system(cycle, dt=0.02, **fit.advice[0]).flags


def test_the_other_flags(spiral):
    def flags(y, dt=0.05):
        return fn.fit_system(y, dt=dt, diffusion_degree=0).flags

    hidden, ramp = fn.simulate(SPIRAL._hidden, 20_000, dt=0.05, seed=0), np.linspace(0, 2, len(spiral))[:, None]
    assert flags(spiral) == set() and flags(hidden) == {"no_noise"}
    assert "not_stationary" in flags(spiral + ramp)
    assert "not_stationary" in flags(spiral * (1 + ramp / 4))
    assert "too_smooth" in flags(hidden[1:] + hidden[:-1])
    assert "too_short" in flags(spiral[:300])
    assert "too_coarse" in flags(spiral[::20], 1.0)
    white = fn.fit_system(np.column_stack([spiral[:, 0], np.random.default_rng(0).normal(size=len(spiral))]), dt=1)
    assert "in x2" in white.verdicts["noise_only"] and white.to_dict()["stderr"]["noise[x1]"] is None


def test_tables_and_lists_of_them(spiral):
    frame = pd.DataFrame(spiral, columns=["wind speed", "p"], index=pd.to_timedelta(50 * np.arange(len(spiral)), "ms"))
    fit = fn.fit_system(frame)
    assert fit.variables == ("wind_speed", "p")
    np.testing.assert_allclose(fit.model.noise, fn.fit_system(spiral, dt=1).model.noise)
    halves = fn.fit_system([spiral[:10_000], spiral[10_000:]], dt=0.05)
    assert halves.segments == 2 and halves.params == fn.fit_system(spiral.reshape(2, -1, 2), dt=0.05).params


def test_the_typical_rates_and_diffusions(spiral):
    fit = fn.fit_system(spiral * [10, 1], dt=0.05, drift_degree=3, **UV)
    for name, truth in {"rate[u]": 1, "rate[v]": 0.5, "D2[u]": 100, "D2[v]": 0.5}.items():
        value, error = fit.details["typical"][name]
        assert abs(value - truth) < 3.5 * error < 0.5 * truth
    assert "Typical rate of return" in repr(fit) and "Typical D2" in fit._repr_html_()


def test_derive(spiral):
    fit = fn.fit_system(spiral, dt=0.05, diffusion_degree=0, **UV)
    found = fit.derive(lambda system: system.D2([0, 0])[0, 0])
    assert (found.low, found.high) == pytest.approx(fit.interval()["D2[u]:1"], rel=0.01)


@pytest.mark.parametrize(
    ("change", "keywords", "cause"),
    [
        (lambda y: np.column_stack([y, np.full(len(y), 0.1)]), {}, "column x3 is constant"),
        (lambda y: np.column_stack([y, y @ [1, 2] + 3]), {}, "column x3 is collinear with x1, x2"),
        (lambda y: np.column_stack([y[:, 0], y[:, 1] > 0]), {}, r"the term x2\^2 is collinear with x2"),
        (lambda y: y * [1, np.nan], {}, "column x2 has no finite values"),
        (lambda y: np.insert(y, 700, np.inf, axis=0), {}, "inf at sample 700"),
        (lambda y: y * 1e200, {}, "other units"),
        (lambda y: y[:80], {"drift_degree": 3}, "too many terms for the data"),
        (lambda y: np.tile(y, 5), {"drift_degree": 6}, "in 10 variables are too many terms"),
        (lambda y: y.T, {}, r"Y\.T"),
        (lambda y: y, {"exposure": 1}, "longer than dt"),
        (lambda y: y, {"fixed": {"D1[x1]:x1^4": 0}}, "which these degrees and variables lack"),
        (lambda y: y, {"fixed": {"noise[x1]": -1}}, "negative variance"),
        (lambda y: y, {"variables": ["u"]}, "a name for each"),
        (lambda y: y, {"dt": None}, "dt is missing"),
    ],
)
def test_refusals(spiral, change, keywords, cause):
    with pytest.raises(ValueError, match=cause):
        fn.fit_system(change(spiral[:2000]), **{"dt": 0.05} | keywords)


def test_one_variable_loads_none_of_this():
    modules = "fitting.fit, fastnoise.io.fits, fastnoise.report.text, fastnoise.sweeps.running, fastnoise.cli.fit"
    code = f"import sys, fastnoise.{modules}; print([m for m in sys.modules if 'system' in m and 'fastnoise' in m])"
    printed = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert printed.strip() == "['fastnoise.cli.system']"
