"""A model as a hidden Markov chain on a grid, for the exact filter. Time is in samples."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyder

from fastnoise._types import Floats, Ints
from fastnoise.kernels.filtering.step import FLOOR, SLACK, Chain
from fastnoise.kernels.filtering.transition import FINE, PAD, build_transition, lay_points
from fastnoise.kernels.runtime.aligned import aligned
from fastnoise.model.parameters import Parameters
from fastnoise.model.polynomials import evaluate

MAX_NODES = 40_000
_MAX_REACH = 120  # nodes that one step can cross
_MAX_MOVES = 20_000  # of the chain in one sample
_FORGOTTEN = 22  # e-foldings


class GridError(ValueError):
    """The model cannot be put on a grid of any reasonable size."""


def _padded(values: np.ndarray, fill: float = 0) -> np.ndarray:
    return np.concatenate([values, np.full((SLACK, *values.shape[1:]), fill, values.dtype)])


def _plan_rows(width: Floats, step: Floats, d1: Floats, d2: Floats, likely: np.ndarray) -> tuple[Ints, Ints, int]:
    """For each row the chain's stride and number of moves, and the most nodes that a likely row reaches.

    A row runs on the coarsest points that are a quarter of a step apart, and on the finest where the drift
    rivals the diffusion. Where the nodes are too far apart to sample a step, it runs on the nodes.
    """
    fineness, index = step / width, np.arange(len(width))
    place, drift = np.cumsum(1 / fineness), d1 / step  # in steps

    def span(steps: float) -> tuple[Ints, Ints]:
        return place.searchsorted(place - steps - drift), place.searchsorted(place + steps + drift)

    def nearby_maximum(values: Floats) -> Floats:
        return np.maximum.reduceat(np.append(values, 0), np.column_stack(span(4.0)).ravel())[::2]

    steep = nearby_maximum((likely & (d2 > 0) & (d1 * width > d2)).astype(float)) > 0
    strides = np.select([fineness < 0.85, (fineness < 1.7) | steep, fineness < 3.3], [FINE, 1, 2], FINE)
    finer = FINE / strides
    stable = nearby_maximum(likely * 2.2 * d2 / width**2) * finer**2 + nearby_maximum(likely * 2 * d1 / width) * finer
    steps = np.ceil(np.clip(np.maximum(6 * d2 * (finer / width) ** 2, stable), 1, _MAX_MOVES))
    first, last = span(7.5)
    reach = np.minimum(np.maximum(index - first, last - index) + 2, steps / finer + 1)[likely].max()
    return strides, steps.astype(np.int64), min(int(reach), _MAX_REACH, len(width))


class Grid:
    """Nodes that suit θ and the models near it, covering [low, high] wherever θ lets x go.

    The origin must be inside the support, and `signal` is a robust variance of x.

    Attributes:
        horizons: the samples in which the filter forgets where it began, and the gap in which x does.
    """

    def __init__(self, parameters: Parameters, theta: Floats, signal: float, low: float, high: float) -> None:
        self.parameters, self.theta = parameters, theta
        noise, drift, diffusion = parameters.split(theta)
        sides = np.empty((2, 2, MAX_NODES * FINE // 2))
        left, right = (
            lay_points(noise, drift, diffusion, signal, end, *side)
            for end, side in zip((low, high), sides, strict=True)
        )
        if not (left and right):
            raise GridError(
                f"the exact filter would need over {MAX_NODES:,} nodes, as x moves so little in one sample; "
                "check that dt is in the model's time unit, keep every k-th sample, or use method 'moments'"
            )
        self._points, variances = np.concatenate([sides[0, :, left - 1 : 0 : -1], sides[1, :, :right]], axis=1)
        self.x, step = self._points[::FINE], variances[::FINE]
        self._widths = np.gradient(self._points)
        width = FINE * self._widths[::FINE]
        self._cells = _padded(np.column_stack([width, FLOOR / np.sqrt(step + noise)]))
        eights = sliding_window_view(self.x, 8)
        self._lagrange = 1 / (
            (eights[:, :, None] - eights[:, None] + np.eye(8)).prod(2) * sliding_window_view(width, 8)
        )

        self._mass = mass = self._stationary(theta[:, None])[:, 0]
        d1, d2 = abs(evaluate(drift, self.x)), np.maximum(evaluate(diffusion, self.x), 0)
        self._strides, self._steps, self._reach = _plan_rows(width, np.sqrt(step), d1, d2, mass > 1e-9 * mass.max())
        self.horizons = self._horizons(width, step, d2, signal)

    def _horizons(self, width: Floats, step: Floats, d2: Floats, signal: float) -> Ints:
        mass, noise = self._mass, self.parameters.split(self.theta).noise
        bulk = mass > 0.05 * mass.max()
        spread = max(float(np.ptp(self.x[mass > 1e-3 * mass.max()]) / 6) ** 2, signal)
        density = (mass / width)[np.argmax(bulk) : len(bulk) - np.argmax(bulk[::-1])]
        rims = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
        barrier = (rims / density).max()  # between two wells, which slows the slowest relaxation by about as much
        relaxation = min(float(spread * barrier / (mass @ d2)), 1e12)
        settling = min(math.sqrt(noise / step[bulk].min()), relaxation)
        return np.ceil(_FORGOTTEN * np.array([settling + 0.5, relaxation + 1])).astype(np.int64)

    def _stationary(self, lanes: Floats) -> Floats:
        """The probability of each node, as [node, lane]. As in the chain, D2 is kept above |D1|·spacing/2."""
        x, widths = self._points[:, None], self._widths[:, None]
        _, drift, diffusion = self.parameters.split(lanes)
        d1, d2 = _values(drift, x), np.maximum(_values(diffusion, x), 0)
        least = abs(d1) * widths / 2
        size = np.maximum(d2, least) + 1e-300
        d2 = size * np.sqrt(np.sqrt(np.sqrt((d2 / size) ** 8 + (least / size) ** 8))) + 1e-300
        force, log_p = d1 / d2, np.log(widths / d2)
        log_p[1:] += np.cumsum((force[1:] + force[:-1]) * (x[1:] - x[:-1]) / 2, axis=0)
        mass = np.exp(np.maximum(log_p[::FINE] - log_p[::FINE].max(0), -200))
        return mass / mass.sum(0)

    def chain(self, lanes: Floats) -> Chain:
        """For the eight models lanes[:, k], each with D2(0) > 0."""
        x, nodes = self._points[:, None], len(self.x)
        noise, drift, diffusion = self.parameters.split(lanes)
        d1, d1_slope, d1_bend = (_values(polyder(drift, k), x) for k in range(3))
        d2, d2_slope, d2_bend = (_values(polyder(diffusion, k), x) for k in range(3))
        second = (d1 * d1_slope + d2 * d1_bend) / 2, d1 * d2_slope + d2 * (d2_bend + 2 * d1_slope)
        moves = np.stack([d1, second[0], 2 * d2, second[1]], axis=1)
        band = aligned((nodes + SLACK) * (2 * (self._reach + PAD) + 1) * 8).reshape(nodes + SLACK, -1, 8)
        sources = np.empty((nodes + SLACK, 2), np.int64)
        build_transition(self._points, moves, self._strides, self._steps, band, sources)
        reach = 8 * math.sqrt(noise[0])
        window = self.x.searchsorted(np.column_stack([self.x - reach, np.append(self.x[1:], np.inf) + reach]))
        tables = _padded(self.x, self.x[-1]), self._cells, self._lagrange, window
        return Chain(*tables, band, _links(sources, nodes), self._stationary(lanes), noise.copy(), nodes)

    def suits(self, theta: Floats) -> bool:
        """Whether θ's noise and steps are near enough to those that the grid was laid for."""
        mass, then, now = self._mass, self.parameters.split(self.theta), self.parameters.split(theta)
        old, new = (abs(evaluate(parts.diffusion, self.x)) for parts in (then, now))
        floor = 0.05 * (mass @ old)
        change = mass @ abs(np.log((new + floor) / (old + floor)))
        return bool(change < 0.2 and abs(math.log((now.noise + floor) / (then.noise + floor))) < 0.4)


def _links(sources: Ints, nodes: int) -> Ints:
    """As `Chain` has them, from each node's first and last source."""
    fours, index = sliding_window_view(sources, 4, axis=0)[:nodes], np.arange(nodes)
    earliest = np.minimum.accumulate(sources[nodes - 1 :: -1, 0])[::-1]
    targets = np.maximum.accumulate(sources[:nodes, 1]).searchsorted(index), earliest.searchsorted(index, "right")
    return np.column_stack([fours[:, 0].min(1), fours[:, 1].max(1) + 1, *targets])


def _values(coefficients: np.ndarray, x: Floats) -> Floats:
    """[point, lane], for a column of points and a polynomial in each lane."""
    result = np.zeros((len(x), coefficients.shape[1]))
    for row in coefficients[::-1]:
        result = result * x + row
    return result
