import numpy as np
import pandas as pd
import pytest

import fastnoise as fn
from fastnoise.kernels.summary.oddities import oddities
from tests.processes import assert_recovers, noisy, series

MODEL = noisy("ou", 0.5)
Y = series("ou", 0.5, 20_000, 0.05)


def notes(fit):
    return " ".join(fit.notes)


@pytest.mark.parametrize("times", [2, 5])
def test_values_that_are_logged_several_times_count_once(times):
    fit = fn.fit(np.repeat(Y, times)[1:], dt=0.05 / times)
    assert f"only one in {times} was kept" in notes(fit) and fit.dt == pytest.approx(0.05)
    assert_recovers(fit, MODEL)


@pytest.mark.parametrize(("how", "words"), [("ffill", "as if held"), ("interpolate", "filled in by interpolation")])
def test_stretches_that_were_filled_in_become_gaps(how, words):
    lost = np.arange(len(Y)) % 200 > 150
    fit = fn.fit(getattr(pd.Series(np.where(lost, np.nan, Y)), how)().to_numpy(), dt=0.05)
    assert words in notes(fit) and fit.gaps == pytest.approx(lost.sum(), rel=0.03)
    assert_recovers(fit, MODEL)


@pytest.mark.parametrize(("turn", "low", "words"), [(2 * np.pi, -np.pi, "wrap at ±π"), (360, 0, "wrap at 0 and 360")])
def test_angles_are_unwrapped(turn, low, words):
    angle = (Y - 0.5) * turn / 15 + low + 0.98 * turn
    fit, whole = fn.fit((angle - low) % turn + low, dt=0.05), fn.fit(angle, dt=0.05)
    assert words in notes(fit) and fit.params["d11"] == pytest.approx(whole.params["d11"], rel=1e-4)


def test_clipping_is_named_with_its_limit():
    text = notes(fn.fit(Y.clip(max=2), dt=0.05))
    share = float(text.split("% of the samples are at the greatest value, 2,")[0])
    assert share == pytest.approx(100 * np.mean(Y >= 2), abs=0.5) and "heavy tails" not in text


def test_weekdays_alone_offer_trading_time():
    prices = pd.Series(Y[:2500], pd.bdate_range("2010-01-04", periods=2500))
    assert "For trading time" in notes(fn.fit(prices))


@pytest.mark.parametrize("step", [0, 0.01, 0.25, 1])
def test_an_honest_record_is_left_alone_however_it_is_rounded(step):
    fit = fn.fit(np.round(Y / step) * step if step else Y, dt=0.05)
    assert (fit.gaps, fit.dt) == (0, 0.05) and all("No test can tell" in note for note in fit.notes)


def test_the_shares_of_oddities():
    ramps = np.interp(np.arange(100_000) / 10, np.arange(10_001), Y[:10_001])
    assert oddities(np.repeat(Y, 4)) == pytest.approx((0.75, 0), abs=0.01)
    assert oddities(ramps) == pytest.approx((0, 0.8), abs=0.03)
