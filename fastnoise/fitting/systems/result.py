"""The result of a system's fit."""

from __future__ import annotations

import functools
import os
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.derived.draws import Derived, derive
from fastnoise.fitting.systems.layout import layout_of
from fastnoise.fitting.systems.space import Units
from fastnoise.model.monomials import packing
from fastnoise.model.system import System
from fastnoise.quantiles import student
from fastnoise.result import plain
from fastnoise.spelling import legible

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SystemFit:
    """Estimates in the user's own coordinates and units, their errors, and a verdict. `fit_system` and `load` make it.

    Attributes:
        method: the estimator.
        model: the fitted system.
        degrees: of D1 and D2.
        verdicts: for each flag, what it means here and what to try.
        notes: whatever else the reader of the result should know.
        advice: keywords for `fit_system` that were tried on this series and fit it better, best first.
        n, gaps, segments: whole samples, samples with a value missing or left out, and separate trajectories.
        dt: the time between samples, or the usual one.
        fixed, dropped: the names of the parameters that were held, and of the terms that `select` left out.
        units, time_unit: of the variables and of time, where the series had them.
        details: the `typical` rate and D2 of each variable, the widths that were chosen, figures behind the verdicts,
            and samples for the plot.
    """

    method: str
    model: System
    degrees: tuple[int, int]
    verdicts: dict[str, str]
    notes: tuple[str, ...]
    n: int
    gaps: int
    segments: int
    dt: float
    fixed: tuple[str, ...]
    dropped: tuple[str, ...]
    units: tuple[str | None, ...]
    time_unit: str | None
    details: dict[str, Any] = field(default_factory=dict)
    advice: list[dict[str, Any]] = field(default_factory=list)
    # θ for u = (y − centre)/scale, with a noise that may be no covariance; rows whose products sum to its covariance
    _theta: Floats
    _moves: Floats
    _freedom: float
    _held: Floats
    _centre: Floats
    _scale: Floats

    @property
    def variables(self) -> tuple[str, ...]:
        return self.model.variables

    @property
    def name(self) -> str:
        return ", ".join(self.variables)

    @functools.cached_property
    def _units(self) -> Units:
        return Units(layout_of(len(self.variables), *self.degrees, False, False), self._centre, self._scale, self.dt)

    @functools.cached_property
    def _places(self) -> dict[str, int]:
        """Of each of `params` in θ."""
        dropped = set(self.dropped)
        return {name: k for k, name in enumerate(self._units.layout.names(self.variables)) if name not in dropped}

    @functools.cached_property
    def _values(self) -> Floats:
        return self._units.values(self._theta, self._held)

    @functools.cached_property
    def _user_moves(self) -> Floats:
        return np.where(np.isnan(self._held), self._units.outward(self._moves), 0.0)

    def _named(self, values: Any) -> dict[str, Any]:
        return {name: values[k] for name, k in self._places.items()}

    @property
    def params(self) -> dict[str, float]:
        """The noise's covariance and the coefficients that were kept: "noise[u v]", "D1[u]:1", "D2[u v]:u^2*v", …"""
        return self._named(self._values.tolist())

    @property
    def flags(self) -> set[str]:
        return set(self.verdicts)

    @property
    def converged(self) -> bool:
        return "not_converged" not in self.verdicts

    @property
    def covariance(self) -> Floats:
        """In the order of `params`. It comes from 65 blocks of time at most, so its rank is below that."""
        moves = self._user_moves[:, list(self._places.values())]
        return moves.T @ moves

    @property
    def stderr(self) -> dict[str, float]:
        """0 for a fixed parameter; NaN where `noise_only` or `not_converged` leaves it undefined."""
        return self._named(np.linalg.norm(self._user_moves, axis=0).tolist())

    def _bounds(self, level: float) -> tuple[Floats, Floats]:
        half = student((1 + level) / 2, self._freedom) * np.linalg.norm(self._user_moves, axis=0)
        pivot = np.where(np.isnan(self._held), self._units.outward(self._theta), self._held)
        variances = packing(len(self.variables)).diagonal()
        pivot[variances] = pivot[variances].clip(0)
        low, high = np.minimum(pivot - half, self._values), np.maximum(pivot + half, self._values)
        low[variances] = low[variances].clip(0)
        return low, high

    def interval(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence intervals. That of a variance starts at 0 or above.

        Args:
            level: the chance that each holds the truth.

        Returns:
            (low, high) for each name in `params`.

        Raises:
            ValueError: for a level that is not between 0 and 1.
        """
        if not 0 < checks.real("level", level) < 1:
            raise ValueError(f"level is {level!r}; give a number between 0 and 1, such as 0.95")
        return self._named(list(zip(*(ends.tolist() for ends in self._bounds(level)), strict=True)))

    def derive(self, function: Callable[[System], Any], level: float = 0.95) -> Derived:
        """Any number or array that follows from the system, with its error and its interval.

        Args:
            function: takes a `System`, such as `lambda system: system.D2([0, 0]).trace()`.
            level: the chance that the interval holds the truth.

        Returns:
            The `value`, `stderr`, `low` and `high`; the number of `invalid` draws; and the fit's `flags`.

        Raises:
            ValueError: for a bad level or function. What the function raises for the fitted system is passed on.
        """
        return derive(self, function, level)

    def _draw_space(self) -> tuple[Floats, Floats, float, Callable[[Floats], System]]:
        """A vector that is well scaled, its covariance (which may be singular), its freedom, and the System of any."""

        def build(vector: Floats) -> System:
            if not np.isfinite(vector).all():
                raise ValueError("a coefficient is not finite")
            return self._units.system(self._units.values(vector, self._held), self.variables, self.model.exposure)

        return self._theta, self._moves.T @ self._moves, self._freedom, build

    def to_dict(self) -> dict[str, Any]:
        """The fit without the samples of its plot. `System(**result["model"])` makes the model again.

        Returns:
            Plain JSON types; an undefined number is None.
        """
        names = "method variables degrees params stderr converged n gaps segments dt time_unit units fixed dropped"
        result = {name: getattr(self, name) for name in (*names.split(), "verdicts", "notes", "advice", "covariance")}
        result |= {"flags": list(self.verdicts), "interval": self.interval(), "model": self.model._arguments}
        result["exposure"] = self.model.exposure
        result["details"] = {key: value for key, value in self.details.items() if not isinstance(value, np.ndarray)}
        return plain(result)

    def __repr__(self) -> str:
        from fastnoise.report.system import describe_system_fit

        return legible(describe_system_fit(self))

    def _repr_html_(self) -> str:
        from fastnoise.report.system import system_fit_as_html

        return system_fit_as_html(self)

    def plot(self, *variables: str) -> Figure:
        """Draw the series, and the drift's streamlines and the diffusion's ellipses over the data's density.

        Args:
            variables: those whose planes are drawn; by default all, up to six planes. The others are at their mean
                in the data nearby.

        Returns:
            A matplotlib figure, which needs no display.

        Raises:
            ValueError: for a name that is no variable.
        """
        from fastnoise.report.system_plot import plot_system_fit

        return plot_system_fit(self, variables)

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
