import dataclasses
import io
import json
import math
import os
from pathlib import Path

import numpy as np
import pytest

import fastnoise as fn
from fastnoise.report.csv import fit_as_frame, write_csv
from fastnoise.report.fit_plot import _observed_density
from fastnoise.report.wording import rounded
from tests.processes import ROOT, series

GOLDEN = Path(__file__).parent / "golden"


def stored(failed):
    """A stored fit, so that the golden texts change only with the reports."""
    fit = fn.load(ROOT / "tests" / "io" / "version1" / "fit.h5")
    verdict = {"not_converged": "The optimiser gave up."}
    return dataclasses.replace(fit, verdicts=verdict, _covariance=fit._covariance * np.nan) if failed else fit


@pytest.mark.parametrize("name", ["fit.txt", "fit.html", "failed.txt", "failed.html"])
def test_golden_reports(name):
    """Set FASTNOISE_REWRITE_GOLDEN=1 to accept a change, and read the difference."""
    fit = stored(name.startswith("failed"))
    text = (str(fit) if name.endswith("txt") else fit._repr_html_()) + "\n"
    if os.environ.get("FASTNOISE_REWRITE_GOLDEN"):
        (GOLDEN / name).write_text(text, "utf-8")
    assert text == (GOLDEN / name).read_text("utf-8")


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(1.23456, 0.012, "1.235"), (-0.0001, 0.2, "0.00"), (12345, 670, "12340"), (6.123e-9, 2e-11, "6.123e-09")],
)
def test_values_are_rounded_to_their_errors(value, error, text):
    assert rounded(value, error) == text


def test_undefined_values_are_null_in_json():
    result = json.loads(json.dumps(stored(failed=True).to_dict(), allow_nan=False))
    assert result["stderr"]["d11"] is None and result["converged"] is False and result["flags"] == ["not_converged"]


def test_covariance_errors_and_intervals_agree():
    fit = fn.fit(series("benchmark", 1), dt=0.01)
    assert list(fit.params) == list(fit.stderr) == ["sigma", "d10", "d11", "d20", "d21", "d22"]
    np.testing.assert_allclose(np.sqrt(fit.covariance.diagonal()), list(fit.stderr.values()))
    for name, (low, high) in fit.interval(math.erf(2**-0.5)).items():
        assert (high - low) / 2 == pytest.approx(fit.stderr[name], rel=0.02)
    with pytest.raises(ValueError, match="level is 95"):
        fit.interval(95)


@pytest.mark.parametrize("name", ["<b>x</b>", r"$\bad$", "=1+1", "\x1b[2J"])
def test_a_columns_name_stays_plain_text(name):
    fit, out = dataclasses.replace(stored(failed=False), name=name, unit=name, time_unit=name), io.StringIO()
    assert "<b>" not in fit._repr_html_() and r"$\bad$" not in fit._repr_html_() and "\x1b" not in str(fit)
    write_csv(fit_as_frame(fit), out)
    assert not any(line.startswith("=") for line in out.getvalue().splitlines())
    fit.plot().savefig(io.BytesIO(), format="svg")  # raises if the name is taken for mathematics


@pytest.mark.parametrize(("method", "panels"), [("lind", 8), ("moments", 8), ("likelihood", 10)])
def test_the_plot_shows_the_fitted_drift(method, panels):
    fit = fn.fit(series("ou", 0.5, 20_000), dt=0.01, method=method)
    axes = fit.plot().axes
    (line,) = (line for line in axes[2].lines if line.get_label().startswith("fit"))
    assert len(axes) == panels
    np.testing.assert_allclose(line.get_ydata(), fit.model.D1(line.get_xdata()))


def test_fits_without_a_model_plot_too():
    white = fn.fit(np.random.default_rng(0).normal(size=2000), dt=1)
    failed = fn.fit(series("ou", 0.3), dt=0.01, diffusion_degree=0, fixed={"d20": -1})
    for fit, flag in (white, "noise_only"), (failed, "not_converged"):
        drawing = fit.plot()
        drawing.savefig(io.BytesIO(), format="svg")
        assert flag in drawing.get_suptitle()


@pytest.mark.parametrize("sigma", [0.0, 0.05, 1.0])
def test_the_drawn_density_of_y_is_the_gaussian_of_an_ornstein_uhlenbeck_process(sigma):
    y, variance = np.linspace(-4, 4, 500), 1 + sigma**2
    wanted = np.exp(-0.5 * y**2 / variance) / math.sqrt(2 * math.pi * variance)
    np.testing.assert_allclose(_observed_density(fn.Model([0, -1], [1], sigma=sigma), y), wanted, rtol=0.005)
