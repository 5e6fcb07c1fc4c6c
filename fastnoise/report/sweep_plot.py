"""The figure of a sweep."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from fastnoise._types import Floats
from fastnoise.model.model import is_system
from fastnoise.report.style import METHOD_COLOURS, PURPLE, figure, literal
from fastnoise.report.sweep_text import shown_parameters
from fastnoise.sweeps.result import Sweep
from fastnoise.sweeps.study import Study

_LEVELS = (0.05, 0.5, 0.95)
_STYLES: Any = (("-", "o"), ("--", "s"), ("-.", "^"), (":", "D"))  # for the values of the grid's other names


def symbol(name: str) -> str:
    if "[" in name:  # a system's
        return name
    return {"sigma": r"$\sigma$", "n": "$n$", "dt": r"$\Delta t$"}.get(name) or f"$d_{{{name[1:]}}}$"


def _curves(study: Study, x: str | None, at: Mapping[str, float]) -> list[tuple[str, NDArray[np.intp]]]:
    """For each combination of the grid's other values, its label and its points in the order of x."""
    for name in [*at, *([x] if x else [])]:
        if name not in study.axes:
            raise ValueError(f"the grid has no {name!r}; choose from {', '.join(study.axes) or 'a study with a grid'}")
    chosen = np.ones(len(study.points), bool)
    for name, value in at.items():
        if value not in study.axes[name]:
            raise ValueError(f"the grid has no {name} = {value!r}; choose from {list(study.axes[name])[:20]}")
        chosen &= study.points[name] == value
    if x is None:
        return [("", np.flatnonzero(chosen))]
    others = [name for name, values in study.axes.items() if name != x and len(values) > 1]
    curves: dict[str, list[int]] = {}
    for point in np.flatnonzero(chosen).tolist():
        label = ", ".join(f"{symbol(name)} = {study.points[name][point]:,.10g}" for name in others)
        curves.setdefault(label, []).append(point)
    return [(label, np.array(sorted(points, key=study.points[x].__getitem__))) for label, points in curves.items()]


def _quantiles(values: Floats, used: NDArray[np.bool_]) -> Floats:
    """[level, point], from [point, replicate]."""
    found = [np.quantile(row[ok], _LEVELS) if ok.any() else [np.nan] * 3 for row, ok in zip(values, used, strict=True)]
    return np.array(found).T


def _estimators(sweep: Sweep, first: bool) -> list[tuple[str, str, int, str]]:
    """Each one's label, colour, place among the methods, and the suffix of its field."""
    methods = list(sweep.study.methods)
    drawn = [(literal(name), METHOD_COLOURS.get(name, PURPLE), k, "") for k, name in enumerate(methods)]
    source = methods.index("lind") if "lind" in methods else 0  # the paper's bins and lags, where they were used
    return [("first estimate", METHOD_COLOURS["first"], source, "_first")] * first + drawn


def draw_parameter(axes: Axes, sweep: Sweep, name: str, x: str | None, first: bool, curves: Any = None) -> None:
    """One panel. Without an x, the estimators stand side by side."""
    table, used, truth = sweep._tables.rows, sweep._used(name), sweep.study.points
    estimators = _estimators(sweep, first)
    for (_, points), (line, marker) in zip(curves or _curves(sweep.study, x, {}), _STYLES, strict=False):
        alone = x is None or len(points) == 1
        for place, (_, colour, k, suffix) in enumerate(estimators):
            low, middle, high = _quantiles(table[name + suffix][points, :, k], used[points, :, k])
            where = np.array([place]) if x is None else truth[x][points]
            axes.plot(where, middle, color=colour, linestyle=line, marker=marker if len(points) <= 40 else "", ms=2.5)
            if alone:
                axes.vlines(where, low, high, color=colour)
            else:
                axes.fill_between(where, low, high, color=colour, alpha=0.2, linewidth=0)
        if x is None or alone:
            axes.axhline(truth[name][points[0]], color="black", linewidth=0.7)
        else:
            axes.plot(truth[x][points], truth[name][points], color="black", linewidth=0.7, zorder=3)
    if x is None:
        axes.set(xticks=[], xlim=(-0.7, len(estimators) - 0.3))
    else:
        values = sweep.study.axes[x]
        spread_out = min(values) > 0 and max(values) >= (10 if x in ("n", "dt") else 100) * min(values)
        axes.set(xlabel=f"{'true ' * (x not in ('n', 'dt'))}{symbol(x)}", xscale="log" if spread_out else "linear")
    axes.set_ylabel(symbol(name))


def legend_lines(sweep: Sweep, first: bool) -> list[Line2D]:
    lines = [Line2D([], [], color=colour, marker="o", label=label) for label, colour, *_ in _estimators(sweep, first)]
    return [Line2D([], [], color="black", linewidth=0.7, label="truth"), *lines]


def plot_sweep(sweep: Sweep, x: str | None, first: bool, at: Mapping[str, float]) -> Figure:
    study = sweep.study
    if not len(sweep):
        raise ValueError("this sweep has no fits yet, so there is nothing to draw; let it run first")
    varied = [name for name, values in study.axes.items() if len(values) > 1 and name not in at]
    x = x or max(varied, key=lambda name: len(study.axes[name]), default=None)
    curves, names = _curves(study, x, at), shown_parameters(study)
    first &= not is_system(study.model)  # which has no first estimate
    columns = min(len(names), 3)
    lines = math.ceil(len(names) / columns)
    with figure(7.2, 2.1 * lines + 0.7) as drawing:
        for k, name in enumerate(names):
            axes = drawing.add_subplot(lines, columns, k + 1)
            draw_parameter(axes, sweep, name, x, first, curves)
            axes.set_title(f"({chr(ord('a') + k)})" if len(names) <= 26 else "")
        handles = legend_lines(sweep, first) + [
            Line2D([], [], color="0.3", linestyle=line, marker=marker, label=label)
            for (label, _), (line, marker) in zip(curves, _STYLES, strict=False)
            if label
        ]
        drawing.legend(handles=handles, loc="outside lower center", ncols=min(len(handles), 5))
        title = f"Median and middle 90% of {'up to ' * (not sweep.finished)}{study.replicates:,} replicates"
        if len(curves) > len(_STYLES):
            title += f"; the first {len(_STYLES)} of the grid's {len(curves):,} curves"
        drawing.suptitle(title, fontsize=9)
    return drawing
