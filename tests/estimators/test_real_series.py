import json

import numpy as np
import pytest

import fastnoise as fn
from fastnoise.cli import main
from tests import twins
from tests.processes import DATA, needs_real_data, values

pytestmark = needs_real_data
NAO = str(DATA / "norm.daily.nao.cdas.z500.19500101_current.csv")
WIND = "produkt_zehn_min_ff_20200101_20201231_05705.txt"


def kalman_step(fit, pieces):
    """Each piece but the first starts with an outlier, which is left out."""
    pieces = [pieces[0], *(piece[1:] for piece in pieces[1:])]

    def gradient(p):
        at = [sum(twins.kalman(y, q[0], q[1:3], q[3], 1)[0] for y in pieces) for q in (p, *(p + np.diag(steps)))]
        return (np.array(at[1:]) - at[0]) / steps

    ours, errors = values(fit.params), values(fit.stderr)
    steps = 1e-3 * errors
    return dict(zip(fit.params, ours + fit.covariance @ gradient(ours), strict=True))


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
        ("fish_ectropus.csv", 1, 1, {"sigma": 0.05522, "d11": -0.004560, "d20": 0.001459}),
        (WIND, "FF_10", 1, {"sigma": 0.26104, "d11": -0.02355, "d20": 0.13192}),
    ],
)
def test_the_likelihood_has_the_kalman_optimum_outliers_aside(name, column, scale, kalman):
    y = fn.read_series(DATA / name, column=column).values * scale
    fit = fn.fit(y, dt=1, method="likelihood", diffusion_degree=0)
    if fit.details["outliers"]:  # near-outliers lose weight too, so the rest agrees only within its errors
        kalman = kalman_step(fit, np.split(y, fit.details["outlier_positions"]))
    for parameter, value in kalman.items():
        assert abs(fit.params[parameter] - value) < (2 if fit.details["outliers"] else 0.25) * fit.stderr[parameter]
