"""The figure of a fit."""

from __future__ import annotations

import contextlib
import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from fastnoise._types import Floats
from fastnoise.data.baseline import Baseline
from fastnoise.model import Model
from fastnoise.model.landscape import interval_of, rise
from fastnoise.model.spectrum import spectrum
from fastnoise.model.stationary import NotStationaryError
from fastnoise.quantiles import student
from fastnoise.report import wording
from fastnoise.report.style import BLUE, GREEN, GREY, ORANGE, RED, figure, literal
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
    time, baseline = np.arange(len(trace)) * step * fit.dt, fit.details.get("trace_baseline", 0.0)
    if "trace_times" in fit.details:  # a line would fill the pauses
        order = np.argsort(fit.details["trace_times"], kind="stable")
        time, trace, baseline = (
            np.broadcast_to(row, len(order))[order] for row in (fit.details["trace_times"], trace, baseline)
        )
    style: dict[str, Any] = {"linestyle": "", "marker": ".", "markersize": 1} if "trace_times" in fit.details else {}
    axes.plot(time, trace + baseline, color=GREY, linewidth=0.4, **style)
    if fit._baseline:
        axes.plot(time, np.nanmean(trace) + baseline, color=ORANGE, linewidth=0.7, alpha=0.6)
    thinned = f", one sample in {step:,.0f}" if step > 1 else ""
    axes.set(
        title=f"Series{' and baseline' * bool(fit._baseline)}{thinned}",
        xlabel=_label("time", wording.time_unit(fit)),
        ylabel=_name(fit),
    )
    axes.margins(x=0)
    axes.locator_params(axis="x", nbins=5)  # times have long labels


def _observed_density(model: Model, y: Floats) -> Floats:
    """The density of x plus the noise, from the chance that x is in each of many fine cells."""
    step, sigma = y[1] - y[0], math.hypot(model.sigma, model.sigma_corr)
    reach = min(int(6 * sigma / step), 20 * len(y))
    x = y[0] + step * np.arange(-reach, len(y) + reach)
    table = model._table
    edges = np.append(x, x[-1] + step) - step / 2 - table.origin
    kernel = np.exp(-0.5 * (np.arange(-reach, reach + 1) * step / max(sigma, 1e-3 * step)) ** 2)
    return np.convolve(np.diff(table.distribution(edges)), kernel / kernel.sum(), "valid") / step


def _density(axes: Axes, fit: Fit) -> None:
    edges = fit.details["edges"]
    heights = fit.details["bin_samples"] / (fit.n * np.diff(edges))
    axes.stairs(heights, edges, fill=True, color="0.85", label="data")
    y = np.linspace(edges[0], edges[-1], 500)
    try:
        if not fit.model._instrument.blurs:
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
    x, parameters = np.linspace(low, high, 200), fit._parameters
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
    tau = details.get("lags", details["lag_windows"].mean(1)) * fit.dt
    model = (
        details["model_moments"][..., index]
        if "model_moments" in details
        else np.full(details["pair_counts"].shape, np.nan)
    )
    used = (np.isfinite(model).any(0) | np.isnan(model).all()) & details["pair_counts"].any(0)
    observed, errors = details["moments"][:, used, index], details["moment_errors"][:, used, index]
    tau, model = tau[used], model[:, used]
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
    if len(tau) and tau[-1] > 50 * tau[0] > 0:
        top.set_xscale("log")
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


def _spectrum(axes: Axes, fit: Fit) -> None:
    """One-sided, so that its integral is the variance."""
    (frequency, power), unit = fit.details["spectrum"].T, 2 * fit.dt
    axes.loglog(frequency[power > 0] / fit.dt, unit * power[power > 0], "o", color=GREY, label="data")
    if len(frequency) and "noise_only" not in fit.flags:
        fine, limits = np.geomspace(frequency[0], 0.5, 300), axes.get_ylim()
        with contextlib.suppress(NotStationaryError):
            process, noise = spectrum(fit.model, fit.dt, fit.n, fine)
            axes.plot(fine / fit.dt, unit * (process + noise), color=BLUE, label="model")
            if noise.any():
                axes.plot(fine / fit.dt, unit * noise, color=ORANGE, linestyle="--", label="its noise")
        axes.set_ylim(limits[0] / 3, limits[1] * 3)
    title = "Spectrum" + ", less the baseline" * bool(fit._baseline)
    axes.set(title=title, xlabel=_label("frequency", f"1/{wording.time_unit(fit)}"), ylabel="power density")
    axes.legend()


def _cycles(axes: Axes, fit: Fit, baseline: Baseline) -> None:
    phase = np.linspace(0, 1, 400)
    for k, (period, colour) in enumerate(zip(baseline.periods, itertools.cycle((BLUE, ORANGE, GREEN, RED)))):
        axes.plot(phase, baseline.cycle_at(k, phase * period), color=colour, label=f"period {period * fit.dt:.6g}")
    axes.set(title="Cycles of the baseline", xlabel="share of a period, from the first sample", ylabel=_name(fit))
    axes.margins(x=0, y=0.3)
    _legend_on_top(axes)


def _scales(left: Axes, right: Axes, fit: Fit) -> None:
    """The spectrum, which uneven times do not have, and the cycles; either alone takes the whole width."""
    cycles = fit._baseline if fit._baseline and fit._baseline.periods else None
    if "spectrum" in fit.details:
        _spectrum(left, fit)
    if cycles:
        _cycles(right if "spectrum" in fit.details else left, fit, cycles)
    if not (cycles and "spectrum" in fit.details):
        _across(left, right)


def _potential(axes: Axes, fit: Fit, states: list[dict[str, Any]]) -> None:
    """Measured from its lowest point here, so that a model with no stationary density has one too."""
    places, edges = np.array([state["x"]["value"] for state in states]), fit.details["edges"]
    margin = (places[-1] - places[0]) / (len(places) - 1) * 0.7
    x = np.linspace(max(places[0] - margin, edges[0]), min(places[-1] + margin, edges[-1]), 81)

    def heights(model: Model) -> Floats:
        interval, values = interval_of(model, x=places[:1].copy()), np.full(len(x), np.nan)
        inside = (x > interval.low) & (x < interval.high)
        values[inside] = rise(model, places[0], x[inside])
        return values - np.nanmin(values)

    found = fit.derive(heights)
    axes.fill_between(x, found.low, found.high, color=BLUE, alpha=0.25, linewidth=0)
    axes.plot(x, found.value, color=BLUE, label="fit, with 95% band")
    levels = np.interp(places, x, found.value)
    axes.plot(places[::2], levels[::2], "o", color=ORANGE, markersize=5, label="stable")
    axes.plot(places[1::2], levels[1::2], "o", color=ORANGE, markersize=5, markerfacecolor="white", label="unstable")
    top = 1.6 * max(levels.max(), np.nanmax(np.interp(places, x, found.high), initial=0.5))
    axes.set(title="Potential", xlabel="x", ylabel="−ln p (kT)", ylim=(-0.05 * top, top))
    axes.legend(ncols=3, loc="upper center")


def _across(left: Axes, right: Axes) -> Axes:
    """The left one, over the whole width."""
    if (place := left.get_subplotspec()) is not None:
        left.set_subplotspec(place.get_gridspec()[place.rowspan.start, :])
        right.remove()
    return left


def plot_fit(fit: Fit, truth: Model | None = None) -> Figure:
    checked, scales = (
        "rank_counts" in fit.details,
        "spectrum" in fit.details or bool(fit._baseline and fit._baseline.periods),
    )
    states = fit._wells["states"] if fit._wells else []
    heights = [1.5, 2.0, 1.7, 0.8] + [1.3] * checked + [1.7] * bool(states) + [1.7] * scales
    with figure(7.2, sum(heights) + 2.4 + 0.6 * (scales + bool(states))) as result:
        axes = result.subplots(len(heights), 2, height_ratios=heights)
        _series(axes[0, 0], fit)
        _density(axes[0, 1], fit)
        for index in range(2):
            axes[3, index].sharex(axes[2, index])
            _coefficient(axes[1, index], fit, index + 1, truth)
            _moments(axes[2, index], axes[3, index], fit, index)
        if checked:
            _predictions(axes[4, 0], axes[4, 1], fit)
        if states:
            _potential(_across(*axes[4 + checked]), fit, states)
        if scales:
            _scales(axes[-1, 0], axes[-1, 1], fit)
        sigma = f"σ = {wording.rounded(fit.model.sigma, fit.stderr['sigma'])}"
        flags = f"; flags: {', '.join(fit.verdicts)}" if fit.verdicts else ""
        result.suptitle(literal(f"{wording.title(fit)}\n{sigma}{flags}"), fontsize=9)
    return result
