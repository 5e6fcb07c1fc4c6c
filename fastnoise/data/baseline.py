"""A baseline: a polynomial trend and cycles of known period, which a fit takes off the series."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.data.clock import CALENDAR, Clock

Periods = tuple[float | str, ...]
_MOST_PERIODS = 8


def check_baseline(trend: Any, period: Any) -> tuple[int, Periods]:
    """The arguments are those of `fit`."""
    degree = 0 if trend is None else checks.whole("trend (a polynomial's degree)", trend, 0, checks.MAX_DEGREE)
    given = [] if period is None else list(period) if np.iterable(period) and not isinstance(period, str) else [period]
    for word in given:
        if isinstance(word, str) and word not in CALENDAR:
            raise ValueError(f"period is {word!r}; give a time in the unit of dt, 'day' or 'year'")
    if len(given) > _MOST_PERIODS:
        raise ValueError(
            f"period has {len(given)} entries; give at most {_MOST_PERIODS}. Harmonics are found by the fit"
        )
    return degree, tuple(
        dict.fromkeys(one if isinstance(one, str) else checks.positive("period", one) for one in given)
    )


def period_in_samples(clock: Clock, period: float | str, length: float) -> float:
    """For a record that spans `length` samples."""
    samples, dt = clock.period(period), clock.dt
    if samples < 2 * (1 - 1e-9):
        raise ValueError(
            f"period is {period!r}, which is under two samples of dt = {dt:g}, so the series cannot show that cycle; "
            "give it in the unit of dt, or leave it out"
        )
    if samples > length * (1 + 1e-3):  # a calendar year of 365 days is a year
        raise ValueError(
            f"period is {period!r}, which is longer than the record ({length * dt:g}); "
            "give it in the unit of dt, or take that part of a cycle for a trend, with trend=2 (--trend 2)"
        )
    return samples


@dataclass(frozen=True, eq=False)
class Baseline:
    """Legendre polynomials over the record, then the cosine and the sine of each harmonic of each cycle in turn.

    Attributes:
        clock: what a time means; all below is in samples from the clock's origin.
        span: the first and the last sample's time.
        periods, harmonics: of each cycle.
        coefficients, covariance: of those functions, in the unit of y. The first makes the mean over the samples 0.
    """

    clock: Clock
    span: tuple[float, float]
    degree: int
    periods: tuple[float, ...]
    harmonics: tuple[int, ...]
    coefficients: Floats
    covariance: Floats

    def __call__(self, t: Any) -> Any:
        return self.at(self.clock.samples(t))

    def at(self, samples: Any) -> Any:
        return self.trend_at(samples) + sum(self.cycle_at(k, samples) for k in range(len(self.periods)))

    def trend_at(self, samples: Any) -> Any:
        place = (2 * np.asarray(samples, float) - sum(self.span)) / (self.span[1] - self.span[0])
        return np.polynomial.legendre.legval(place, self.coefficients[: self.degree + 1])

    def cycle(self, k: int) -> slice:
        """Where its coefficients are."""
        first = self.degree + 1 + 2 * sum(self.harmonics[:k])
        return slice(first, first + 2 * self.harmonics[k])

    def cycle_at(self, k: int, samples: Any) -> Any:
        cosines, sines = self.coefficients[self.cycle(k)].reshape(-1, 2).T
        turn = np.exp(2j * math.pi * (np.asarray(samples, float) / self.periods[k] % 1))
        return np.polynomial.polynomial.polyval(turn, np.append(0, cosines - 1j * sines)).real

    def _mean_squares(self) -> Floats:
        """Of each function but the constant, over an even record."""
        squares = np.full(len(self.coefficients), 0.5)
        squares[: self.degree + 1] = np.append(0, 1 / (2 * np.arange(1, self.degree + 1) + 1))
        return squares

    def mean_square(self) -> float:
        return float((self._mean_squares() * self.coefficients**2).sum())

    @property
    def doubt(self) -> float:
        """The mean square of its error."""
        return float((self._mean_squares() * self.covariance.diagonal()).sum())

    def summary(self) -> dict[str, Any]:
        """The trend's change from the first sample to the last, and each cycle's first harmonic, with their errors."""
        cycles, ends = [], 2.0 * (np.arange(self.degree + 1) % 2)
        for k, period in enumerate(self.periods):
            first = slice(self.cycle(k).start, self.cycle(k).start + 2)
            amplitude, error = (
                math.hypot(*self.coefficients[first]),
                math.sqrt(abs(np.trace(self.covariance[first, first])) / 2),
            )
            cycles.append(
                {
                    "period": period * self.clock.dt,
                    "harmonics": self.harmonics[k],
                    "amplitude": amplitude,
                    "stderr": error,
                }
            )
        change = float((ends * self.coefficients[: len(ends)]).sum())
        error = math.sqrt(abs((np.outer(ends, ends) * self.covariance[: len(ends), : len(ends)]).sum()))
        return {
            "trend": {"degree": self.degree, "change": change, "stderr": error} if self.degree else None,
            "cycles": cycles,
        }
