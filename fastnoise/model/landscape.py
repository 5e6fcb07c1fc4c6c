"""Where a model rests: the zeros of its drift, its potential, and the interval that a point lies in."""

from __future__ import annotations

import contextlib
import itertools
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastnoise._types import Floats
from fastnoise.model import stationary
from fastnoise.model.polynomials import Coefficients, add, derivative, evaluate, shift, trim

if TYPE_CHECKING:
    from fastnoise.model.model import Model

_SLACK = 1e-12  # relative, by which a point may miss an end of the support that was found by rounding


class State(NamedTuple):
    """A zero of the drift.

    Attributes:
        x: where it is.
        stable: whether the drift points toward it from both sides.
        rate: −D1′(x), at which a small displacement decays; it is negative where one grows.
    """

    x: float
    stable: bool
    rate: float


class Interval(NamedTuple):
    """Between two neighbouring roots of D2, or infinities, which have the multiplicity 0."""

    low: float
    below: int
    high: float
    above: int


def points_of(name: str, given: ArrayLike) -> Floats:
    x = np.asarray(given)
    if x.dtype.kind not in "fiu" or np.isnan(x).any():
        raise ValueError(f"{name} is {given!r:.80}; give a value of x, or an array of them")
    return x.astype(float)


def interval_of(model: Model, **points: Floats) -> Interval:
    """The support or, for a model with none, the interval where D2 > 0. Points just outside are moved onto it."""
    try:
        named = model.near is not None and model.D2(model.near) > 0
        inside = model.near or 0.0 if named else sum(np.clip(model.support, -1e300, 1e300)) / 2
    except stationary.NotStationaryError:
        known = [x for own in points.values() for x in own.flat[:1] if math.isfinite(x)]
        inside = next((x for x in known if model.D2(x) > 0), 0.0)
        if not model.D2(inside) > 0:
            raise
    found = next(
        Interval(*low, *high) for low, high in itertools.pairwise(stationary.walls(model.diffusion)) if inside < high[0]
    )
    slack = _SLACK * max(abs(found.low) if found.below else 0.0, abs(found.high) if found.above else 0.0)
    for name, x in points.items():
        if (outside := x[(x < found.low - slack) | (x > found.high + slack)]).size:
            raise ValueError(
                f"{name} is {outside[0]:g}, which is outside the model's support; x stays between {found.low:g} and "
                f"{found.high:g}, so give a value there"
            )
        x[x <= found.low + slack], x[x >= found.high - slack] = found.low, found.high
    return found


def terms_of(*polynomials: Coefficients) -> Floats:
    """For `march`."""
    terms = np.zeros((len(polynomials), max(map(len, polynomials))))
    for row, own in zip(terms, polynomials, strict=True):
        row[: len(own)] = own
    return terms


def states(model: Model) -> list[State]:
    drift, low, high, found = trim(model.drift), -math.inf, math.inf, []
    with contextlib.suppress(stationary.NotStationaryError):
        low, high = model.support
    for x, multiplicity in stationary.real_roots(drift):
        local, slack = shift(drift, x), 1e-9 * abs(x)
        if low - slack <= x <= high + slack:
            stable = bool(multiplicity % 2 and local[multiplicity] < 0)
            found.append(State(x + 0.0, stable, -float(local[1]) if multiplicity == 1 else 0.0))
    return found


def rise(model: Model, origin: float, x: Floats) -> Floats:
    """ln D2 − ∫D1/D2 at points strictly inside the origin's interval, less its value at the origin."""
    from fastnoise.kernels.model.march import march  # so that a Model alone does not load Numba

    drift, diffusion = shift(model.drift, origin), shift(model.diffusion, origin)
    terms, (u, where) = terms_of(diffusion, [0], drift, [1]), np.unique(x - origin, return_inverse=True)
    zero, integral = int(u.searchsorted(0)), np.empty(len(u))
    for own in slice(zero, None), slice(zero - 1, None, -1) if zero else slice(0):
        if len(points := u[own].copy()):
            integral[own] = march(terms, 0.0, 0.0, float(points[-1]) / 4, 1.0, points)[0]
    return (np.log(evaluate(diffusion, u) / diffusion[0]) - np.where(integral == math.inf, -math.inf, integral))[
        where
    ].reshape(x.shape)


def potential(model: Model, given: ArrayLike) -> Any:
    x, (low, high) = points_of("x", given), model.support
    interval_of(model, x=x)
    force = trim(add(model.drift, -derivative(model.diffusion)))
    turns = [
        root
        for root, _ in stationary.real_roots(force)
        if low < root < high and not math.isclose(root, low) and not math.isclose(root, high)
    ]
    origin = turns[0] if turns else model._table.origin + float(model._table.quantile(0.5)[0])
    ends = {}  # the potential at each end: infinite, or else where it is taken from
    for end, inward in (low, 1), (high, -1):
        near = end + 1e-9 * (origin - end) if math.isfinite(end) else end
        power = inward * abs(near - end) * evaluate(force, near) / model.D2(near) if math.isfinite(end) else 1.0
        ends[end] = (
            near if abs(power) < 1e-6 else math.copysign(math.inf, power)
        )  # the density goes as the distance to it
    asked = np.where(x == low, ends[low], np.where(x == high, ends[high], x)).ravel()
    lows, known = [origin, *turns, *filter(math.isfinite, ends.values())], np.isfinite(asked)
    values = rise(model, origin, np.append(lows, asked[known]))
    asked[known] = values[len(lows) :] - values[: len(lows)].min()
    return asked.reshape(x.shape)[()]
