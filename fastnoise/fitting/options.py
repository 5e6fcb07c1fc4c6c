"""The keywords of `fit`, checked."""

from __future__ import annotations

import functools
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.checks import NOISES
from fastnoise.data.baseline import Periods, check_baseline
from fastnoise.kernels.fitting.posing import Request
from fastnoise.model import Model
from fastnoise.model.parameters import TERMS, Parameters, parameters_of, terms_of
from fastnoise.result import plain
from fastnoise.summary.choices import check_bins, check_lags, each_lag

_NODES = 160  # of the backward equation's grid, for five digits
_STEEP = 1.0  # errors. At 2, half as many fits again are over four errors off; at 0, hardly fewer.
_DEFAULTS = {"method": "moments", "drift_degree": 1, "diffusion_degree": 2, "noise": "white"}
_NO_FLOATS, _NO_INTS = np.empty(0), np.empty(0, np.int64)


@dataclass(frozen=True)
class Options:
    """What is asked of any series. `request` is the same for the kernels."""

    method: str
    parameters: Parameters
    fixed: dict[str, float]
    last_lag: int  # that was asked for, or 0
    request: Request
    exposure: float | str  # a time, or "dt"
    noise: str
    trend: int
    periods: Periods
    auto: bool = False
    hasty: bool = False  # to screen a cause for advice: one start, few steps, and no profile
    keywords: dict[str, Any] = field(default_factory=dict)  # those that are not the default, as plain types

    @property
    def variant(self) -> tuple[bool | None, int | None]:
        """The kernels' `paper` and `nodes`. Where one is None, they leave out the code that it stands for."""
        has_closed_form = self.parameters.drift_degree <= 1 and self.parameters.diffusion_degree <= 2
        return self.request.paper or None, None if has_closed_form else _NODES

    def steep_terms(self, theta: Floats, covariance: Floats) -> Any:
        """Whether each entry of θ, or of a stack of them, needs the ladder of `estimators/steep.py`."""
        parameters, sides = self.parameters, np.zeros(self.parameters.size)
        if parameters.drift_degree < 3 or self.method == "lind" or len(self.fixed) >= parameters.size - 1:
            return np.zeros(theta.shape, bool)
        sides[parameters.drift.stop - 1] = parameters.drift_degree % 2
        if self.method == "likelihood":  # the moments hardly feel where D2 ends
            sides[parameters.diffusion.stop - 1] = parameters.diffusion_degree % 2 - 1
        sides *= [name not in self.fixed for name in parameters.names]
        variances = covariance.diagonal(0, -2, -1)
        with np.errstate(invalid="ignore"):  # of a fit that failed
            return sides * theta > _STEEP * np.sqrt(abs(variances))

    @property
    def has_instrument(self) -> bool:
        return bool(self.exposure or self.parameters.terms)

    @property
    def has_baseline(self) -> bool:
        return bool(self.trend or self.periods)

    @property
    def is_one_kernel(self) -> bool:
        """Whether `fit_rows` can fit a series from end to end."""
        return not (self.method == "likelihood" or self.has_instrument or self.has_baseline)

    @property
    def is_linear(self) -> bool:
        """Whether all coefficients but d10, d11 and d20 are absent, or held at 0."""
        others = set(self.parameters.names[self.parameters.coefficients]) - {"d10", "d11", "d20"}
        return self.parameters.drift_degree > 0 and all(self.fixed.get(name) == 0 for name in others)


def check_options(
    method: str,
    drift_degree: int = 1,
    diffusion_degree: int = 2,
    noise: Any = "white",
    auto: Any = False,
    **others: Any,
) -> Options:
    """The arguments are those of `fit`."""
    if not isinstance(auto, bool | np.bool_):
        raise ValueError(f"auto is {auto!r}; give True or False")
    simple = type(drift_degree) is type(diffusion_degree) is int and type(noise) is str
    if simple and all(value is None for value in others.values()):
        return _plain_options(method, drift_degree, diffusion_degree, noise, bool(auto))
    return _checked(method, drift_degree, diffusion_degree, noise, bool(auto), **others)


@functools.lru_cache(maxsize=64)
def _plain_options(method: str, drift_degree: int, diffusion_degree: int, noise: str, auto: bool) -> Options:
    return _checked(method, drift_degree, diffusion_degree, noise, auto)


def _time_or(word: str, name: str, value: Any) -> Any:
    if isinstance(value, str) and value != word:
        raise ValueError(f"{name} is {value!r}; give a time in the unit of dt, or {word!r}")
    return value if value is None or isinstance(value, str) else checks.not_negative(name, value)


def _held(parameters: Parameters, fixed: Any, response: Any) -> dict[str, float]:
    held = parameters.check("fixed", fixed.params if isinstance(fixed, Model) else fixed)
    if isinstance(response, float) and held.setdefault("response", response) != response:
        raise ValueError(f"response is {response:g}, but fixed has it at {held['response']:g}; give it once")
    if len(held) == parameters.size:
        raise ValueError("fixed holds every parameter; leave one free, or use log_likelihood to judge a model")
    if held.get("tau_corr") == 0 or (held.get("sigma_corr") == 0 and "tau_corr" not in held):
        raise ValueError('fixed leaves no correlated noise; for white noise alone, give noise="white"')
    return held


def _require_method(options: Options) -> Options:
    if options.has_instrument and options.method == "lind":
        raise ValueError(
            "method 'lind' is the paper's, which knows only white noise; for exposure, response or correlated noise "
            "use method 'moments', or 'likelihood' with diffusion_degree=0"
        )
    if options.has_instrument and options.method == "likelihood" and not options.is_linear:
        raise ValueError(
            "method 'likelihood' takes exposure, response or correlated noise only for a linear drift and a constant "
            "diffusion; give drift_degree=1 and diffusion_degree=0 (--diffusion-degree 0), or use method 'moments'"
        )
    return options


def _checked(
    method: str,
    drift_degree: int,
    diffusion_degree: int,
    noise: Any,
    auto: bool,
    lags: Any = None,
    bins: Any = None,
    fixed: Any = None,
    start: Any = None,
    exposure: Any = None,
    response: Any = None,
    trend: Any = None,
    period: Any = None,
) -> Options:
    degrees = (
        checks.whole("drift_degree", drift_degree, 0, checks.MAX_DEGREE),
        checks.whole("diffusion_degree", diffusion_degree, 0, checks.MAX_DEGREE),
    )
    if not isinstance(noise, str) or noise not in NOISES:
        raise ValueError(f"noise is {noise!r}; choose from {', '.join(map(repr, NOISES))}")
    exposure, response = _time_or("dt", "exposure", exposure) or 0.0, _time_or("fit", "response", response)
    parameters, paper = parameters_of(*degrees, terms_of(response is not None, noise != "white")), method == "lind"
    if isinstance(start, Model):
        lacking = {term.name for term in TERMS} - set(parameters.terms)
        start = {name: value for name, value in start.params.items() if name not in lacking}
    held, begin = _held(parameters, fixed, response), parameters.check("start", start)
    bins = check_bins(bins, least=max(3, max(degrees) + 1))
    lags = check_lags(lags, least=(1 if "sigma" in held and not paper else 2) + len(set(parameters.terms) - set(held)))
    last_lag = 0 if lags is None else int(np.max(lags))
    degree, periods = check_baseline(trend, period)
    given = {"method": method, "drift_degree": degrees[0], "diffusion_degree": degrees[1], "lags": lags, "bins": bins}
    given |= {"fixed": {name: held[name] for name in held if name != "response" or response == "fit"}, "start": begin}
    given |= {
        "exposure": exposure or None,
        "response": response,
        "noise": noise,
        "trend": degree or None,
        "period": list(periods),
    }
    keywords = {
        name: plain(value) for name, value in given.items() if plain(value) not in (None, [], {}, _DEFAULTS.get(name))
    }
    lags = each_lag(lags) if paper else lags
    request = Request(
        paper=paper,
        cuts=parameters.cuts,
        powers=parameters.powers,
        lower=parameters.lower,
        fixed=parameters.partial(held),
        start=parameters.partial(begin),
        bins=bins if isinstance(bins, int) else 0,
        edges=bins if isinstance(bins, np.ndarray) else _NO_FLOATS,
        longest=lags if isinstance(lags, int) else 0,
        lags=lags if isinstance(lags, np.ndarray) else _NO_INTS,
    )
    return _require_method(
        Options(method, parameters, held, last_lag, request, exposure, noise, degree, periods, auto, keywords=keywords)
    )
