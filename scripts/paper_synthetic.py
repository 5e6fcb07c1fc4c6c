"""Figs. 1 to 8 of Lind et al. (2010), from the process D1 = 1 − x, D2 = 1 − x + x²."""

from __future__ import annotations

import dataclasses
import functools

import numpy as np
from matplotlib.figure import Figure
from paper_lines import TITLES, Hats, letter, markdown, theory

import fastnoise as fn
from fastnoise.report.style import BLUE, GREEN, GREY, ORANGE, RED, figure
from fastnoise.report.sweep_plot import draw_parameter, legend_lines, symbol

PAPER_RANGE = 1.2  # the strongest noise in the paper
LEVELS = {0.0: "black", 0.25: BLUE, 0.5: GREEN, 1.0: RED}
SIGMAS = np.linspace(0, PAPER_RANGE, 13)
EDGES = np.linspace(-1.5, 4, 34)


@dataclasses.dataclass(frozen=True)
class Example:
    """One hidden path of the study's model, seen through noise of any strength."""

    study: fn.Study

    @property
    def dt(self) -> float:
        return self.study.dt

    def model(self, sigma: float = 1.0) -> fn.Model:
        return dataclasses.replace(self.study.model, sigma=sigma)

    def series(self, sigma: float = 1.0) -> np.ndarray:
        return fn.simulate(self.model(sigma), self.study.n, dt=self.dt, seed=self.study.seed)

    @functools.cached_property
    def hats(self) -> Hats:
        return Hats.of(self.series(), self.dt)

    @functools.cached_property
    def fit(self) -> fn.Fit:
        return fn.fit(self.series(), dt=self.dt, method="lind")

    @functools.cached_property
    def by_level(self) -> dict[float, Hats]:
        """Without noise the far left is all but empty, so each level keeps the bins above its 0.5% quantile."""
        series = {sigma: self.series(sigma) for sigma in LEVELS}
        return {sigma: Hats.of(y, self.dt, EDGES[np.quantile(y, 0.005) < EDGES]) for sigma, y in series.items()}

    @functools.cached_property
    def approximate_noise(self) -> np.ndarray:
        """sqrt(M2(μ, 0)/2) at each of SIGMAS."""
        fits = (fn.fit(self.series(sigma), dt=self.dt, method="lind") for sigma in SIGMAS)
        return np.array([fit.first_estimate.sigma for fit in fits])


def _level(sigma: float) -> dict[str, str]:
    return {"color": LEVELS[sigma], "label": rf"$\sigma$ = {sigma:g}"}


def figure1(example: Example) -> Figure:
    with figure(7.2, 2.8) as drawing:
        panels = density, drift, diffusion = drawing.subplots(1, 3, width_ratios=[4, 3, 3])
        for sigma, hats in example.by_level.items():
            counts, edges = np.histogram(example.series(sigma), 100, (-3, 7))
            density.plot((edges[1:] + edges[:-1]) / 2, counts / example.study.n / np.diff(edges), **_level(sigma))
            hats.draw(drift, "m1", color=LEVELS[sigma], ms=2)
            hats.draw(diffusion, "m2", 0.5, color=LEVELS[sigma], ms=2)
        drift.plot(EDGES, example.model().D1(EDGES), color=GREY, label="truth")
        diffusion.plot(EDGES, example.model().D2(EDGES), color=GREY)
        inset = density.inset_axes((0.66, 0.55, 0.34, 0.42))
        means, spreads = np.transpose([(y.mean(), y.std()) for y in map(example.series, SIGMAS)])
        for values, name, style in (means, r"$\mu$", "--"), (spreads, r"$\theta$", "-"):
            inset.plot(SIGMAS, values, style, color="black", linewidth=0.9)
            inset.annotate(name, (0.05, values[0]), (0, 3), textcoords="offset points", fontsize=8)
        inset.tick_params(labelsize=7)
        inset.set_xlabel(r"$\sigma$", fontsize=8, labelpad=0)
        for axes, name in zip(panels, ("$P(y)$", r"$\hat D_1(y)$", r"$\hat D_2(y)$"), strict=True):
            axes.set(xlabel="$y$", ylabel=name)
        letter(panels)
        drawing.legend(loc="outside lower center", ncols=5)
    return drawing


def figure2(sweep: fn.Sweep) -> Figure:
    rows = sweep.to_dataframe().query(f"method == 'lind' and sigma_true <= {PAPER_RANGE}")
    with figure(7.2, 2.2) as drawing:
        panels = drawing.subplots(1, 5)
        for axes, name in zip(panels, sweep.study.parameters[1:], strict=True):
            bands = rows.groupby("sigma_true")[f"{name}_first"].quantile([0.05, 0.5, 0.95]).unstack()
            axes.fill_between(bands.index, bands[0.05], bands[0.95], color=GREY, alpha=0.2, linewidth=0)
            axes.plot(bands.index, bands[0.5], "o-", color=GREY, label="first estimate: median and middle 90%")
            axes.axhline(sweep.study.model.params[name], color="black", linewidth=0.7, label="truth")
            axes.set(xlabel=r"$\sigma$", title=rf"$\hat d_{{{name[1:]}}}$")
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return drawing


def figure3(example: Example) -> Figure:
    with figure(7.2, 2.9) as drawing:
        panels = drawing.subplots(1, 2)
        for order, axes in enumerate(panels, 1):
            for sigma, hats in example.by_level.items():
                hats.draw(axes, f"gamma{order}", **_level(sigma))
            axes.set(xlabel="$y$", ylabel=rf"$\hat M_{order}(y, 0)$")
        letter(panels)
        panels[0].legend()
    return drawing


def figure4(example: Example) -> Figure:
    with figure(7.2, 2.8) as drawing:
        panels = first, second, noise = drawing.subplots(1, 3)
        for sigma in LEVELS:
            moments = fn.conditional_moments(example.series(sigma), dt=example.dt, bins=[-0.1, 0.1], lags=10)
            for axes, values, errors in (first, moments.M1, moments.M1_error), (second, moments.M2, moments.M2_error):
                axes.errorbar(moments.lags, values[0], errors[0], fmt="o", elinewidth=0.5, **_level(sigma))
                line = np.polyfit(moments.lags[:4], values[0, :4], 1)
                axes.plot([0, 10], np.polyval(line, [0, 10]), color=LEVELS[sigma], linewidth=0.7)
        for order, axes in enumerate(panels[:2], 1):
            axes.set(xlabel=r"$\tau$ (samples)", ylabel=rf"$\hat M_{order}(0, \tau)$")
        noise.plot(SIGMAS, SIGMAS, color="black", linewidth=0.7)
        noise.plot(SIGMAS, example.approximate_noise, "o", color=GREY)
        noise.set(xlabel=r"$\sigma$", ylabel=r"$\sigma_\mathrm{app}$", ylim=(-0.05, 1.6))
        inset, error = noise.inset_axes((0.2, 0.68, 0.42, 0.32)), abs(SIGMAS - example.approximate_noise)[1:]
        inset.plot(SIGMAS[1:], error, color="black", linewidth=0.9, label=r"$\zeta_a$")
        inset.plot(SIGMAS[1:], error / SIGMAS[1:], "--", color="black", linewidth=0.9, label=r"$\zeta_r$")
        inset.tick_params(labelsize=7)
        inset.legend(fontsize=7, handlelength=1.3, loc="upper left", bbox_to_anchor=(0.95, 1.05))
        letter(panels)
        drawing.legend(*first.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return drawing


def _functions(example: Example, solid: fn.Model, label: str, colour: str) -> Figure:
    hats, curves = (
        example.hats,
        [(example.fit.first_estimate, "first estimate", GREY, "--"), (solid, label, colour, "-")],
    )
    with figure(7.2, 4.8) as drawing:
        panels = drawing.subplots(2, 2).ravel()
        for axes, (name, title) in zip(panels, TITLES.items(), strict=True):
            hats.draw(axes, name, label=r"data, $\sigma$ = 1")
            for model, text, shade, style in curves:
                cost = f"{text}, $F$ = {hats.cost(model):,.1f}"
                axes.plot(hats.y, theory(model, name, hats.y), style, color=shade, label=cost)
            axes.set(xlabel="$y$", ylabel=title)
        letter(panels)
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return drawing


def figure5(example: Example) -> Figure:
    return _functions(example, example.model(), "truth", BLUE)


def figure6(example: Example) -> Figure:
    truth, clean = example.model().params, fn.fit(example.series(0), dt=example.dt, method="lind").first_estimate.params

    def cost(name: str, value: float) -> float:
        sigma, *coefficients = (truth | {name: value}).values()
        return example.hats.cost(fn.Model(coefficients[:2], coefficients[2:], sigma))

    with figure(7.2, 4.4) as drawing:
        panels = drawing.subplots(2, 3).ravel()
        for axes, name in zip(panels, [*list(truth)[1:], "sigma"], strict=True):
            values = truth[name] + np.linspace(-0.4, 0.4, 81)
            axes.semilogy(values, [cost(name, value) for value in values], color=BLUE)
            axes.axvline(truth[name], color="black", linestyle="--", linewidth=0.7, label="truth")
            if name != "sigma":
                axes.plot(clean[name], cost(name, clean[name]), "o", color=RED, ms=5, label=r"estimate at $\sigma$ = 0")
            axes.set(xlabel=symbol(name), ylabel="$F$")
        letter(panels)
        drawing.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return drawing


def figure7(example: Example) -> Figure:
    return _functions(example, example.fit.model, "after optimisation", ORANGE)


def figure8(sweep: fn.Sweep, *others: fn.Sweep) -> Figure:
    """Further sweeps, of other methods, are drawn over the first."""
    drawing = sweep.plot("sigma")
    with figure(1, 1):  # for its settings
        for axes, name in zip(drawing.axes, sweep.study.parameters, strict=True):
            axes.axvline(PAPER_RANGE, color="black", linestyle=":", linewidth=0.7)
            for other in others:
                draw_parameter(axes, other, name, "sigma", first=False)
        extra = [line for other in others for line in legend_lines(other, first=False)[1:]]
        drawing.legends.pop()
        drawing.legend(handles=legend_lines(sweep, first=True) + extra, loc="outside lower center", ncols=5)
        counts = "".join(f" ({other.study.replicates} for {other.study.methods[0]})" for other in others)
        drawing.suptitle(f"{drawing.get_suptitle()}{counts}; the paper ends at the dotted line", fontsize=9)
    return drawing


def numbers(example: Example, *sweeps: fn.Sweep) -> str:
    """What the figures show, as Markdown tables."""
    models = {"first estimate": example.fit.first_estimate, "optimised": example.fit.model, "truth": example.model()}
    costs = markdown(["Fig. 7", *models], [["F", *(f"{example.hats.cost(model):.1f}" for model in models.values())]])
    approximate = [["σ_app", *(f"{value:.3f}" for value in example.approximate_noise[1:])]]
    rows, names = [], sweeps[0].study.parameters
    for sweep in sweeps:
        summary = sweep.summary()
        for (method, sigma), group in summary[summary.sigma.isin([0, 0.6, 1.2, 3])].groupby(["method", "sigma"]):
            if method == "lind":
                rows.append([f"{sigma:g}", "first estimate", *(f"{value:.3f}" for value in group["first"])])
            rows.append([f"{sigma:g}", method, *(f"{one.mean:.3f} ± {one.std:.3f}" for one in group.itertuples())])
    rows.sort(key=lambda row: float(row[0]))
    noise = markdown(["Fig. 4c, σ", *(f"{sigma:g}" for sigma in SIGMAS[1:])], approximate)
    return "\n\n".join([noise, costs, markdown(["Fig. 8, true σ", "method", *names], rows)])
