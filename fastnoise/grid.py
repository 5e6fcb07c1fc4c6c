"""A model as a hidden Markov chain on a grid, for the exact filter. Time is in samples."""

from __future__ import annotations

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyder

from .algebra import Floats, evaluate
from .kernels.filter import FLOOR, SLACK, Chain
from .kernels.transition import FINE, PAD, build_transition, lay_points

MAX_NODES = 40_000
_MAX_REACH = 120  # nodes that one step can cross
_MAX_MOVES = 20_000  # of the chain in one sample
_FORGOTTEN = 22  # e-foldings


class GridError(ValueError):
    """The model cannot be put on a grid of any reasonable size."""


def _padded(values: np.ndarray, fill: float = 0) -> np.ndarray:
    return np.concatenate([values, np.full((SLACK, *values.shape[1:]), fill, values.dtype)])


def _aligned_zeros(*shape: int) -> Floats:
    size = math.prod(shape)
    spare = np.zeros(size + 8)
    return spare[-spare.ctypes.data // 8 % 8 :][:size].reshape(shape)


class Grid:
    """Nodes that suit θ and the models near it, covering [low, high] wherever θ lets x go.

    The origin must be inside the support, and `signal` is a robust variance of x.

    Attributes:
        memory: the samples in which the filter forgets where it began, and the gap in which x does.
    """

    def __init__(self, theta: Floats, split: int, signal: float, low: float, high: float) -> None:
        self.theta, self.split = theta, split
        sides = np.empty((2, 2, MAX_NODES * FINE // 2))
        left, right = (
            lay_points(theta, split, signal, end, *side) for end, side in zip((low, high), sides, strict=True)
        )
        if not (left and right):
            raise GridError(
                f"the exact filter would need over {MAX_NODES:,} nodes, as x moves so little in one sample; "
                "check that dt is in the model's time unit, keep every k-th sample, or use method 'moments'"
            )
        self._origin = left - 1
        self._points, variances = np.concatenate([sides[0, :, left - 1 : 0 : -1], sides[1, :, :right]], axis=1)
        self.x, step = self._points[::FINE], variances[::FINE]
        self._widths = np.gradient(self._points)
        width = FINE * self._widths[::FINE]
        self._cells = _padded(np.column_stack([width, FLOOR / np.sqrt(step + theta[0])]))
        eights = sliding_window_view(self.x, 8)
        self._lagrange = 1 / (
            (eights[:, :, None] - eights[:, None] + np.eye(8)).prod(2) * sliding_window_view(width, 8)
        )

        # A row runs on the coarsest points that are a quarter of a step apart; on the nodes, if they are too
        # far apart to sample the step.
        d1, d2 = abs(evaluate(theta[1:split], self.x)), np.maximum(evaluate(theta[split:], self.x), step / 2)
        fineness = np.sqrt(step) / width
        self._strides = np.select([fineness < 0.85, fineness < 1.7, fineness < 3.3], [FINE, 1, 2], FINE)
        spacing = width * self._strides / FINE
        self._steps = np.ceil(np.minimum(np.maximum(6 * d2 / spacing**2, 2 * d1 / spacing), _MAX_MOVES)).astype(
            np.int64
        )
        reach = np.minimum(7.5 * np.maximum(np.sqrt(step), np.sqrt(2 * d2) / 2) + d1, self._steps * spacing) / width
        mass = self._stationary(theta[:, None])[:, 0]
        self._reach = min(math.ceil(reach[mass > 1e-9 * mass.max()].max()) + 2, _MAX_REACH, len(self.x))

        bulk = mass > 0.05 * mass.max()
        spread = max(float(np.ptp(self.x[mass > 1e-3 * mass.max()]) / 6) ** 2, signal)
        density = (mass / width)[np.argmax(bulk) : len(bulk) - np.argmax(bulk[::-1])]
        rims = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
        barrier = (rims / density).max()  # between two wells, which slows the slowest relaxation by about as much
        relaxation = min(spread * barrier / (mass @ d2), 1e12)
        settling = min(math.sqrt(theta[0] / step[bulk].min()), relaxation)
        self.memory = np.ceil(_FORGOTTEN * np.array([settling + 0.5, relaxation + 1])).astype(np.int64)

    def _stationary(self, lanes: Floats) -> Floats:
        """The probability of each node, as [node, lane]; 0 past a root of D2."""
        x, origin = self._points[:, None], self._origin
        d1, d2 = _values(lanes[1 : self.split], x), _values(lanes[self.split :], x)
        outside = np.flatnonzero((d2 <= 0).any(1))
        inside = slice(outside[outside < origin].max(initial=-1) + 1, outside[outside > origin].min(initial=len(x)))
        force, log_p = d1[inside] / d2[inside], np.full(d1.shape, -np.inf)
        log_p[inside] = np.log(self._widths[inside, None] / d2[inside])
        log_p[inside][1:] += np.cumsum((force[1:] + force[:-1]) * np.diff(x[inside], axis=0) / 2, axis=0)
        log_p = log_p[::FINE] - log_p[::FINE].max(0)
        mass = np.where(log_p > -np.inf, np.exp(np.maximum(log_p, -200)), 0)
        return mass / mass.sum(0)

    def chain(self, lanes: Floats) -> Chain:
        """For the eight models lanes[:, k], each with D2(0) > 0."""
        x, nodes = self._points[:, None], len(self.x)
        drift, diffusion = lanes[1 : self.split], lanes[self.split :]
        d1, d1_slope, d1_bend = (_values(polyder(drift, k), x) for k in range(3))
        d2, d2_slope, d2_bend = (_values(polyder(diffusion, k), x) for k in range(3))
        second = (d1 * d1_slope + d2 * d1_bend) / 2, d1 * d2_slope + d2 * (d2_bend + 2 * d1_slope)
        moves = np.stack([d1, second[0], 2 * d2, second[1]], axis=1)
        band = _aligned_zeros(nodes + SLACK, 2 * (self._reach + PAD) + 1, 8)
        sources = np.empty((nodes + SLACK, 2), np.int64)
        build_transition(self._points, moves, self._strides, self._steps, band, sources)
        noise = 8 * math.sqrt(lanes[0, 0])
        window = self.x.searchsorted(np.column_stack([self.x - noise, np.append(self.x[1:], np.inf) + noise]))
        tables = _padded(self.x, self.x[-1]), self._cells, self._lagrange, window
        return Chain(*tables, band, sources, self._stationary(lanes), lanes[0].copy(), nodes)

    def suits(self, theta: Floats) -> bool:
        """Whether θ's noise and steps are near enough to those that the grid was laid for."""
        mass, split = self._stationary(self.theta[:, None])[:, 0], self.split
        old, new = (abs(evaluate(t[split:], self.x)) for t in (self.theta, theta))
        floor = 0.05 * (mass @ old)
        change = mass @ abs(np.log((new + floor) / (old + floor)))
        return bool(change < 0.2 and abs(math.log((theta[0] + floor) / (self.theta[0] + floor))) < 0.4)


def _values(coefficients: np.ndarray, x: Floats) -> Floats:
    """[point, lane], for a column of points and a polynomial in each lane."""
    result = np.zeros((len(x), coefficients.shape[1]))
    for row in coefficients[::-1]:
        result = result * x + row
    return result
