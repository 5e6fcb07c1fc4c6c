"""Mean times to reach a point, and to leave an interval. Both obey D2·T″ + D1·T′ = −1.

On the way up, g = −T′ obeys D2·g′ + D1·g = 1, from the end behind; and T is its integral from the start to the target.
For an interval, r obeys D2·r′ − D1·r = D2 from r = 0 at one end, and A is the integral of r/D2. With q and B from the
other end, T = (q·A + r·B)/(q + r). Every term is positive, so nothing cancels. The way down is the way up in −x.
"""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastnoise._types import Floats, Ints
from fastnoise.kernels.model.march import march
from fastnoise.model.landscape import Interval, interval_of, points_of, terms_of
from fastnoise.model.polynomials import add, derivative, evaluate, shift, trim
from fastnoise.model.stationary import fault_at

if TYPE_CHECKING:
    from fastnoise.model.model import Model

_NEAR = 1e-9  # an end is approached to this share of the model's scale, or an infinite one to its inverse
_STEEP = 80.0  # a density that falls as this power holds nothing that matters beyond twice as far
_INTEGRABLE = 1e-5  # the least distance of a power from −1


class _Way(NamedTuple):
    """A model in u = side·(x − origin), where the origin is the end behind if that is finite."""

    drift: Floats
    diffusion: Floats
    origin: float
    side: int
    behind: int  # the multiplicity of that end
    ahead: float  # the other end
    scale: float  # beyond which neither polynomial has a root

    @classmethod
    def of(cls, model: Model, interval: Interval, side: int, points: Floats) -> _Way:
        end, behind, ahead = (
            (interval.low, interval.below, interval.high) if side > 0 else (interval.high, interval.above, interval.low)
        )
        finite = points[np.isfinite(points)]
        origin = end if behind else float(finite[abs(finite).argmin()]) if len(finite) else 0.0
        drift, diffusion = side * trim(shift(model.drift, origin, side)), trim(shift(model.diffusion, origin, side))
        diffusion[:behind] = 0.0
        if behind and abs(drift[0]) < 1e-14 * evaluate(np.abs(model.drift), abs(origin)):
            drift[0] = 0.0
        sizes = [
            2 * abs(c / own[-1]) ** (1 / (len(own) - 1 - k))
            for own in (drift, diffusion)
            for k, c in enumerate(own[:-1].tolist())
        ]
        return cls(
            drift,
            diffusion,
            origin,
            side,
            behind,
            side * (ahead - origin),
            max([*sizes, *abs(finite - origin)], default=0.0) or 1.0,
        )

    def places(self, x: Any) -> Any:
        return self.side * (x - self.origin)

    def first(self, before: float) -> tuple[float, float]:
        """A place near the end behind, and g there, as if the density went on as a power of the distance."""
        force = add(self.drift, -derivative(self.diffusion))
        if self.behind:
            u = _NEAR * min(self.scale, self.ahead, before or math.inf)
        else:
            u = -self.scale
            while u > -self.scale / _NEAR and -u * evaluate(force, u) < _STEEP * evaluate(self.diffusion, u):
                u *= 2
            u *= 2
        return u, float(u / (evaluate(self.diffusion, u) + u * evaluate(force, u)))


def _rest(g: Floats, distances: Floats) -> float:
    """The integral of a power of the distance that passes through two points, onward from the second."""
    if not np.isfinite(g).all():
        return math.inf
    growth = math.log(g[1] * distances[1] / (g[0] * distances[0])) / abs(math.log(distances[1] / distances[0]))
    return float(g[1] * distances[1] / -growth) if growth < -_INTEGRABLE else math.inf


def _pieces(way: _Way, u: Floats) -> Floats:
    """The mean time from each of these ascending places to the next."""
    from_end, to_end = int(u[0] == (0 if way.behind else -math.inf)), int(u[-1] == way.ahead)
    inner = u[from_end : len(u) - to_end]
    (start, g), before, after = way.first(float(inner[0]) if len(inner) else 0.0), np.empty(0), np.empty(0)
    if from_end:
        start, g = (start, g) if way.behind else way._replace(scale=way.scale / _NEAR).first(0.0)
        before = np.array([start, start * (2 if way.behind else 0.5)])
    if to_end:
        room = way.ahead - max(inner[-1] if len(inner) else 0.0, way.ahead - way.scale)
        after = (
            way.ahead - room * _NEAR * np.array([100, 10])
            if math.isfinite(way.ahead)
            else way.scale / _NEAR * np.array([1, 2])
        )
    terms = terms_of(way.diffusion, way.drift, [1], [1])
    values, steps = march(terms, start, g, abs(start) / 2, 0.0, np.concatenate([before, inner, after]))
    pieces = steps[1 + from_end :]
    if to_end:
        distances = way.ahead - after if math.isfinite(way.ahead) else after
        pieces = np.append(pieces[:-2], pieces[-2:].sum() + _rest(values[-2:], distances))
    if from_end:
        pieces[0] += steps[1] + _rest(values[1::-1], abs(before[::-1]))
    return pieces


def _sums(pieces: Floats, first: Ints, stop: Ints) -> Floats:
    """Of pieces[first:stop], from blocks of 1, 2, 4, …; running sums would lose a short wait to a long one."""
    total, width, count = np.zeros(len(first)), 1, stop - first
    while width <= count.max():
        taken = count & width > 0
        total[taken] += pieces[first[taken]]
        first, pieces, width = first + width * taken, pieces[:-width] + pieces[width:], 2 * width
    return total


def _passage(model: Model, interval: Interval, start: Floats, end: Floats) -> Floats:
    times = np.zeros(len(start))
    for side, wall in (1, interval[:2]), (-1, interval[2:]):
        if not (own := end > start if side > 0 else end < start).any():
            continue
        if fault_at(trim(model.drift), trim(model.diffusion), wall[0], int(wall[1]), -side):
            times[own] = math.inf
            continue
        points = np.append(start[own], end[own])
        way = _Way.of(model, interval, side, points)
        u, index = np.unique(way.places(points), return_inverse=True)
        times[own] = _sums(_pieces(way, u), *index.reshape(2, -1)) if len(u) > 1 else 0.0
    return times


def _together(**given: ArrayLike) -> tuple[dict[str, Floats], tuple[int, ...]]:
    points = [points_of(name, value) for name, value in given.items()]
    try:
        points = list(np.broadcast_arrays(*points))
    except ValueError:
        shapes = " and ".join(f"{name} {own.shape}" for name, own in zip(given, points, strict=True))
        raise ValueError(f"the shapes of {shapes} do not match; give numbers, or arrays of one shape") from None
    return {name: own.flatten() for name, own in zip(given, points, strict=True)}, points[0].shape


def passage_time(model: Model, start: ArrayLike, end: ArrayLike) -> Any:
    points, shape = _together(start=start, end=end)
    return _passage(model, interval_of(model, **points), *points.values()).reshape(shape)[()]


def _from_wall(model: Model, interval: Interval, side: int, wall: float, x: Floats) -> Floats | None:
    """r and A at points strictly inside; None if paths never reach that wall."""
    way = _Way.of(model, interval, side, np.append(wall, x))
    (u, index), start, r = np.unique(way.places(x), return_inverse=True), way.places(wall), 0.0
    if wall in (interval.low, interval.high):
        if way.behind != 1 or way.drift[0] >= way.diffusion[1] * (1 - _INTEGRABLE):  # Feller's test
            return None
        start = _NEAR * min(way.scale, u[0])
        r = start / (1 - way.drift[0] / way.diffusion[1])
    terms = terms_of(way.diffusion, -way.drift, way.diffusion, way.diffusion)
    values, steps = march(terms, float(start), float(r), float(u[-1] - start) / 16, 0.0, u)
    return np.array([values, np.cumsum(steps)])[:, index]


def _exit(model: Model, interval: Interval, low: float, high: float, x: Floats) -> Floats:
    left, right = _from_wall(model, interval, 1, low, x), _from_wall(model, interval, -1, high, x)
    if left is None or right is None:
        return _passage(model, interval, x, np.full(len(x), high if left is None else low))
    (r, a), (q, b) = left, right
    with np.errstate(all="ignore"):  # past 10²⁹⁰, that side is as good as closed
        times = a / (1 + r / q) + b / (1 + q / r)
    for closed, target in (np.isinf(r), high), (np.isinf(q), low):
        times[closed] = _passage(model, interval, x[closed], np.full(closed.sum(), target))
    return times


def exit_time(model: Model, start: ArrayLike, low: ArrayLike, high: ArrayLike) -> Any:
    points, shape = _together(start=start, low=low, high=high)
    interval, (x, lows, highs) = interval_of(model, **points), points.values()
    for k in np.flatnonzero((x < lows) | (x > highs))[:1]:
        raise ValueError(
            f"start is {x[k]:g}, which is not between low = {lows[k]:g} and high = {highs[k]:g}; give a value there"
        )
    times, inside = np.zeros(len(x)), (x > lows) & (x < highs)
    for bounds in set(zip(lows[inside].tolist(), highs[inside].tolist(), strict=True)):
        own = inside & (lows == bounds[0]) & (highs == bounds[1])
        times[own] = _exit(model, interval, *bounds, x[own])
    return times.reshape(shape)[()]
