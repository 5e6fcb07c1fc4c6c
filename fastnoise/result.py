"""The result of a fit."""

from __future__ import annotations

import functools
import math
import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.derived.draws import Derived, derive
from fastnoise.model import Model
from fastnoise.model.model import model_of
from fastnoise.model.parameters import Parameters, parameters_of
from fastnoise.quantiles import student
from fastnoise.spelling import legible

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from fastnoise.data.baseline import Baseline

FLAGS = (  # gravest first
    *("not_converged", "noise_only", "not_stationary", "too_smooth", "poor_fit", "ambiguous"),
    *("too_coarse", "too_short", "no_noise"),
)


def spelt(bits: int, names: Sequence[str] = FLAGS) -> str:
    """Flags that are held as bits, the first name lowest, with commas between."""
    return ",".join(name for k, name in enumerate(names) if bits >> k & 1)


def plain(value: Any) -> Any:
    """JSON's own types, with None for an undefined number."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Fit:
    """Estimates in the user's own coordinates and units, their errors, and a verdict. `fit` and `load` make it.

    Attributes:
        method: the estimator.
        model: the fitted model.
        first_estimate: the uncorrected model that the paper starts from.
        verdicts: for each flag, what it means here and what to try.
        notes: whatever else the reader of the result should know.
        advice: keywords for `fit` that were tried on this series and fit it better, best first.
        n, gaps, segments: samples used, samples missing or left out, and separate trajectories.
        dt: the time between samples.
        fixed: the names of the parameters that were held.
        name, unit, time_unit: of the series, where it had them.
        details: the tables behind the plots, and figures that only some methods or verdicts give.
    """

    method: str
    model: Model
    first_estimate: Model
    verdicts: dict[str, str]
    notes: tuple[str, ...]
    n: int
    gaps: int
    segments: int
    dt: float
    fixed: tuple[str, ...]
    name: str | None
    unit: str | None
    time_unit: str | None
    details: dict[str, Any] = field(default_factory=dict)
    advice: list[dict[str, Any]] = field(default_factory=list)
    # Intervals are built on σ², whose error stays finite at 0: their centre, covariance and degrees of freedom
    _pivot: Floats
    _covariance: Floats
    _freedom: float
    _local: tuple[float, float, Floats]  # a centre and scale of y, and the covariance there, for error bands
    _terms: tuple[str, ...] = ()  # the instrument's parameters that were asked for, which the model may have at 0
    _baseline: Baseline | None = None

    @property
    def _parameters(self) -> Parameters:
        return parameters_of(len(self.model.drift) - 1, len(self.model.diffusion) - 1, self._terms)

    @property
    def params(self) -> dict[str, float]:
        """sigma, d10, d11, …, d20, d21, …; then response, sigma_corr and tau_corr, where they were asked for."""
        return self.model._values(self._parameters)

    @property
    def flags(self) -> set[str]:
        return set(self.verdicts)

    @property
    def converged(self) -> bool:
        return "not_converged" not in self.verdicts

    @property
    def covariance(self) -> Floats:
        """In the order of `params`. σ's error is how far it moves when σ² rises by its own error."""
        slopes = self._parameters.slopes(self._pivot, self._covariance.diagonal())
        return self._covariance * np.outer(slopes, slopes)

    @property
    def stderr(self) -> dict[str, float]:
        """0 for a fixed parameter; NaN where `noise_only` or `not_converged` leaves it undefined."""
        return dict(zip(self.params, np.sqrt(abs(self.covariance.diagonal())).tolist(), strict=True))

    def interval(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals. With `no_noise`, σ's starts at 0.

        Args:
            level: the chance that each holds the truth.

        Returns:
            (low, high) for each name in `params`.

        Raises:
            ValueError: for a level that is not between 0 and 1.
        """
        if not 0 < checks.real("level", level) < 1:
            raise ValueError(f"level is {level!r}; give a number between 0 and 1, such as 0.95")
        half = student((1 + level) / 2, self._freedom) * np.sqrt(abs(self._covariance.diagonal()))
        values = np.array(list(self.params.values()))
        low, high = self._parameters.intervals(values, self._pivot, half, "no_noise" in self.verdicts)
        bounds = zip(low.tolist(), high.tolist(), strict=True)
        return dict(zip(self.params, bounds, strict=True))

    def derive(self, function: Callable[[Model], Any], level: float = 0.95) -> Derived:
        """Any number or array that follows from the model, with its error and its interval.

        The function is called on 160 or more models, drawn from the covariance, which are the same at every call.

        Args:
            function: takes a `Model`, such as `lambda model: model.passage_time(-1, 1)`.
            level: the chance that the interval holds the truth.

        Returns:
            The `value`, `stderr`, `low` and `high`; the number of `invalid` draws; and the fit's `flags`.

        Raises:
            ValueError: for a bad level or function. What the function raises for the fitted model is passed on.
        """
        return derive(self, function, level)

    def _draw_space(self) -> tuple[Floats, Floats, float, Callable[[Floats], Model]]:
        """Moves from the pivot in the fit's own units, where an offset of y costs the covariance no digits."""
        parameters, (centre, scale, covariance) = self._parameters, self._local
        to_user, unknown = parameters.to_user(centre, scale, self.dt), ~np.isfinite(self._covariance.diagonal())
        moved = np.array([name not in self.fixed for name in parameters.names])

        def build(move: Floats) -> Model:
            theta = np.maximum(self._pivot + moved * (to_user @ move), parameters.lower)
            model = model_of(parameters, parameters.values(theta), centre, self.model.exposure)
            if not (model.D2(centre) > 0 or unknown.any()) or (model.sigma_corr and not model.tau_corr):
                raise ValueError("D2 or a time is not positive")
            return model

        return np.zeros(parameters.size), np.where(np.diag(unknown), math.nan, covariance), self._freedom, build

    @functools.cached_property
    def _wells(self) -> dict[str, Any] | None:
        """None where the drift's degree allows only one stable state, or the fit gives no drift."""
        if len(self.model.drift) < 4 or "relaxation" not in self.details or not self.converged:
            return None
        from fastnoise.derived.wells import wells_of

        return wells_of(self.model, self.derive, self._local[0], self.details["edges"], self.n * self.dt)

    def baseline(self, t: Any) -> Any:
        """The trend and the cycles that were taken off the series. Their mean over its samples is 0.

        Args:
            t: times on the series' own axis, or counted from its first sample where it has none. If it has dates,
                either dates or times since the first.

        Returns:
            An array of the same shape, or a number; zeros for a fit with no `trend` or `period`.

        Raises:
            ValueError: for dates, if the series had none.
        """
        return np.zeros(np.shape(t))[()] if self._baseline is None else self._baseline(t)

    def to_dict(self) -> dict[str, Any]:
        """The fit without the tables of its plots.

        Returns:
            Plain JSON types; an undefined number is None.
        """
        names = (
            "method",
            "params",
            "stderr",
            "converged",
            "n",
            "gaps",
            "segments",
            "dt",
            "time_unit",
            "name",
            "unit",
        )
        result = {name: getattr(self, name) for name in (*names, "fixed", "verdicts", "notes", "advice", "covariance")}
        result |= {"flags": list(self.verdicts), "interval": self.interval()}
        result |= {"exposure": self.model.exposure, "baseline": self._baseline and self._baseline.summary()}
        result["wells"] = self._wells
        result["first_estimate"] = self.first_estimate._values(self._parameters)
        result["details"] = {key: value for key, value in self.details.items() if not isinstance(value, np.ndarray)}
        return plain(result)

    def __repr__(self) -> str:
        from fastnoise.report.text import describe_fit

        return legible(describe_fit(self))

    def _repr_html_(self) -> str:
        from fastnoise.report.html import fit_as_html

        return fit_as_html(self)

    def plot(self) -> Figure:
        """Draw the series, its density, D1 and D2 with bands, and the moments against the lag.

        A fit with an instrument or a baseline also gets the spectrum, and the baseline; one with several stable
        states gets the potential.

        Returns:
            A matplotlib figure, which needs no display.
        """
        from fastnoise.report.fit_plot import plot_fit

        return plot_fit(self)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
        """Write an HDF5 file that `load` reads back.

        Args:
            path: the file.
            overwrite: whether to replace one that exists.

        Raises:
            ValueError: if the file exists, or another job is writing it.
        """
        from fastnoise.io.fits import save_fit

        save_fit(self, path, overwrite=overwrite)
