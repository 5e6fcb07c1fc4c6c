"""The figure of a system: its series, and in each plane the drift and the diffusion over the data's density."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure
from scipy.signal import convolve2d

from fastnoise._types import Floats
from fastnoise.model.system import System
from fastnoise.report.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, figure, literal
from fastnoise.report.system import labels

if TYPE_CHECKING:
    from fastnoise.fitting.systems.result import SystemFit

_CELLS, _ELLIPSES = 63, 7  # along each side of a plane
_MOST_PLANES = 6
_COVERED = 0.99  # of the samples lie where the fields are drawn
_COLOURS = BLUE, ORANGE, GREEN, RED, PURPLE, GREY
_SHADES = LinearSegmentedColormap.from_list("density", ["white", "0.62"])


def _span(values: Floats) -> Floats:
    low, high = np.quantile(values, [0.002, 0.998])
    margin = 0.06 * (high - low) or 0.5
    return np.linspace(low - margin, high + margin, _CELLS + 1)


class _Plane:
    """Two variables on a grid [y, x], with the others at their mean in the data nearby."""

    def __init__(self, cloud: Floats, pair: tuple[int, int]) -> None:
        self.pair, self.edges = list(pair), [_span(cloud[:, k]) for k in pair]
        self.x, self.y = ((edges[1:] + edges[:-1]) / 2 for edges in self.edges)
        # Scott's rule, halved. The kernel has the cloud's own shape, so that a thin one stays thin.
        cells = [edges.searchsorted(cloud[:, k]) for k, edges in zip(pair, self.edges, strict=True)]
        spread = np.cov(cells) * len(cloud) ** (-1 / 3) / 4 + 0.3 * np.eye(2)
        offsets = np.stack(np.meshgrid(*[np.arange(-12, 13)] * 2), -1)
        kernel = np.exp(-(offsets @ np.linalg.inv(spread) * offsets).sum(-1) / 2)

        def smoothed(weights: Floats | None) -> Floats:
            counts = np.histogram2d(cloud[:, pair[0]], cloud[:, pair[1]], self.edges, weights=weights)[0]
            return convolve2d(counts.T, kernel, "same")

        self.density = smoothed(None)
        ranked = np.sort(self.density, axis=None)
        self.covered = self.density > ranked[ranked.cumsum().searchsorted((1 - _COVERED) * ranked.sum())]
        self.points = np.stack([smoothed(column) for column in cloud.T], -1) / self.density.clip(1e-100)[..., None]
        self.points[..., self.pair] = np.stack(np.meshgrid(self.x, self.y), -1)

    def shade(self, axes: Axes, names: Sequence[str]) -> None:
        axes.pcolormesh(*self.edges, self.density, cmap=_SHADES, norm=PowerNorm(0.6), rasterized=True, zorder=0)
        axes.set(xlabel=names[self.pair[0]], ylabel=names[self.pair[1]], box_aspect=1)
        axes.set(xlim=self.edges[0][[0, -1]], ylim=self.edges[1][[0, -1]])

    def streamlines(self, axes: Axes, system: System) -> None:
        drift, sizes = system.D1(self.points)[..., self.pair], [np.ptp(edges) for edges in self.edges]
        speed = np.linalg.norm(drift / sizes, axis=-1)
        if fastest := speed[self.covered].max(initial=0.0):
            across, up = (np.ma.array(drift[..., k], mask=~self.covered) for k in (0, 1))
            widths = 0.3 + 1.3 * np.minimum(speed / fastest, 1)
            density = min(0.8 / np.sqrt(self.covered.mean()), 2.0)  # so that a thin cloud gets lines too
            axes.streamplot(self.x, self.y, across, up, color=BLUE, linewidth=widths, density=density, arrowsize=0.7)

    def ellipses(self, axes: Axes, system: System) -> float:
        """One deviation of the kicks over the time that is returned, which is chosen so that none touch."""
        every = _CELLS // _ELLIPSES
        picked = (slice(every // 2, None, every),) * 2
        points, sizes = self.points[picked][self.covered[picked]], np.array([np.ptp(edges) for edges in self.edges])
        d2 = system.D2(points)[:, self.pair][:, :, self.pair] / np.outer(sizes, sizes)
        variances, directions = np.linalg.eigh(2 * d2)
        if not variances.max(initial=0.0) > 0:
            return 0.0
        time = float(f"{(0.45 / _ELLIPSES) ** 2 / variances.max():.1e}")
        angles = np.linspace(0, 2 * np.pi, 49)
        for centre, spread, turn in zip(points[:, self.pair], variances, directions, strict=True):
            ring = turn * np.sqrt(time * spread.clip(0)) @ np.array([np.cos(angles), np.sin(angles)])
            axes.plot(*(centre[:, None] + ring * sizes[:, None]), color=RED, linewidth=1.0)
            if spread[0] < -1e-9 * abs(spread[1]):
                axes.legend(axes.plot(*centre, "x", color="black"), ["D2 is not positive"], fontsize=7, loc="best")
        return time


def _draw_trace(axes: Axes, trace: Floats, breaks: Floats, cloud: Floats, names: Sequence[str]) -> None:
    """Each variable on a line of its own, in its own deviations."""
    scaled = np.insert((trace - cloud.mean(0)) / cloud.std(0).clip(1e-100), breaks.astype(int), np.nan, axis=0)
    place = np.insert(np.arange(len(trace), dtype=float), breaks.astype(int), np.nan)
    for k, column in enumerate(scaled.T):
        axes.plot(place, column.clip(-5, 5) - 5 * k, color=_COLOURS[k % len(_COLOURS)], linewidth=0.5)
    axes.set_yticks(-5 * np.arange(len(names)), names)
    axes.set(title=f"The first {len(trace):,} samples, each variable on its own scale", xlabel="sample", xmargin=0)


def _draw_line(left: Axes, right: Axes, system: System, cloud: Floats, k: int, label: str) -> None:
    """For a single variable, with any others at their mean."""
    points = np.tile(cloud.mean(0), (_CELLS + 1, 1))
    points[:, k] = x = _span(cloud[:, k])
    for axes, values, title, colour in (
        (left, system.D1(points)[:, k], "Drift", BLUE),
        (right, system.D2(points)[:, k, k], "Diffusion", RED),
    ):
        counts = np.histogram(cloud[:, k], x)[0]
        axes.stairs(0.4 * counts / counts.max(), x, fill=True, color="0.88", transform=axes.get_xaxis_transform())
        axes.plot(x, values, color=colour)
        axes.set(title=title, xlabel=label)


def plot_system(
    system: System,
    trace: Floats,
    breaks: Floats,
    cloud: Floats,
    chosen: Sequence[str],
    names: Sequence[str],
    title: str,
    fields: bool = True,
) -> Figure:
    """`trace` is the start of the series, with its `breaks`, and `cloud` samples from all of it."""
    for name in chosen:
        if name not in system.variables:
            raise ValueError(f"{name!r} is no variable of this system; choose from {', '.join(system.variables)}")
    picked = [system.variables.index(name) for name in dict.fromkeys(chosen or system.variables)]
    pairs = list(itertools.combinations(picked, 2))
    if len(pairs) > _MOST_PLANES:
        pairs = list(itertools.pairwise(picked))[:: 1 + (len(picked) > _MOST_PLANES + 1)]
    columns = 2 if len(pairs) <= 1 else 3
    lines, top = 1 if len(pairs) <= 1 else 2 * -(-len(pairs) // 3), 0.9 + 0.25 * len(names)
    with figure(7.2, top + 7.2 / columns * lines + 0.3) as drawing:
        grid = drawing.add_gridspec(1 + lines, columns, height_ratios=[top - 0.5, *[7.2 / columns - 0.5] * lines])
        _draw_trace(drawing.add_subplot(grid[0, :]), trace, breaks, cloud, names)
        if not pairs and fields:
            _draw_line(
                drawing.add_subplot(grid[1, 0]),
                drawing.add_subplot(grid[1, 1]),
                system,
                cloud,
                picked[0],
                names[picked[0]],
            )
        for k, pair in enumerate(pairs):
            row, column = 1 + 2 * (k // 3), k % 3
            places = (grid[1, 0], grid[1, 1]) if len(pairs) == 1 else (grid[row, column], grid[row + 1, column])
            plane, (first, second) = _Plane(cloud, pair), map(drawing.add_subplot, places)
            for axes in first, second:
                plane.shade(axes, names)
            if fields:
                plane.streamlines(first, system)
                first.set_title("Drift, over the data's density")
                second.set_title(f"Diffusion over a time of {plane.ellipses(second, system):.2g}")
        drawing.suptitle(literal(title), fontsize=9)
    return drawing


def plot_system_fit(fit: SystemFit, chosen: Sequence[str]) -> Figure:
    trace, breaks, cloud = (fit.details[name] for name in ("trace", "trace_breaks", "cloud"))
    title, fields = f"Fit of {fit.name}: {', '.join(fit.verdicts) or 'ok'}", bool(np.isfinite(fit._moves).all())
    return plot_system(fit.model, trace, breaks, cloud, chosen, [*map(literal, labels(fit))], title, fields)
