"""The figure of a fit."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fastnoise._types import Floats
from fastnoise.model import Model
from fastnoise.model.stationary import NotStationaryError
from fastnoise.quantiles import student
from fastnoise.report import wording
from fastnoise.report.style import BLUE, GREY, ORANGE, RED, figure, literal
from fastnoise.result import Fit

_SHOWN_BINS = (0.05, 0.5, 0.95)  # quantiles of y whose bins are drawn against the lag


def _label(symbol: str, unit: str | None) -> str:
    return literal(f"{symbol} ({unit})" if unit and "[" not in unit else symbol)


def _name(fit: Fit) -> str:
    return _label(wording.printable(fit.name or "y"), fit.unit and wording.printable(fit.unit))


def _legend_on_top(axes: Axes) -> None:
    axes.legend(ncols=3, loc="upper left", columnspacing=0.8, handlelength=1.3, handletextpad=0.4, borderaxespad=0)


def _series(axes: Axes, fit: Fit) -> None:
    trace, step = fit.details["trace"], fit.details["trace_step"]
    axes.plot(np.arange(len(trace)) * step * fit.dt, trace, color=GREY, linewidth=0.4)
    thinned = f", one sample in {step:,.0f}" if step > 1 else ""
    axes.set(title=f"Series{thinned}", xlabel=_label("time", wording.time_unit(fit)), ylabel=_name(fit))
    axes.margins(x=0)
    axes.locator_params(axis="x", nbins=5)  # times have long labels


def _observed_density(model: Model, y: Floats) -> Floats:
    """The density of x + σζ, from the chance that x is in each of many fine cells."""
    step = y[1] - y[0]
    reach = min(int(6 * model.sigma / step), 20 * len(y))
    x = y[0] + step * np.arange(-reach, len(y) + reach)
    table = model._table
    edges = np.append(x, x[-1] + step) - step / 2 - table.origin
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / max(model.sigma, 1e-3 * step)) ** 2)
    return np.convolve(np.diff(table.distribution(edges)), kernel / kernel.sum(), "valid") / step


def _density(axes: Axes, fit: Fit) -> None:
    edges = fit.details["edges"]
    heights = fit.details["bin_samples"] / (fit.n * np.diff(edges))
    axes.stairs(heights, edges, fill=True, color="0.85", label="data")
    y = np.linspace(edges[0], edges[-1], 500)
    try:
        axes.plot(y, _observed_density(fit.model, y), color=BLUE, label="model of y")
        axes.plot(y, fit.model.density(y), color=ORANGE, linestyle="--", label="hidden x")
    except NotStationaryError:
        axes.plot([], [], " ", label="the model has none")
    axes.set_yscale("log")
    bottom, peak = heights[heights > 0].min() / 3, heights.max() * 2
    axes.set_ylim(bottom, peak * (peak / bottom) ** 0.2)  # room for the legend
    axes.set(title="Density", xlabel=_name(fit), ylabel="probability density")
    _legend_on_top(axes)


def _coefficient(axes: Axes, fit: Fit, order: int, truth: Model | None) -> None:
    """D1 or D2 over the bulk of the data."""
    details, (centre, scale, covariance) = fit.details, fit._local
    share = np.cumsum(details["bin_samples"]) / details["bin_samples"].sum()
    low, high = np.interp([0.005, 0.995], np.append(0, share), details["edges"])
    x, parameters = np.linspace(low, high, 200), fit.model._parameters
    block = parameters.drift if order == 1 else parameters.diffusion
    powers = ((x - centre) / scale)[:, None] ** np.arange(block.stop - block.start)
    variance = abs(np.einsum("ij,jk,ik->i", powers, covariance[block, block], powers))
    half = student(0.975, fit._freedom) * np.sqrt(variance) * scale**order / fit.dt

    def curve(model: Model) -> Any:
        return model.D1(x) if order == 1 else model.D2(x)

    y, points, errors = details["uncorrected"][:, [0, order, order + 2]].T
    shown = (y >= low) & (y <= high)
    axes.errorbar(y[shown], points[shown], errors[shown], fmt="o", color=GREY, linewidth=0.7, label="uncorrected")
    if "noise_only" not in fit.flags:
        axes.fill_between(x, curve(fit.model) - half, curve(fit.model) + half, color=BLUE, alpha=0.25, linewidth=0)
        axes.plot(x, curve(fit.model), color=BLUE, label="fit, with 95% band")
    if truth is not None:
        axes.plot(x, curve(truth), color="black", linestyle=":", label="truth")
    unit = wording.parameter_unit(fit, f"d{order}0")
    axes.set(title=("Drift", "Diffusion")[order - 1], xlabel="x", ylabel=_label(f"D{order}", unit))
    axes.legend()


def _moments(top: Axes, bottom: Axes, fit: Fit, index: int) -> None:
    """One moment against the lag for three bins, and below it the residuals of all bins."""
    details = fit.details
    tau = details["lag_windows"].mean(1) * fit.dt
    observed, errors = details["moments"][..., index], details["moment_errors"][..., index]
    model = details["model_moments"][..., index] if "model_moments" in details else np.full(observed.shape, np.nan)
    share = np.cumsum(details["bin_samples"]) / details["bin_samples"].sum()
    residuals = (observed - model) / np.where(errors > 0, errors, np.nan)
    bottom.axhspan(-2, 2, color="0.93", linewidth=0)
    bottom.plot(tau, residuals.T, ".", color="0.6", markersize=2)
    for b, colour in zip(np.unique(share.searchsorted(_SHOWN_BINS)), (BLUE, ORANGE, RED), strict=False):
        top.errorbar(tau, observed[b], errors[b], fmt="o", color=colour, linewidth=0.7)
        top.plot(tau, model[b], color=colour, label=f"y ≈ {details['bin_means'][b]:.3g}")
        bottom.plot(tau, residuals[b], "o", color=colour)
    top.set(title=f"M{index + 1}: data (points) and model (lines)", ylabel=f"M{index + 1}")
    top.tick_params(labelbottom=False)
    top.margins(y=0.3)
    _legend_on_top(top)
    bottom.set(xlabel=_label("lag", wording.time_unit(fit)), ylabel="residual / error")


def _predictions(left: Axes, right: Axes, fit: Fit) -> None:
    """The likelihood's one-step predictions: their ranks should be uniform and independent."""
    counts, correlations = fit.details["rank_counts"], fit.details["rank_correlations"]
    n, bins = counts.sum(), len(counts)
    left.axhspan(*(1 + np.array([-2, 2]) * np.sqrt((bins - 1) / n)), color="0.93", linewidth=0)
    left.stairs(counts * bins / n, np.linspace(0, 1, bins + 1), color=BLUE, baseline=None)
    left.set(title="One-step predictions: uniform?", xlabel="rank of y in its prediction", ylabel="density")
    right.axhspan(-2 / np.sqrt(n), 2 / np.sqrt(n), color="0.93", linewidth=0)
    lags = np.arange(1, correlations.shape[1] + 1)
    for values, colour, label in zip(correlations, (BLUE, ORANGE), ("ranks", "their sizes"), strict=True):
        right.plot(lags, values, "o-", color=colour, linewidth=0.7, label=label)
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    right.set(title="One-step predictions: independent?", xlabel="lag (samples)", ylabel="correlation")
    right.margins(y=0.3)
    _legend_on_top(right)


def plot_fit(fit: Fit, truth: Model | None = None) -> Figure:
    checked = "rank_counts" in fit.details
    heights = [1.5, 2.0, 1.7, 0.8] + [1.3] * checked
    with figure(7.2, sum(heights) + 2.4) as result:
        axes = result.subplots(len(heights), 2, height_ratios=heights)
        _series(axes[0, 0], fit)
        _density(axes[0, 1], fit)
        for index in range(2):
            axes[3, index].sharex(axes[2, index])
            _coefficient(axes[1, index], fit, index + 1, truth)
            _moments(axes[2, index], axes[3, index], fit, index)
        if checked:
            _predictions(axes[4, 0], axes[4, 1], fit)
        sigma = f"σ = {wording.rounded(fit.model.sigma, fit.stderr['sigma'])}"
        flags = f"; flags: {', '.join(fit.verdicts)}" if fit.verdicts else ""
        result.suptitle(literal(f"{wording.title(fit)}\n{sigma}{flags}"), fontsize=9)
    return result
