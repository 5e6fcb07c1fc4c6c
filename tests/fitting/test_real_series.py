import json

import numpy as np
import pytest
from scipy import optimize

import fastnoise as fn
from fastnoise.cli import main
from tests import twins
from tests.processes import DATA, needs_real_data, values

pytestmark = needs_real_data
NAO = str(DATA / "norm.daily.nao.cdas.z500.19500101_current.csv")
WIND = "produkt_zehn_min_ff_20200101_20201231_05705.txt"


def test_the_papers_method_finds_no_noise_in_the_nao_index(capsys):
    assert main(["fit", NAO, "--column", "nao_index_cdas", "--dt", "1", "--method", "lind", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["n"], result["gaps"]) == (26_605, 2) and result["params"]["sigma"] < 0.02


def test_the_papers_span_of_the_nao_index_is_too_smooth(capsys):
    assert main(["fit", NAO, "--from", "1958-01-01", "--to", "2003-12-31", "--json"]) == 0
    result = json.loads(capsys.readouterr().out)
    assert result["n"] + result["gaps"] == 16_801 and "too_smooth" in result["flags"]
    assert result["details"]["sigma_bound"] == pytest.approx(np.sqrt(0.0765 / 2), abs=1e-3)


@pytest.mark.parametrize(
    ("name", "column"),
    [
        ("NAO_index_daily.csv", None),
        ("optical_tweezers_Water.txt", None),
        ("fish_ectropus.csv", 1),
        ("NGRIP_10yr.csv", "d18O"),
        (WIND, "FF_10"),
        ("nile.csv", None),
        ("nina34.data", None),
        ("maraosmetM1.a1.20180201.000000.nc", "wind_speed"),
        ("lfp_example.mat", "data"),
    ],
)
@pytest.mark.parametrize("method", ["lind", "moments"])
def test_every_series_gets_a_result_with_no_unflagged_nan(name, column, method):
    fit = fn.fit(fn.read_series(DATA / name, column=column).values, dt=1, method=method)
    assert np.isfinite(values(fit.stderr)).all() or fit.flags & {"not_converged", "noise_only"}


@pytest.mark.parametrize(
    ("name", "column", "scale", "kalman"),
    [
        ("NGRIP_10yr.csv", "d18O", 1, {"sigma": 1.0526, "d11": -0.01634, "d20": 0.06352}),
        ("optical_tweezers_Water.txt", None, 1e9, {"sigma": 0, "d11": -0.2769, "d20": 910.9}),
    ],
)
def test_the_likelihood_has_the_kalman_optimum(name, column, scale, kalman):
    fit = fn.fit(
        fn.read_series(DATA / name, column=column).values * scale, dt=1, method="likelihood", diffusion_degree=0
    )
    for parameter, value in kalman.items():
        assert abs(fit.params[parameter] - value) < 0.25 * fit.stderr[parameter]


@pytest.mark.parametrize(
    ("name", "column", "start"),
    [("fish_ectropus.csv", 1, [0.05522, 0, -0.00456, 0.001459]), (WIND, "FF_10", [0.26104, 0.12, -0.02355, 0.13192])],
)
def test_with_outliers_it_has_the_optimum_of_a_kalman_filter_that_caps_them(name, column, start):
    """The reference owes nothing to the fit: it starts from the plain Kalman optimum, and finds its own outliers."""
    y, start = fn.read_series(DATA / name, column=column).values[:12_000], np.array(start)
    sizes = np.array([start[0], start[2], start[2], start[3]]) / 30

    def cost(move):
        sigma, *drift, d20 = start + move * sizes
        return -twins.capped_kalman(y, sigma, drift, d20, 1)

    best = optimize.minimize(cost, np.zeros(4), method="BFGS", options={"eps": 1e-5, "gtol": 0.1, "maxiter": 15})
    fit = fn.fit(y, dt=1, method="likelihood", diffusion_degree=0)
    assert fit.details["outliers"] > 0
    np.testing.assert_array_less(abs(values(fit.params) - start - best.x * sizes), values(fit.stderr))


def test_auto_makes_the_tweezers_usable():
    fit = fn.fit(fn.read_series(DATA / "optical_tweezers_Water.txt").values * 1e9, dt=1, auto=True)
    assert fit.flags <= {"no_noise"} and (fit.params["d11"], fit.params["d20"]) == pytest.approx((-0.39, 1400), rel=0.1)


@pytest.mark.parametrize(("name", "column", "cycle"), [(WIND, "FF_10", "daily"), ("nina34.data", None, "annual")])
def test_auto_names_the_cycle_of_the_calendar(name, column, cycle):
    assert f"{cycle} cycle" in str(fn.fit(fn.read_series(DATA / name, column=column), auto=True))
