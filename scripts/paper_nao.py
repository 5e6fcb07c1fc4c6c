"""Fig. 9 and Table I of Lind et al. (2010), from NOAA's daily index of the North Atlantic Oscillation."""

from __future__ import annotations

import dataclasses

import numpy as np
from matplotlib.figure import Figure
from paper_lines import TITLES, Hats, letter, markdown, theory

import fastnoise as fn
from fastnoise.report.style import BLUE, RED, figure

SPAN = {"start": "1958-01-01", "end": "2003-12-31"}  # it has the paper's 16,801 days
PUBLISHED = fn.Model([-0.0026, -0.04], [0.039, 0.0015, 0.016], 0.455)  # Table I's first column, in days
SIMULATIONS = 10


def read_index(path: str) -> np.ndarray:
    series = fn.read_series(path, **SPAN)
    if (series.dt, series.time_unit) != (1, "day"):
        raise ValueError(f"{path} has a step of {series.dt} {series.time_unit or ''}; give NOAA's daily NAO index")
    return series.values


def figure9(index: np.ndarray) -> Figure:
    synthetic = fn.simulate(PUBLISHED, len(index), dt=1, seed=0)
    both = [(index, "NAO index", BLUE, BLUE, "-"), (synthetic, "simulated with Table I's values", RED, "white", "--")]
    with figure(7.2, 4.8) as drawing:
        panels = drawing.subplots(2, 3).T.ravel()
        for y, label, colour, face, style in both:
            hats, model = Hats.of(y, 1, np.linspace(-2, 2, 25)), fn.fit(y, dt=1, method="lind").model
            marks = {"color": colour, "markerfacecolor": face, "markeredgewidth": 0.7}
            hats.draw(panels[0], "m1", label=label, **marks)
            hats.draw(panels[1], "m2", 0.5, **marks)
            panels[0].plot(hats.y, model.D1(hats.y), style, color=colour, label="its fit")
            panels[1].plot(hats.y, model.D2(hats.y), style, color=colour)
            for axes, name in zip(panels[2:], TITLES, strict=True):
                hats.draw(axes, name, **marks)
                axes.plot(hats.y, theory(model, name, hats.y), style, color=colour)
        for axes, title in zip(panels, ["$D_1$", "$D_2$", *TITLES.values()], strict=True):
            axes.set(xlabel="$N$", ylabel=title)
        letter(panels)
        handles, labels = panels[0].get_legend_handles_labels()
        order = [2, 0, 3, 1]  # each series, then its fit
        drawing.legend([handles[k] for k in order], [labels[k] for k in order], loc="outside lower center", ncols=4)
    return drawing


def _spread(paths: np.ndarray, method: str) -> list[str]:
    """As in the paper: the mean, and the largest deviation from it.

    The test for white noise errs in 2 fits of 100, so the mean is over those that agree with the majority on it.
    """
    fits = [fn.fit(y, dt=1, method=method) for y in paths]
    white = np.array(["noise_only" in fit.flags for fit in fits])
    values = 1000 * np.array([list(fit.params.values()) for fit in fits])[white == (white.mean() > 0.5)]
    deviations = abs(values - values.mean(0)).max(0)
    cells = [f"{mean:.1f} ± {most:.1f}" for mean, most in zip(values.mean(0), deviations, strict=True)]
    flags = [flag for fit in fits for flag in fit.verdicts]
    return [*cells, ", ".join(f"{flag} ({flags.count(flag)})" for flag in dict.fromkeys(flags)) or "none"]


def table1(index: np.ndarray, method: str) -> str:
    """Times 1000. The simulations take the paper's parameters, so that the columns can be set beside its own."""
    n, fit = len(index), fn.fit(index, dt=1, method=method)
    own = [f"{1000 * fit.params[name]:.1f} ± {1000 * error:.1f}" for name, error in fit.stderr.items()]
    simulated = [
        fn.simulate(PUBLISHED, n, dt=1, seed=0, paths=SIMULATIONS),
        fn.simulate(dataclasses.replace(PUBLISHED, sigma=0), n, dt=1, seed=0, paths=SIMULATIONS),
        np.random.default_rng(0).normal(0, PUBLISHED.sigma, (SIMULATIONS, n)),
    ]
    columns = [
        [*fit.params, "flags"],
        [*own, ", ".join(fit.verdicts) or "none"],
        *(_spread(y, method) for y in simulated),
    ]
    headings = [f"Table I, {method}, × 10⁻³", f"NAO index ({fit.n:,} days)", "with noise", "no noise", "only noise"]
    return markdown(headings, [list(row) for row in zip(*columns, strict=True)])


def increments(index: np.ndarray) -> str:
    """White noise of strength σ adds 2σ² to the mean squared increment at every lag."""
    squares = [np.nanmean((index[lag:] - index[:-lag]) ** 2) for lag in range(1, 5)]
    rows = [["mean squared increment", *(f"{square:.4f}" for square in squares)]]
    return markdown(["NAO index, lag in days", "1", "2", "3", "4"], rows)
