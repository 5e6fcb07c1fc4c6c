"""Whether a model has a stationary density p ∝ exp(∫D1/D2)/D2, where it lives, and a table of it."""

from __future__ import annotations

import functools
import itertools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastnoise._types import Floats
from fastnoise.model.polynomials import Coefficients, add, derivative, evaluate, roots, shift, trim

_SAME_ROOT = 1e-6  # roots this close, relative to their size, are one multiple root split by rounding


class NotStationaryError(ValueError):
    """The model has no stationary density; the message says why."""


class _SeveralError(NotStationaryError):
    """It has one on each of several intervals."""


def real_roots(coefficients: Floats) -> list[tuple[float, int]]:
    """Each real root with its multiplicity, in ascending order."""
    groups: list[list[float]] = []
    for root in sorted(roots(coefficients), key=lambda z: z.real):
        slack = _SAME_ROOT * abs(root) / 30
        if abs(root.imag) > slack:
            continue
        if groups and root.real - groups[-1][-1] <= 2 * slack:
            groups[-1].append(root.real)
        else:
            groups.append([root.real])
    return [(float(sum(group) / len(group)), len(group)) for group in groups]


def _fault_at_infinity(drift: Floats, diffusion: Floats, side: int) -> str | None:
    n1, n2 = len(drift) - 1 if drift.any() else -2, len(diffusion) - 1
    end = "+∞" if side > 0 else "−∞"
    if n1 >= n2:
        holds = drift[-1] * side ** (n1 + 1) < 0
    elif n1 == n2 - 1:  # p falls as |x|^(ratio − n2), and paths escape where the ratio is above 1
        ratio = drift[-1] / diffusion[-1]
        holds = ratio < n2 - 1 and ratio <= 1
    else:
        holds = n2 >= 2
    return None if holds else f"the drift does not bring x back from {end}; make its leading term point inward"


def _fault_at_root(drift: Floats, diffusion: Floats, root: float, multiplicity: int, side: int) -> str | None:
    """`side` is +1 at the upper end of the interval. Here u, the distance from the root, points inward."""
    d1, d2 = -side * shift(drift, root, -side), shift(diffusion, root, -side)
    present = np.flatnonzero(abs(d1) > 1e-14 * shift(abs(drift), abs(root)))
    order = present[0] if len(present) else math.inf
    if order < multiplicity - 1:
        holds = d1[present[0]] > 0
    else:
        holds = order == multiplicity - 1 and d1[present[0]] / d2[multiplicity] > multiplicity - 1
    return None if holds else f"D2 vanishes at x = {root:.6g}, and the drift does not push x away from there"


def fault_at(drift: Floats, diffusion: Floats, end: float, multiplicity: int, side: int) -> str | None:
    """Why paths do not all come back from this end of an interval in a finite mean time; None if they do."""
    if multiplicity:
        return _fault_at_root(drift, diffusion, end, multiplicity, side)
    return _fault_at_infinity(drift, diffusion, side)


@functools.lru_cache(maxsize=256)
def walls(diffusion: tuple[float, ...]) -> list[tuple[float, int]]:
    """−∞, the real roots of D2, and ∞, each with its multiplicity."""
    d2 = trim(diffusion)
    return [(-math.inf, 0), *(real_roots(d2) if len(d2) > 1 else ()), (math.inf, 0)]


@functools.lru_cache(maxsize=256)
def support(drift: tuple[float, ...], diffusion: tuple[float, ...], near: float | None) -> tuple[float, float]:
    """The interval that stationary paths fill. Where there are several, `near` picks one."""
    d1, d2 = trim(drift), trim(diffusion)
    sign = np.sign(d2[-1]) * (-1) ** (len(d2) - 1)
    found, faults = [], []
    for (low, below), (high, above) in itertools.pairwise(walls(diffusion)):
        sign *= (-1) ** below
        if sign <= 0:
            continue
        lower, upper = fault_at(d1, d2, low, below, -1), fault_at(d1, d2, high, above, 1)
        if near is not None and low <= near <= high:
            if not (lower or upper):
                return low, high
            raise NotStationaryError(f"the model has no stationary density around x = {near:.6g}: {lower or upper}")
        if lower or upper:
            faults.append(lower or upper)
        else:
            found.append((low, high))
    if len(found) == 1:
        return found[0]
    if found:
        choices = " and ".join(f"({low:.6g}, {high:.6g})" for low, high in found)
        raise _SeveralError(f"the model has a stationary density on each of {choices}; pick one with near=x")
    reason = faults[0] if faults else "D2 is nowhere positive; give a diffusion that is positive on some interval"
    raise NotStationaryError(f"the model has no stationary density: {reason}")


@functools.cache
def _gauss() -> tuple[Floats, Floats]:
    nodes, weights = np.polynomial.legendre.leggauss(8)
    return (nodes + 1) / 2, weights / 2


class Density:
    """The stationary density, tabulated on panels that crowd toward its modes and the roots of D2.

    Attributes:
        origin: the point that the table is measured from, so that an offset costs no digits.
        drift, diffusion, low, high, edges: the model, its support and the panels, in x − origin.
        rims: for a well with a way out, which of the two ends are its rims rather than the support's.
    """

    def __init__(
        self,
        drift: Coefficients,
        diffusion: Coefficients,
        low: float,
        high: float,
        rims: tuple[bool, bool] = (False, False),
    ) -> None:
        turns = roots(add(drift, -derivative(diffusion))).real
        ends, self.rims = (
            [end for end, rim in zip((low, high), rims, strict=True) if math.isfinite(end) and not rim],
            rims,
        )
        self.origin = origin = float(min([*ends, *turns[(turns > low) & (turns < high)]] or [0.0], key=abs))
        self.drift, self.diffusion = trim(shift(drift, origin)), trim(shift(diffusion, origin))
        self.low, self.high = low - origin, high - origin
        if origin in ends:
            self.diffusion[0] = 0.0
        self.edges = edges = self._panels()
        with np.errstate(over="ignore", under="ignore"):
            rise = self._integral(edges[:-1], edges[1:])
            # Sum outward from the top: the far tails are so deep that they would swallow its digits.
            top = int(np.argmax(np.concatenate([[0], np.cumsum(np.clip(rise, -1e3, 1e3))])))
            self._potential = np.concatenate([-np.cumsum(rise[:top][::-1])[::-1], [0], np.cumsum(rise[top:])])
            self._log_norm = 0.0
            self._log_edge = self._potential - np.log(evaluate(self.diffusion, edges))
            self._log_norm = self._log_edge.max()
            self._log_edge -= self._log_norm
            nodes, weights = _gauss()
            width = np.diff(edges)
            live = np.flatnonzero(np.maximum(self._log_edge[1:], self._log_edge[:-1]) > -745)
            mass = np.zeros(len(width))
            inside = edges[live, None] + width[live, None] * nodes
            mass[live] = np.exp(self._log_inside(inside)) @ weights * width[live]
        self._powers = self._end_power(0, self.low), self._end_power(-1, self.high)
        cumulative = np.cumsum([self._end_mass(0, self.low), *mass, self._end_mass(-1, self.high)])
        self._cumulative = cumulative[:-1] / cumulative[-1]
        self._log_norm += math.log(cumulative[-1])

    def _panels(self) -> Floats:
        force = add(self.drift, -derivative(self.diffusion))
        ladders = [np.zeros(0)]
        centres = [(z.real, abs(z.imag)) for z in (*roots(self.diffusion), *roots(force))]
        sizes = [abs(x) + spread for x, spread in centres]
        for x, spread in centres:
            d2 = abs(evaluate(self.diffusion, x))
            terms = abs(shift(force, x))
            widths = [(d2 / term) ** (1 / (k + 1)) for k, term in enumerate(terms) if term > 0 and d2 > 0]
            if self.low < x < self.high and (widths or spread):
                sizes.append(min([*widths, spread or math.inf]))
                ladders.append(x + sizes[-1] * np.sinh(np.arange(-32, 32, 0.04)))
        sizes = [size for size in sizes if size > 0] or [1.0]
        for end, inward in (self.low, 1), (self.high, -1):
            if math.isfinite(end):
                nearest, furthest = 1e-10 * (abs(end) or min(sizes)), 1e14 * max(sizes)
                ladders.append(end + inward * np.exp(np.arange(math.log(nearest), math.log(furthest), 0.06)))
        edges = np.unique(np.concatenate(ladders))
        edges = edges[(edges > self.low) & (edges < self.high)]
        return edges[evaluate(self.diffusion, edges) > 0]

    def _integral(self, start: Floats, stop: Floats) -> Floats:
        """∫D1/D2 within a panel."""
        nodes, weights = _gauss()
        x = start[..., None] + (stop - start)[..., None] * nodes
        return evaluate(self.drift, x) / evaluate(self.diffusion, x) @ weights * (stop - start)

    def _log_inside(self, x: Floats) -> Floats:
        panel = np.clip(np.searchsorted(self.edges, x), 0, len(self.edges) - 1)
        potential = self._potential[panel] + self._integral(self.edges[panel], x)
        return potential - np.log(evaluate(self.diffusion, x)) - self._log_norm

    def _end_power(self, index: int, end: float) -> float:
        """Past the table p goes as u^(power − 1), with u measured from the root, or from 0 in a tail."""
        x = self.edges[index]
        slope = evaluate(add(self.drift, -derivative(self.diffusion)), x) / evaluate(self.diffusion, x)
        return 1 + float(slope * (x - end if math.isfinite(end) else x))

    def _end_mass(self, index: int, end: float) -> float:
        x = self.edges[index]
        return math.exp(self._log_edge[index]) * abs((x - end if math.isfinite(end) else x) / self._powers[index])

    def log(self, x: ArrayLike) -> Any:
        """ln p at points in the user's coordinate."""
        u = np.asarray(x, float) - self.origin
        inside = (u > self.low) & (u < self.high)
        result = np.where(np.isnan(u), np.nan, -np.inf)
        with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
            result[inside] = np.nan_to_num(self._log_inside(u[inside]), nan=-np.inf)
        return result[()]

    def _rise(self, panel: Any) -> Floats:
        """How far ln p climbs across each panel; never quite 0. Within a panel it is taken to be linear."""
        rise = np.clip(self._log_edge[panel + 1] - self._log_edge[panel], -30, 30)
        return np.where(abs(rise) < 1e-9, 1e-9, rise)

    def distribution(self, x: Floats) -> Floats:
        """The chance of lying below each x − origin, to a few digits."""
        cumulative, edges = self._cumulative, self.edges
        k = np.clip(np.searchsorted(edges, x) - 1, 0, len(edges) - 2)
        share, rise = np.clip((x - edges[k]) / (edges[k + 1] - edges[k]), 0, 1), self._rise(k)
        return cumulative[k] + (cumulative[k + 1] - cumulative[k]) * np.expm1(share * rise) / np.expm1(rise)

    def quantile(self, level: ArrayLike) -> Floats:
        """Quantiles, in x − origin."""
        level = np.atleast_1d(np.asarray(level, float))
        cumulative, edges = self._cumulative, self.edges
        k = np.clip(np.searchsorted(cumulative, level) - 1, 0, len(edges) - 2)
        share = np.clip((level - cumulative[k]) / np.maximum(cumulative[k + 1] - cumulative[k], 1e-300), 0, 1)
        rise = self._rise(k)
        return edges[k] + (edges[k + 1] - edges[k]) * np.log1p(share * np.expm1(rise)) / rise


@functools.lru_cache(maxsize=64)
def density(drift: tuple[float, ...], diffusion: tuple[float, ...], near: float | None) -> Density:
    return Density(drift, diffusion, *support(drift, diffusion, near))


@functools.lru_cache(maxsize=64)
def density_or_well(drift: tuple[float, ...], diffusion: tuple[float, ...], near: float | None) -> Density:
    """Where there is no stationary density, that of x between the rims of a well which it leaves only rarely."""
    try:
        return density(drift, diffusion, near)
    except _SeveralError:
        raise
    except NotStationaryError:
        d1, d2 = trim(drift), trim(diffusion)
        zeros = [root for root, count in real_roots(d1) if count % 2]
        wells = [x for x in zeros if evaluate(derivative(d1), x) < 0 < evaluate(d2, x)]
        if not wells:
            raise
        well, ends, rims = min(wells, key=lambda x: abs(x - (near or 0.0))), [], []
        for side in -1, 1:
            end, count = min(
                [wall for wall in walls(diffusion) if side * (wall[0] - well) > 0],
                key=lambda wall: side * wall[0],
            )
            rims.append(bool(fault_at(d1, d2, end, count, side)))
            between = [x for x in zeros if 0 < side * (x - well) < side * (end - well)]
            if rims[-1] and not between:
                raise
            ends.append(max(between, key=lambda x: side * x) if rims[-1] else end)
        return Density(drift, diffusion, ends[0], ends[1], (rims[0], rims[1]))
