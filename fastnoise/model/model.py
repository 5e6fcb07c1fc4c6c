"""The model: a Langevin process with polynomial drift and diffusion, seen through an instrument and its noise."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.model import landscape, stationary
from fastnoise.model.instrument import Instrument, checked_instrument
from fastnoise.model.parameters import Parameters, parameters_of, terms_of
from fastnoise.model.polynomials import evaluate

if TYPE_CHECKING:
    from typing_extensions import TypeIs

    from fastnoise.model.system import System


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

    With the instrument's terms, a sensor follows x as z′ = (x − z)/response, each sample is the mean of z over the
    last `exposure`, and correlated noise is added to the white. Their times are in the unit of dt.

    Attributes:
        drift: d10, d11, …, the coefficients of D1 in ascending powers.
        diffusion: d20, d21, …, those of D2.
        sigma: the standard deviation of the measurement noise.
        near: a value of x, for a model that could live on more than one interval where D2 > 0.
        exposure: the time over which each sample is averaged, up to dt.
        response: the time constant of the sensor.
        sigma_corr, tau_corr: the standard deviation of Gaussian noise whose autocorrelation is exp(−τ/tau_corr).

    Raises:
        ValueError: for a coefficient that is not a finite number, a degree above 12, or a negative σ or time.
    """

    drift: tuple[float, ...]
    diffusion: tuple[float, ...]
    sigma: float = 0.0
    near: float | None = None
    exposure: float = 0.0
    response: float = 0.0
    sigma_corr: float = 0.0
    tau_corr: float = 0.0

    def __init__(
        self,
        drift: ArrayLike,
        diffusion: ArrayLike,
        sigma: float = 0.0,
        *,
        near: float | None = None,
        exposure: float = 0.0,
        response: float = 0.0,
        sigma_corr: float = 0.0,
        tau_corr: float = 0.0,
    ):
        if checks.real("sigma", sigma) < 0:
            raise ValueError(f"sigma is {sigma!r}; give the noise's standard deviation, 0 or more")
        object.__setattr__(self, "drift", _coefficients("drift", drift))
        object.__setattr__(self, "diffusion", _coefficients("diffusion", diffusion))
        object.__setattr__(self, "sigma", float(sigma))
        object.__setattr__(self, "near", None if near is None else checks.real("near", near))
        instrument = checked_instrument(exposure=exposure, response=response, sigma_corr=sigma_corr, tau_corr=tau_corr)
        vars(self).update(instrument._asdict())

    def __repr__(self) -> str:
        others = {} if self.near is None else {"near": self.near}
        others |= {name: value for name, value in self._instrument._asdict().items() if value}
        keywords = "".join(f", {name}={value!r}" for name, value in others.items())
        return f"Model(drift={list(self.drift)}, diffusion={list(self.diffusion)}, sigma={self.sigma!r}{keywords})"

    @property
    def params(self) -> dict[str, float]:
        """sigma, d10, d11, …, d20, d21, …, as a `Fit` has them; then response, sigma_corr and tau_corr, unless 0."""
        return self._values(self._parameters)

    def _values(self, parameters: Parameters) -> dict[str, float]:
        terms = (getattr(self, name) for name in parameters.terms)
        return dict(zip(parameters.names, (self.sigma, *self.drift, *self.diffusion, *terms), strict=True))

    @property
    def _parameters(self) -> Parameters:
        terms = terms_of(self.response > 0, self.tau_corr > 0)
        return parameters_of(len(self.drift) - 1, len(self.diffusion) - 1, terms)

    @property
    def _instrument(self) -> Instrument:
        return Instrument(self.exposure, self.response, self.sigma_corr, self.tau_corr)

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

    @property
    def _well(self) -> stationary.Density:
        """Where paths start."""
        return stationary.density_or_well(self.drift, self.diffusion, self.near)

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

    def potential(self, x: ArrayLike) -> Any:
        """−ln of the stationary density, in kT, and 0 at its lowest.

        A density may be infinite at an end of the support. Then 0 is at its highest peak inside, or else at the median.

        Args:
            x: a value or an array of them.

        Returns:
            An array of the same shape, or a number.

        Raises:
            ValueError: if the model has no stationary density, or x is outside its support.
        """
        return landscape.potential(self, x)

    def states(self) -> list[landscape.State]:
        """The zeros of D1 in the support; or all of them, for a model with none.

        Returns:
            In ascending order, each with its `x`, whether it is `stable`, and the `rate` −D1′(x).
        """
        return landscape.states(self)

    def passage_time(self, start: ArrayLike, end: ArrayLike) -> Any:
        """The mean time that x takes to first reach `end` from `start`.

        Args:
            start, end: values of x, or arrays that broadcast.

        Returns:
            An array of their shape, or a number; inf where the wait has no finite mean.

        Raises:
            ValueError: for a point outside the support.
        """
        from fastnoise.model import waits  # so that a Model alone does not load Numba

        return waits.passage_time(self, start, end)

    def exit_time(self, start: ArrayLike, low: ArrayLike, high: ArrayLike) -> Any:
        """The mean time that x takes to leave an interval by either end.

        Args:
            start, low, high: values of x, or arrays that broadcast.

        Returns:
            An array of their shape, or a number; inf where the wait has no finite mean.

        Raises:
            ValueError: for a point outside the support, or a start outside its interval.
        """
        from fastnoise.model import waits

        return waits.exit_time(self, start, low, high)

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

        if not self._instrument.is_ideal:
            raise ValueError(
                f"{name} is the paper's function for white noise alone, and this model has an instrument; "
                "take it from Model(model.drift, model.diffusion, model.sigma)"
            )
        parameters = parameters_of(len(self.drift) - 1, len(self.diffusion) - 1)
        return posterior_mean(name, self._table, parameters, self.sigma, y, derivatives)


def model_of(parameters: Parameters, values: Floats, near: float | None = None, exposure: float = 0.0) -> Model:
    """From `parameters.values`."""
    sigma, drift, diffusion = parameters.split(values)
    model = object.__new__(Model)  # they need no checks, which would take a twentieth of a short fit
    vars(model).update(drift=tuple(drift.tolist()), diffusion=tuple(diffusion.tolist()), sigma=float(sigma), near=near)
    vars(model).update(
        {name: float(values[parameters.names.index(name)]) for name in parameters.terms}, exposure=exposure
    )
    return model


def is_system(model: Any) -> TypeIs[System]:
    """Without loading that module, which has been if there is one."""
    home = sys.modules.get("fastnoise.model.system")
    return home is not None and isinstance(model, home.System)


def require_model(model: Any) -> Model:
    if not isinstance(model, Model):
        raise ValueError(f"model is a {type(model).__name__}; give a fastnoise.Model, such as a Fit's `model`")
    return model
