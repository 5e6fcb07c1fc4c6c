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


def kalman_step(fit, y):
    """One Newton step from the fit on Kalman's likelihood, started afresh from the sample after each outlier."""
    first, *later = np.split(y, fit.details["outlier_positions"])
    ours, errors = values(fit.params), values(fit.stderr)

    def at(move):
        p = ours + move * errors
        whole, given = (
            sum(twins.kalman(piece, p[0], p[1:3], p[3], 1)[0] for piece in pieces)
            for pieces in ([first, *(piece[1:] for piece in later)], [piece[1:2] for piece in later])
        )
        return whole - given

    moves = 0.01 * np.eye(len(ours))
    centre, singles = at(0), np.array([at(move) for move in moves])
    hessian = np.array([[at(a + b) for a in moves] for b in moves]) - singles - singles[:, None] + centre
    return dict(zip(fit.params, ours - 0.01 * errors * np.linalg.solve(hessian, singles - centre), strict=True))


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
        kalman = kalman_step(fit, y)
    for parameter, value in kalman.items():
        assert abs(fit.params[parameter] - value) < (1 if fit.details["outliers"] else 0.25) * fit.stderr[parameter]
