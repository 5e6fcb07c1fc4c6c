import json
import re

import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
from fastnoise.cli import main
from fastnoise.data.source import as_source
from fastnoise.fitting.advice import telling
from fastnoise.fitting.advice.causes import periods_in
from fastnoise.fitting.attempt import pose
from fastnoise.fitting.options import check_options
from tests.processes import assert_recovers

N, DT = 50_000, 0.05
LINEAR, WELL = fn.Model([0, -1], [1, 0, 0], 0.3), fn.Model([0, 1, 0, -1], [0.3, 0, 0.1], 0.3)
T = np.arange(N) / N


def clean(model=LINEAR, n=N, seed=0):
    return fn.simulate(model, n, dt=DT, seed=seed)


def with_terms(**terms):
    return fn.Model(LINEAR.drift, LINEAR.diffusion, LINEAR.sigma, **terms)


@pytest.mark.parametrize("model", [LINEAR, WELL, fn.Model([1, -1], [1, -1, 1], 0.3)], ids=["linear", "well", "heavy"])
@pytest.mark.parametrize(
    "added",
    [T, np.maximum(T - 0.4, 0) ** 2, 1.0 * (T > 0.3), np.sin(N * T / 23), np.sin(N * T / 230)],
    ids=["trend", "bent", "shift", "fast cycle", "slow cycle"],
)
def test_what_moves_the_level_is_flagged(model, added):
    y = clean(model) + 0.6 * added / added.std()
    assert "not_stationary" in fn.fit_each([y], dt=DT, drift_degree=len(model.drift) - 1)["flags"][0]


@pytest.mark.parametrize(
    ("model", "added", "keywords", "words"),
    [
        (LINEAR, 3 * (T - 0.5), {"trend": 1}, "trend=1 (--trend 1), for a trend"),
        (LINEAR, np.sin(2 * np.pi * N * T / 144), {"period": 7.2}, "(--period 7.2), for a cycle of period 7.2"),
        (with_terms(sigma_corr=0.7, tau_corr=30), 0, {"noise": "wander"}, "(--noise wander), for a level that wanders"),
        (with_terms(sigma_corr=0.7, tau_corr=0.1), 0, {"noise": "correlated"}, "(--noise correlated), for noise"),
        (with_terms(response=0.15), 0, {"response": "fit"}, "(--response fit), for a slow sensor"),
    ],
)
def test_the_advice_names_the_cause_and_gives_the_truth(model, added, keywords, words):
    y = clean(model) + added
    fit = fn.fit(y, dt=DT)
    assert keywords in fit.advice and fit.to_dict()["advice"] == fit.advice
    assert words in " ".join(fit.verdicts.values())
    assert_recovers(fn.fit(y, dt=DT, **keywords), model)


def test_two_causes_at_once_and_the_keywords_that_were_given_stay():
    y = clean(WELL) + 2 * (T - 0.5) + 0.7 * np.cos(2 * np.pi * N * T / 400)
    fit = fn.fit(y - (y - clean(WELL)).mean(), dt=DT, drift_degree=3)
    assert fit.advice[0] == {"drift_degree": 3, "period": 20.0, "trend": 1}


def test_auto_is_the_fit_of_the_best_advice_and_says_what_it_took():
    y = clean() + 3 * T
    auto, advised = fn.fit(y, dt=DT, auto=True), fn.fit(y, dt=DT, **fn.fit(y, dt=DT).advice[0])
    assert auto.params == advised.params and not auto.flags and auto.details["auto"] == {"trend": 1}
    assert re.match(
        r"As it was asked for, the fit is not_stationary, so auto took trend=1.*(Second|Nothing)", auto.notes[0]
    )


def test_a_fit_that_passes_and_fit_each_search_for_nothing(monkeypatch):
    monkeypatch.setattr(telling, "search", lambda *_: pytest.fail("advice was sought"))
    plain, auto = fn.fit(clean(), dt=DT), fn.fit(clean(), dt=DT, auto=True)
    assert plain.advice == [] and auto.params == plain.params and "auto" not in auto.details
    assert fn.fit_each([clean() + 3 * T], dt=DT)["flags"][0]


def test_fit_each_and_sweeps_take_auto():
    ys = [clean(), clean() + 3 * T]
    table = fn.fit_each(ys, dt=DT, auto=True)
    assert table["d11"].tolist() == pytest.approx([fn.fit(y, dt=DT, auto=True).params["d11"] for y in ys], rel=1e-12)
    study = {"model": {"drift": [0, -1], "diffusion": [1], "sigma": 0.3, "response": 0.15}, "n": N, "dt": DT}
    rows = fn.sweep(study | {"replicates": 1, "fit": {"auto": True}}).to_dataframe()
    assert rows["d20"][0] == pytest.approx(1, abs=0.15)


def test_a_fast_trap_with_slow_drift_shows_both_readings():
    y = fn.simulate(fn.Model([0, -1.5], [1.5], sigma_corr=1.0, tau_corr=100.0), N, dt=1, seed=0)
    fit = fn.fit(y, dt=1, diffusion_degree=0, auto=True)
    assert "Two readings fit, and disagree" in fit.verdicts["ambiguous"]
    slopes = sorted(one.params["d11"] for one in (fit, fn.fit(y, dt=1, **fit.advice[0])))
    assert slopes == pytest.approx([-1.5, -0.01], rel=0.3)


def test_a_shift_is_given_with_its_time():
    verdict = fn.fit(clean() + 2.0 * (T >= 0.3), dt=DT).verdicts["not_stationary"]
    size, sample, time = re.search(r"shifts by (\S+) at about sample (\S+) \(time (\S+)\)", verdict).groups()
    assert (float(size), int(sample.replace(",", "")), float(time)) == pytest.approx((2, 15_000, 750), rel=0.05)


def fooled(fits):
    """How many fits of the double well have no flag and a wrong d11."""
    return sum(not fit.flags and abs(fit.params["d11"] - 1) > max(0.2, 3 * fit.stderr["d11"]) for fit in fits)


@pytest.mark.parametrize("terms", [{"exposure": "dt"}, {"auto": True}])
def test_a_fast_term_does_not_hide_wells_that_move(terms):
    paths = fn.simulate(WELL, 20_000, dt=DT, seed=0, paths=16) + 0.5 * np.sin(np.arange(20_000) / 229)
    fits = [fn.fit(y, dt=DT, drift_degree=3, **terms) for y in paths]
    assert fooled(fits) <= 1


def test_auto_does_not_pass_a_shift_off_as_a_trend():
    paths = fn.simulate(WELL, 20_000, dt=DT, seed=0, paths=12) + 0.7 * ((np.arange(20_000) >= 9000) - 0.55)
    fits = [fn.fit(y, dt=DT, drift_degree=3, auto=True) for y in paths]
    assert any("A shift fits too" in fit.verdicts.get("ambiguous", "") for fit in fits)
    assert fooled(fits) <= 1


def test_a_slow_cycle_is_found_among_hops_between_wells():
    paths = fn.simulate(WELL, 20_000, dt=DT, seed=1, paths=8) + 0.5 * np.sin(2 * np.pi * np.arange(20_000) / 1440)
    fits = [fn.fit(y, dt=DT, drift_degree=3, auto=True) for y in paths]
    assert np.median([fit.details["auto"].get("period", 0) for fit in fits]) == pytest.approx(72, rel=0.005)
    assert np.median([fit.params["d11"] for fit in fits]) == pytest.approx(1, abs=0.15)


def test_the_errors_of_auto_allow_for_readings_that_it_cannot_rule_out():
    y = clean(with_terms(response=0.06), 20_000)
    auto = fn.fit(y, dt=DT, auto=True)
    named = fn.fit(y, dt=DT, **auto.details["auto"])
    assert auto.params == named.params and "does not rule out" in " ".join(auto.notes)
    assert all(auto.stderr[name] >= 0.999 * error for name, error in named.stderr.items())
    assert auto.stderr["d20"] > 1.1 * named.stderr["d20"]


def test_a_calendar_cycle_is_named_and_the_flag_works(tmp_path, capsys):
    days = pd.date_range("1990-01-01", periods=11_000)
    y = fn.simulate(fn.Model([0, -0.25], [2.25], 0.5), len(days), dt=1, seed=0) + 8 * np.cos(days.day_of_year / 58.13)
    assert "an annual cycle" in " ".join(fn.fit(pd.Series(y, days)).verdicts.values())
    pd.DataFrame({"date": days, "y": y}).to_csv(tmp_path / "air.csv", index=False)
    assert main(["fit", str(tmp_path / "air.csv"), "--auto", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["details"]["auto"] == {"period": "year"} and result["params"]["d11"] == pytest.approx(-0.25, rel=0.1)


def test_a_line_that_counts_only_as_the_calendars_has_its_period():
    """This one is mostly too faint for a search to find, and so for its period to be told from a year."""
    days = pd.date_range("1950-01-01", periods=26_600)
    cycle, named = 0.15 * np.sin(2 * np.pi * np.arange(len(days)) / 362), []
    for seed in range(40):
        series = pd.Series(fn.simulate(fn.Model([0, -0.1], [0.1], 0.3), len(days), dt=1, seed=seed) + cycle, days)
        problem = pose(check_options("moments"), as_source(series, None, None), None)
        named += periods_in(problem, problem.sample.values)
    assert named.count("year") > 0.8 * len(named)


def test_advice_is_stored(tmp_path):
    fit = fn.fit(clean() + 3 * T, dt=DT, fixed={"sigma": 0.3})
    fit.save(tmp_path / "fit.h5")
    assert fn.load(tmp_path / "fit.h5").advice == fit.advice and fit.advice[0]["fixed"] == {"sigma": 0.3}


def test_noise_with_heavy_tails_is_named():
    y = clean(fn.Model([0, -1], [1])) + 0.4 * np.random.default_rng(0).standard_t(2.5, N)
    assert "The noise has heavy tails" in str(fn.fit(y, dt=DT))
