"""The model: a Langevin process with polynomial drift and diffusion, seen through white noise."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.model import stationary
from fastnoise.model.parameters import Parameters, parameters_of
from fastnoise.model.polynomials import evaluate


def _coefficients(name: str, given: Any) -> tuple[float, ...]:
    advice = "give its coefficients in ascending powers, such as [1, -1]"
    if isinstance(given, str | bytes | Mapping | set) or callable(given):
        raise ValueError(f"{name} is {given!r}; {advice}")
    items = list(given) if np.iterable(given) else [given]
    if not 1 <= len(items) <= checks.MAX_DEGREE + 1:
        raise ValueError(f"{name} has {len(items)} coefficients; {advice}, up to degree {checks.MAX_DEGREE}")
    return tuple(checks.real(f"{name}[{k}]", item) for k, item in enumerate(items))


@dataclass(frozen=True, init=False, repr=False)
class Model:
    """dx = D1(x) dt + sqrt(2·D2(x)) dW (Itô), observed as y = x + σζ. It is immutable.

    Any coefficients make a Model, since an estimate need not be a stationary process. Whatever needs the
    stationary density raises a ValueError with the reason where there is none.

    Attributes:
        drift: d10, d11, …, the coefficients of D1 in ascending powers.
        diffusion: d20, d21, …, those of D2.
        sigma: the standard deviation of the measurement noise.
        near: a value of x, for a model that could live on more than one interval where D2 > 0.

    Raises:
        ValueError: for a coefficient that is not a finite number, a degree above 12, or a negative σ.
    """

    drift: tuple[float, ...]
    diffusion: tuple[float, ...]
    sigma: float = 0.0
    near: float | None = None

    def __init__(self, drift: ArrayLike, diffusion: ArrayLike, sigma: float = 0.0, *, near: float | None = None):
        if checks.real("sigma", sigma) < 0:
            raise ValueError(f"sigma is {sigma!r}; give the noise's standard deviation, 0 or more")
        object.__setattr__(self, "drift", _coefficients("drift", drift))
        object.__setattr__(self, "diffusion", _coefficients("diffusion", diffusion))
        object.__setattr__(self, "sigma", float(sigma))
        object.__setattr__(self, "near", None if near is None else checks.real("near", near))

    def __repr__(self) -> str:
        near = "" if self.near is None else f", near={self.near!r}"
        return f"Model(drift={list(self.drift)}, diffusion={list(self.diffusion)}, sigma={self.sigma!r}{near})"

    @property
    def params(self) -> dict[str, float]:
        """sigma, d10, d11, …, d20, d21, …, as a `Fit` has them."""
        values = self._parameters.join(self.sigma, self.drift, self.diffusion)
        return dict(zip(self._parameters.names, values.tolist(), strict=True))

    @property
    def _parameters(self) -> Parameters:
        return parameters_of(len(self.drift) - 1, len(self.diffusion) - 1)

    def D1(self, x: ArrayLike) -> Any:
        """The drift at x.

        Args:
            x: a value or an array of them.

        Returns:
            An array of the same shape, or a number.
        """
        return evaluate(self.drift, x)

    def D2(self, x: ArrayLike) -> Any:
        """The diffusion at x.

        Args:
            x: a value or an array of them.

        Returns:
            An array of the same shape, or a number.
        """
        return evaluate(self.diffusion, x)

    @property
    def support(self) -> tuple[float, float]:
        """The interval that x stays in."""
        return stationary.support(self.drift, self.diffusion, self.near)

    @property
    def _table(self) -> stationary.Density:
        return stationary.density(self.drift, self.diffusion, self.near)

    def density(self, x: ArrayLike) -> Any:
        """The stationary density of the hidden x.

        Args:
            x: a value or an array of them.

        Returns:
            An array of the same shape, or a number.

        Raises:
            ValueError: if the model has no stationary density.
        """
        with np.errstate(under="ignore"):
            return np.exp(self._table.log(x))

    def gamma1(self, y: ArrayLike, derivatives: bool = False) -> Any:
        """E[x − y | y]: what M1 tends to as the lag goes to 0.

        Args:
            y: an observed value, or an array of them.
            derivatives: whether to give those in the parameters too.

        Returns:
            An array of the same shape, or a number; with `derivatives`, that and a dict of one for each of `params`.

        Raises:
            ValueError: if the model has no stationary density, or y is very far from it.
        """
        return self._given("gamma1", y, derivatives)

    def gamma2(self, y: ArrayLike, derivatives: bool = False) -> Any:
        """E[(x − y)² | y]: M2 tends to γ2 + σ² as the lag goes to 0.

        Args:
            y: an observed value, or an array of them.
            derivatives: whether to give those in the parameters too.

        Returns:
            An array of the same shape, or a number; with `derivatives`, that and a dict of one for each of `params`.

        Raises:
            ValueError: if the model has no stationary density, or y is very far from it.
        """
        return self._given("gamma2", y, derivatives)

    def h1(self, y: ArrayLike, derivatives: bool = False) -> Any:
        """E[(x − y)³ | y].

        Args:
            y: an observed value, or an array of them.
            derivatives: whether to give those in the parameters too.

        Returns:
            An array of the same shape, or a number; with `derivatives`, that and a dict of one for each of `params`.

        Raises:
            ValueError: if the model has no stationary density, or y is very far from it.
        """
        return self._given("h1", y, derivatives)

    def h2(self, y: ArrayLike, derivatives: bool = False) -> Any:
        """E[(x − y)⁴ | y].

        Args:
            y: an observed value, or an array of them.
            derivatives: whether to give those in the parameters too.

        Returns:
            An array of the same shape, or a number; with `derivatives`, that and a dict of one for each of `params`.

        Raises:
            ValueError: if the model has no stationary density, or y is very far from it.
        """
        return self._given("h2", y, derivatives)

    def m1(self, y: ArrayLike, derivatives: bool = False) -> Any:
        """E[D1(x) | y]: the slope of M1 in the lag, at lag 0.

        Args:
            y: an observed value, or an array of them.
            derivatives: whether to give those in the parameters too.

        Returns:
            An array of the same shape, or a number; with `derivatives`, that and a dict of one for each of `params`.

        Raises:
            ValueError: if the model has no stationary density, or y is very far from it.
        """
        return self._given("m1", y, derivatives)

    def m2(self, y: ArrayLike, derivatives: bool = False) -> Any:
        """2·E[(x − y)·D1(x) + D2(x) | y]: the slope of M2 in the lag, at lag 0.

        Args:
            y: an observed value, or an array of them.
            derivatives: whether to give those in the parameters too.

        Returns:
            An array of the same shape, or a number; with `derivatives`, that and a dict of one for each of `params`.

        Raises:
            ValueError: if the model has no stationary density, or y is very far from it.
        """
        return self._given("m2", y, derivatives)

    def _given(self, name: str, y: ArrayLike, derivatives: bool) -> Any:
        from fastnoise.model.posterior import posterior_mean  # so that a Model alone does not load Numba

        return posterior_mean(name, self._table, self._parameters, self.sigma, y, derivatives)


def model_of(parameters: Parameters, values: Floats, near: float | None = None) -> Model:
    """From `parameters.values`."""
    sigma, drift, diffusion = parameters.split(values)
    model = object.__new__(Model)  # they need no checks, which would take a twentieth of a short fit
    vars(model).update(drift=tuple(drift.tolist()), diffusion=tuple(diffusion.tolist()), sigma=float(sigma), near=near)
    return model


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise ValueError(f"model is a {type(model).__name__}; give a fastnoise.Model, such as a Fit's `model`")
    return model
