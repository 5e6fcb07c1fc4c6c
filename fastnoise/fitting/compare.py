"""Choosing the polynomial degrees by likelihood."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastnoise import checks, progress
from fastnoise.data.source import Source, as_source
from fastnoise.fitting.attempt import attempt
from fastnoise.fitting.finish import finish
from fastnoise.fitting.options import check_options
from fastnoise.result import Fit, plain
from fastnoise.spelling import legible

CRITERIA = ("bic", "aic")


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """What `compare_degrees` returns. It prints as a table.

    Attributes:
        fits: by (drift degree, diffusion degree), best first. Fits that did not converge come last.
        criterion: "bic" or "aic".
    """

    fits: dict[tuple[int, int], Fit]
    criterion: str

    @property
    def degrees(self) -> tuple[int, int]:
        """The chosen degrees of the drift and the diffusion."""
        return next(iter(self.fits))

    @property
    def best(self) -> Fit:
        return self.fits[self.degrees]

    def to_dict(self) -> dict[str, Any]:
        """The choice, a row for each model, and the best fit.

        Returns:
            Plain JSON types; an undefined number is None.
        """
        rows = [
            {"drift_degree": drift, "diffusion_degree": diffusion, "flags": list(result.verdicts)}
            | {key: result.details[key] for key in ("log_likelihood", *CRITERIA)}
            for (drift, diffusion), result in self.fits.items()
        ]
        choice = dict(zip(("drift_degree", "diffusion_degree"), self.degrees, strict=True))
        return plain(choice | {"criterion": self.criterion, "table": rows, "best": self.best.to_dict()})

    def __repr__(self) -> str:
        from fastnoise.report.text import describe_comparison

        return legible(describe_comparison(self))

    def _repr_html_(self) -> str:
        from fastnoise.report.html import comparison_as_html

        return comparison_as_html(self)


def _degrees(name: str, given: Any) -> list[int]:
    degrees = sorted({checks.whole(name, k, 0, checks.MAX_DEGREE) for k in (given if np.iterable(given) else [given])})
    if not degrees:
        raise ValueError(f"{name} is empty; give at least one degree")
    return degrees


def _likelihood(result: Fit) -> float:
    return result.details["log_likelihood"]


def _unadvised(source: Source, dt: float | None, **keywords: Any) -> Fit:
    """Most candidates are flagged, and need no advice."""
    done = attempt(check_options("likelihood", **keywords), source, dt)
    return finish(done.problem, done.estimate, done.diagnosis)


def _at_least_as_likely(nested: list[Fit], run: Callable[..., Fit]) -> Fit:
    """A model that ends below one that it contains has found a local maximum, so it starts again from that one."""
    result = run()
    rival = max(nested, key=_likelihood, default=result)
    if _likelihood(result) < _likelihood(rival) - 1:
        return max(result, run(start=dict.fromkeys(result.params, 0.0) | rival.params), key=_likelihood)
    return result


def compare_degrees(
    y: Any,
    *,
    dt: float | None = None,
    times: Any = None,
    drift_degrees: Iterable[int] = (1, 2, 3),
    diffusion_degrees: Iterable[int] = (0, 1, 2),
    criterion: str = "bic",
    fixed: Mapping[str, float] | None = None,
    trend: int | None = None,
    period: float | str | Sequence[float | str] | None = None,
) -> Comparison:
    """Fit every pair of degrees by likelihood, and pick the one with the lowest criterion.

    Args:
        y, dt, times, trend, period: as for `fit`.
        drift_degrees, diffusion_degrees: the candidates.
        criterion: "bic", which finds the true degrees in a long series, or "aic", which is more generous.
        fixed: parameters to hold; every candidate must have them.

    Returns:
        All the fits, best first.

    Raises:
        ValueError: for bad input.
    """
    if criterion not in CRITERIA:
        raise ValueError(f"criterion is {criterion!r}; choose 'bic' or 'aic'")
    source = as_source(y, times, dt)
    fits: dict[tuple[int, int], Fit] = {}
    pairs = [
        *itertools.product(_degrees("drift_degrees", drift_degrees), _degrees("diffusion_degrees", diffusion_degrees))
    ]
    with progress.bar(len(pairs), "models", "comparing") as advance, progress.hidden():
        for pair in pairs:
            nested = [
                result for (drift, diffusion), result in fits.items() if drift <= pair[0] and diffusion <= pair[1]
            ]
            options: dict[str, Any] = {"dt": dt, "drift_degree": pair[0], "diffusion_degree": pair[1], "fixed": fixed}
            options |= {"trend": trend, "period": period}
            fits[pair] = _at_least_as_likely(nested, functools.partial(_unadvised, source, **options))
            advance(1)
    order = sorted(fits, key=lambda pair: (not fits[pair].converged, fits[pair].details[criterion]))
    return Comparison({pair: fits[pair] for pair in order}, criterion)
