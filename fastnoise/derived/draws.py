"""`derive`: a function of the model, at models that are drawn from the fit's covariance.

A quantile of so few draws is noisy. But most of a function's spread follows one direction, along which the
draws' true quantiles are known. So the draws are numbered along it, and the function's are read at the same numbers.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.quantiles import student
from fastnoise.spelling import legible

_DRAWS, _DRAWS_EACH = 160, 12  # at least, and for each parameter
_REACH = 1.96  # the draws are spread so that no interval ends further out among them than this
_FEWEST_VALID = 0.1  # share of the draws
_FAILURES = (ValueError, ArithmeticError, LookupError, StopIteration)  # as when a state that is asked for is gone


class Fitted(Protocol):
    @property
    def model(self) -> Any: ...

    @property
    def verdicts(self) -> dict[str, str]: ...

    def _draw_space(self) -> tuple[Floats, Floats, float, Callable[[Floats], Any]]:
        """A vector, its covariance and the freedom of that, and what makes a model of one or raises ValueError."""


@dataclass(frozen=True, eq=False, repr=False)
class Derived:
    """What `derive` returns. The first four are numbers, or arrays of the function's shape.

    Attributes:
        value: the function of the fitted model.
        stderr: half the width of the 68% interval, which for a linear function is its standard error.
        low, high: the interval. It may be lopsided, and is NaN where the fit leaves the function undefined.
        level: the chance that it holds the truth.
        draws, invalid: the models that were drawn, and those for which the function failed or gave NaN.
        flags: those of the fit.
    """

    value: Any
    stderr: Any
    low: Any
    high: Any
    level: float
    draws: int
    invalid: int
    flags: set[str]

    def __repr__(self) -> str:
        from fastnoise.report.text import describe_derived

        return legible(describe_derived(self))


@functools.lru_cache(maxsize=8)
def _deviates(size: int) -> Floats:
    """[draw, parameter], always the same, with a mean of exactly 0 and a covariance of exactly 1."""
    half = np.random.RandomState(0).standard_normal((max(_DRAWS, _DRAWS_EACH * size) // 2, size))
    half = np.linalg.solve(np.linalg.cholesky(half.T @ half / len(half)), half.T).T
    return np.concatenate([half, -half])


def _root(covariance: Floats) -> Floats:
    """R with R·Rᵀ = covariance, and no column for what is fixed."""
    scale = np.sqrt(abs(covariance.diagonal()))
    sizes, vectors = np.linalg.eigh(covariance / np.maximum(np.outer(scale, scale), 1e-300))
    return scale[:, None] * vectors[:, sizes > 1e-14] * np.sqrt(sizes[sizes > 1e-14])


def _numbers(result: Any) -> Floats:
    values = np.asarray(result)
    if values.dtype.kind not in "fiub":
        raise ValueError(f"the function gave {result!r:.80}; make it give a real number, or an array of them")
    return values.astype(float)


def _read_at(marks: Floats, deviates: Floats, values: Floats) -> Floats:
    """The values' quantiles that lie this many standard deviations out."""
    valid = ~np.isnan(values)
    if valid.mean() < _FEWEST_VALID:
        return np.full(len(marks), math.nan)
    deviates, values = deviates[valid], values[valid]
    ordered, known = np.sort(values), np.isfinite(values)
    if ordered[0] == ordered[-1]:
        return np.full(len(marks), ordered[0])
    order, along = np.argsort(values, kind="stable"), np.empty(len(values))
    along[order] = np.linspace(-1, 1, len(values))
    design = np.column_stack([deviates, np.ones(len(values))])
    solver = np.linalg.pinv(design)
    for _ in range(4 if known.any() else 1):  # the direction in which the values rise, whatever their scale
        direction = (solver @ along)[:-1]
        along[order] = np.sort(deviates @ direction) / (np.linalg.norm(direction) + 1e-300)
    place = np.interp(marks, along[order], np.arange(len(values)))
    below, share = ordered[place.astype(int)], place % 1
    above = ordered[np.ceil(place).astype(int)]
    return np.where(np.isfinite(below), below + np.nan_to_num(above - below, nan=0.0, posinf=math.inf) * share, below)


def derive(fit: Fitted, function: Callable[[Any], Any], level: float) -> Derived:
    if not callable(function):
        raise ValueError(
            f"function is {function!r:.80}; give one that takes a model, such as lambda model: model.D2(0)"
        )
    if not 0 < checks.real("level", level) < 1:
        raise ValueError(f"level is {level!r}; give a number between 0 and 1, such as 0.95")
    value, (centre, covariance, freedom, build) = _numbers(function(fit.model)), fit._draw_space()

    def at(vector: Floats) -> Floats:
        try:
            return _numbers(function(build(vector))).reshape(value.size)
        except _FAILURES:
            return np.full(value.size, math.nan)

    unknown, end = ~np.isfinite(covariance.diagonal()), student((1 + level) / 2, freedom)
    root, spread = _root(np.nan_to_num(covariance, nan=0.0, posinf=0.0, neginf=0.0)), max(end / _REACH, 1.0)
    deviates, marks = _deviates(max(root.shape[1], 1))[:, : root.shape[1]], np.array([-end, -1, 1, end]) / spread
    with np.errstate(all="ignore"):
        values = np.array([at(vector) for vector in centre + spread * deviates @ root.T])
        found = np.array([_read_at(marks, deviates, own) for own in values.T]).reshape(-1, 4)
        if unknown.any():
            found[at(centre + 1e-3 * unknown * np.arange(1, len(centre) + 1)) != at(centre)] = math.nan
        low, under, over, high = found.T.reshape(4, *value.shape)
        error = np.where(np.isinf(over), math.inf, (over - under) / 2)
    invalid = int((np.isnan(values) & ~np.isnan(value).ravel()).any(1).sum())
    ends = np.minimum(low, value)[()], np.maximum(high, value)[()]
    return Derived(value[()], error[()], *ends, float(level), len(values), invalid, set(fit.verdicts))
