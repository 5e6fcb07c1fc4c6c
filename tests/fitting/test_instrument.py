import dataclasses
import json

import numpy as np
import pytest

import fastnoise as fn
from fastnoise.summary import sample, sums
from tests.processes import DATA, MODELS, assert_recovers, needs_real_data, noisy, series, values

LINEAR = {"diffusion_degree": 0}
CASES = {
    "exposure": ({"exposure": 0.05}, {"exposure": "dt"}),
    "response": ({"response": 0.1}, {"response": "fit"}),
    "given response": ({"response": 0.1}, {"response": 0.1}),
    "correlated": ({"sigma_corr": 0.5, "tau_corr": 0.1}, {"noise": "correlated"}),
    "wander": ({"sigma_corr": 0.5, "tau_corr": 30.0}, {"noise": "wander"}),
    "all": (
        {"exposure": 0.03, "response": 0.1, "sigma_corr": 0.5, "tau_corr": 30.0},
        {"exposure": 0.03, "response": "fit", "noise": "wander"},
    ),
}


def simulated(name, case, n=200_000):
    model = dataclasses.replace(MODELS[name], sigma=0.3, **CASES[case][0])
    return model, fn.simulate(model, n, dt=0.05, seed=0), {"dt": 0.05, **CASES[case][1]}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("name", ["benchmark", "double-well"])
def test_moments_recover_every_term(name, case):
    model, y, options = simulated(name, case)
    fit = fn.fit(y, drift_degree=len(model.drift) - 1, **options)
    assert_recovers(fit, model)
    assert list(fit.params) == list(model.params)
    assert fit.model.exposure == pytest.approx(model.exposure)
    assert fit.stderr["d20"] < 0.15 * model.diffusion[0]
    assert not fit.flags


@pytest.mark.parametrize("jitter", [0, 1e-7, 1e-6])
def test_a_sensor_beside_wander_is_profiled_wherever_the_first_descent_ends(jitter):
    """The valley is so flat that the last digits of y decide where that is."""
    model, y, options = simulated("double-well", "all")
    fit = fn.fit(y + jitter * np.random.default_rng(0).normal(size=len(y)), drift_degree=3, **options)
    assert "response" in fit.details["weak"]
    assert fit.params["sigma_corr"] == pytest.approx(model.sigma_corr, rel=0.1)


@pytest.mark.parametrize("seed", range(5))
def test_a_noise_that_is_given_the_time_of_the_process_is_not_ok(seed):
    y = fn.simulate(fn.Model([0, -1], [1], 0.3), 20_000, dt=0.05, seed=seed)
    assert "ambiguous" in fn.fit(y, dt=0.05, noise="correlated", fixed={"tau_corr": 1.0}).flags
    assert not fn.fit(y, dt=0.05, noise="correlated", fixed={"tau_corr": 0.1}).flags


@pytest.mark.parametrize("case", CASES)
def test_the_likelihood_recovers_every_term_and_moments_come_close(case):
    model, y, options = simulated("ou", case)
    exact, moments = (fn.fit(y, method=method, **LINEAR, **options) for method in ("likelihood", "moments"))
    assert_recovers(exact, model)
    np.testing.assert_array_less(values(moments.stderr), 2 * values(exact.stderr) + 1e-12)
    assert exact.details["log_likelihood"] == pytest.approx(fn.log_likelihood(y, exact.model, dt=0.05), abs=1e-5)
    assert exact.details["log_likelihood"] > fn.log_likelihood(y, model, dt=0.05)


@pytest.mark.parametrize("method", ["moments", "likelihood"])
@pytest.mark.parametrize(
    ("options", "name"),
    [({"response": "fit"}, "response"), ({"noise": "correlated"}, "sigma_corr"), ({"noise": "wander"}, "sigma_corr")],
)
def test_a_term_that_is_not_needed_is_an_upper_bound(options, name, method):
    fit = fn.fit(series("ou", 0.3, 20_000, 0.1), dt=0.1, method=method, **LINEAR, **options)
    low, high = fit.interval()[name]
    assert fit.converged
    assert fit.params[name] == low == 0 < high < 1
    assert fit.details["upper_bounds"] == [name]
    assert "do not need" in str(fit)
    assert "at most" in str(fit)
    for other in "sigma", "d11", "d20":
        assert fit.interval()[other][0] < noisy("ou", 0.3).params[other] < fit.interval()[other][1]


@pytest.mark.parametrize("method", ["moments", "likelihood"])
def test_an_exposure_that_is_fitted_as_a_response_gets_no_tight_interval_for_sigma(method):
    y = fn.simulate(fn.Model([0, -1], [1], 0.05, exposure=0.3), 30_000, dt=0.3, seed=0)
    fit = fn.fit(y, dt=0.3, response="fit", method=method, **LINEAR)
    assert fit.interval()["sigma"][0] <= 0.05 <= fit.interval()["sigma"][1]
    assert "cannot be told from an exposure" in " ".join(fit.notes)


def test_fixed_and_start_take_the_terms():
    model, y, options = simulated("ou", "correlated", 50_000)
    free = fn.fit(y, **options)
    held = fn.fit(y, fixed={"tau_corr": 0.1}, start=model, **options)
    assert (held.params["tau_corr"], held.stderr["tau_corr"], held.fixed) == (0.1, 0, ("tau_corr",))
    assert held.stderr["sigma"] < free.stderr["sigma"]
    assert_recovers(held, model)
    assert "sigma_corr" not in fn.fit(y, dt=0.05, start=free.model).params


def test_units_do_not_matter():
    _, y, options = simulated("ou", "all", 50_000)
    plain, scaled = fn.fit(y, **options), fn.fit(1e-9 * y, **options | {"dt": 50.0, "exposure": 30.0})
    for name, factor in {"sigma": 1e-9, "d11": 1e-3, "response": 1e3, "sigma_corr": 1e-9, "tau_corr": 1e3}.items():
        assert scaled.params[name] == pytest.approx(factor * plain.params[name], rel=1e-3)
        assert scaled.stderr[name] == pytest.approx(factor * plain.stderr[name], rel=1e-2)


def test_gaps_segments_and_rounding():
    model, y, options = simulated("ou", "response")
    y = np.where(np.random.default_rng(0).random(len(y)) < 0.2, np.nan, np.round(y * 4) / 4).reshape(200, -1)
    assert_recovers(fn.fit(y, **options), dataclasses.replace(model, sigma=np.hypot(0.3, 0.25 / 12**0.5)))


def test_a_series_beyond_memory(monkeypatch):
    model, y, options = simulated("ou", "all", 1_200_000)
    monkeypatch.setattr(sample, "IN_MEMORY", 2**20)
    monkeypatch.setattr(sums, "CHUNK", 2**17)
    assert_recovers(fn.fit(y, **options), model)


def test_fit_each_gives_the_numbers_of_fit():
    _, y, options = simulated("ou", "response", 40_000)
    table, alone = fn.fit_each(y.reshape(2, -1), **options), fn.fit(y[20_000:], **options)
    assert table.loc[1, "response"] == alone.params["response"]
    assert table.loc[1, "response_high"] == pytest.approx(alone.interval()["response"][1])


def test_the_report_and_the_json_show_the_instrument():
    _, y, options = simulated("ou", "all", 50_000)
    fit = fn.fit(y, **options)
    assert "y = ⟨z⟩ + c + σζ" in str(fit)
    assert "tau_corr" in fit._repr_html_()
    plain = json.loads(json.dumps(fit.to_dict(), allow_nan=False))
    assert plain["exposure"] == pytest.approx(0.03)
    assert list(plain["params"])[-3:] == ["response", "sigma_corr", "tau_corr"]


@pytest.mark.parametrize("name", ["ou", "double-well"])
def test_the_plotted_spectrum_lies_on_the_models(name):
    model, y, options = simulated(name, "all")
    y[::17] = np.nan
    figure = fn.fit(y, drift_degree=len(model.drift) - 1, **options).plot()
    data, curve, _ = next(axes for axes in figure.axes if axes.get_title("left") == "Spectrum").lines
    frequency, power = data.get_data()
    ratio = (power / np.interp(frequency, *curve.get_data()))[frequency > 0.03]
    assert len(ratio) > 10
    assert abs(np.median(ratio) - 1) < 0.1
    assert 0.5 < ratio.min() < ratio.max() < 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exposure": -0.1}, "0 or more"),
        ({"exposure": 0.2}, "longer than dt"),
        ({"exposure": "fit"}, "or 'dt'"),
        ({"response": "dt"}, "or 'fit'"),
        ({"response": 0.1, "fixed": {"response": 0.2}}, "give it once"),
        ({"fixed": {"tau_corr": 1}}, 'give noise="correlated"'),
        ({"noise": "pink"}, "choose from"),
        ({"noise": "wander", "fixed": {"sigma_corr": 0}}, "leaves no correlated noise"),
        ({"exposure": "dt", "method": "lind"}, "use method 'moments'"),
        ({"exposure": "dt", "method": "likelihood"}, "diffusion_degree=0"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        fn.fit(series("ou", 0.3, 20_000, 0.1), dt=0.1, **options)


@needs_real_data
@pytest.mark.parametrize("options", [{}, {"method": "likelihood", **LINEAR}], ids=str)
def test_the_tweezers_are_a_trap_seen_through_a_whole_exposure(options):
    fit = fn.fit(1e9 * fn.read_series(DATA / "optical_tweezers_Water.txt").values, dt=1, exposure="dt", **options)
    assert not fit.flags
    assert (fit.params["d11"], fit.params["d20"]) == pytest.approx((-0.389, 1412), rel=0.05)


@pytest.mark.parametrize(
    ("drift", "diffusion", "response", "flags"),
    [
        ([1, -1], [1, -1, 1], 0.1, set()),
        ([1, -1], [1, -1, 1], 0.5, {"too_coarse"}),  # heavy tails
        ([0.7, -1], [0.001, 1], 0.5, {"too_coarse"}),  # a D2 that nearly vanishes on one side
        ([0, -1], [1, 0, 0], 0.5, set()),  # exact, however slow the sensor
    ],
)
def test_a_sensor_too_slow_for_the_change_in_d2_is_flagged(drift, diffusion, response, flags):
    model = fn.Model(drift, diffusion, 0.2, response=response)
    y = fn.simulate(model, 200_000, dt=0.04, seed=0)
    fit = fn.fit(y, dt=0.04, diffusion_degree=len(diffusion) - 1, response="fit")
    assert fit.flags == flags
    if flags:
        assert "faster sensor" in fit.verdicts["too_coarse"]
    else:
        assert_recovers(fit, model)


@pytest.mark.parametrize(("response", "is_noted"), [(0.1, False), (0.45, True)])
def test_a_sensor_too_slow_for_the_bend_in_the_drift_is_noted(response, is_noted):
    y = fn.simulate(fn.Model([0, 1, 0, -1], [0.6], 0.2, response=response), 200_000, dt=0.04, seed=0)
    fit = fn.fit(y, dt=0.04, drift_degree=3, diffusion_degree=0, response=response)
    assert any("drift bends" in note for note in fit.notes) == is_noted
