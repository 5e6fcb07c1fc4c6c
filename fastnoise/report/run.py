"""A stored run as text, as a table and as a figure. An unfinished run shows what it has."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from fastnoise.io.durable import size_in_words
from fastnoise.io.formats import open_hdf5
from fastnoise.io.runs import Run
from fastnoise.model.model import Model, is_system
from fastnoise.report import wording

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from fastnoise.model.system import System

_TRACE = 5000
_STRETCHES, _STRETCH = 256, 4096  # what the density is taken from
_PIECE = 2**18


def _equations(model: Model | System) -> list[str]:
    if is_system(model):
        from fastnoise.report import system

        return system.wrapped(system.equations(model))
    drift, diffusion = (wording.polynomial(c, [0.0] * len(c)) for c in (model.drift, model.diffusion))
    observed, instrument = wording.observation(model, terms := model._parameters.terms)
    values = "".join(f",  {name} = {model.params[name]:g}" for name in terms)
    head = f"dx = D1(x) dt + sqrt(2·D2(x)) dW,  {observed},  σ = {model.sigma:g}{values}"
    return [head, f"D1(x) = {drift}", f"D2(x) = {diffusion}", *instrument]


def describe_run(run: Run) -> str:
    lines = [
        f"Run of {run.n:,} samples ({size_in_words(8 * math.prod(run._shape))}), dt = {run.dt:g}, seed = {run.seed}",
        "",
        *(f"  {line}" for line in _equations(run.model)),
    ]
    if not run.finished:
        lines += [
            "",
            f"unfinished: {run.done:,} samples are written. Unless it is still running, run the same",
            "  `fastnoise simulate` command again to finish it.",
        ]
    return "\n".join(lines)


def run_as_frames(run: Run) -> Iterator[pd.DataFrame]:
    """Columns `t` and `y`, or a system's variables, a piece at a time."""
    import pandas as pd

    with open_hdf5(run.path) as file:
        for start in range(0, max(run.done, 1), _PIECE):
            stop = min(start + _PIECE, run.done)
            times = np.round(np.arange(start, stop) * run.dt, 12 - int(np.log10(run.dt * run.n)))
            yield pd.DataFrame(np.column_stack([times, file["y"][start:stop]]), columns=["t", *(run._variables or "y")])


def plot_run(run: Run) -> Figure:
    from fastnoise.report.style import GREY, ORANGE, figure

    if not run.done:
        raise ValueError(f"{run.path} has no samples yet, so there is nothing to draw; let it run first")
    with open_hdf5(run.path) as file:
        y, starts = file["y"], range(0, run.done, max(run.done // _STRETCHES, _STRETCH))
        trace = y[: min(_TRACE, run.done)]
        sample = np.concatenate([y[start : min(start + _STRETCH, run.done)] for start in starts])
    if is_system(run.model):
        from fastnoise.report.system_plot import plot_system

        title = f"Run of {run.done:,} samples, and its system"
        return plot_system(run.model, trace[:1000], np.empty(0), sample, (), run.model.variables, title)
    counts, edges = np.histogram(sample, 60, tuple(np.quantile(sample, [0.002, 0.99])))
    x = np.linspace(edges[0], edges[-1], 500)
    with figure(7.2, 2.6) as drawing:
        left, right = drawing.subplots(1, 2, width_ratios=[3, 2])
        left.plot(np.arange(len(trace)) * run.dt, trace, color=GREY, linewidth=0.4)
        left.set(title=f"The first {len(trace):,} of {run.done:,} samples", xlabel="time", ylabel="y", xmargin=0)
        right.stairs(counts / (len(sample) * np.diff(edges)), edges, fill=True, color="0.85", label="observed y")
        right.plot(x, np.exp(run.model._well.log(x)), color=ORANGE, linestyle="--", label="model, hidden x")
        right.set(title="Density", xlabel="y")
        right.set_ylim(0, 1.3 * right.get_ylim()[1])  # room for the legend
        right.legend(loc="upper right")
    return drawing
