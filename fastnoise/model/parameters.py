"""The owner of θ, the vector that a fit moves: its entries' names, order, units and bounds.

θ is (σ², d10, d11, …, d20, d21, …), and then those of the instrument's TERMS that the model has. Other code asks
`Parameters` where something is, or has it `split` θ.
Kernels get its arrays: `kernels/model/theta.py` cuts θ by them, and `kernels/model/space.py` changes its units.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats
from fastnoise.model.instrument import Instrument
from fastnoise.model.polynomials import substitution


@dataclass(frozen=True)
class Parameter:
    """One entry of θ.

    Attributes:
        value_power, time_power: its unit is [y]^value_power · [t]^time_power.
        squared: θ holds its square. The error of a variance stays finite at 0, where that of its root does not.
        lower: the least value that it may take.
    """

    name: str
    value_power: int
    time_power: int
    squared: bool = False
    lower: float = -math.inf


SIGMA = Parameter("sigma", value_power=1, time_power=0, squared=True, lower=0.0)
RESPONSE = Parameter("response", value_power=0, time_power=1, lower=0.0)
SIGMA_CORR = Parameter("sigma_corr", value_power=1, time_power=0, squared=True, lower=0.0)
TAU_CORR = Parameter("tau_corr", value_power=0, time_power=1, lower=0.0)
TERMS = (RESPONSE, SIGMA_CORR, TAU_CORR)  # the exposure is always given, so it is none
_ASKING = {RESPONSE.name: 'give response="fit"'} | dict.fromkeys(
    (SIGMA_CORR.name, TAU_CORR.name), 'give noise="correlated" or noise="wander"'
)


def terms_of(response: bool, correlated: bool) -> tuple[str, ...]:
    """The names of a slow sensor's parameter, and of correlated noise's two, for those that a model has."""
    return (RESPONSE.name,) * response + (SIGMA_CORR.name, TAU_CORR.name) * correlated


def _coefficients(order: int, degree: int) -> list[Parameter]:
    """Of D1 or D2, whose unit is [y]^order/[t]."""
    return [Parameter(f"d{order}{k}", value_power=order - k, time_power=-1) for k in range(degree + 1)]


class Parts(NamedTuple):
    """θ by meaning, or any array whose first axis runs over θ."""

    noise: Any  # σ²
    drift: Floats
    diffusion: Floats


class Parameters:
    """Those of a model with these degrees and `terms_of`. `parameters_of` makes them, once for each kind of model.

    Attributes:
        entries, names, size: in the order of θ.
        noise, drift, diffusion, coefficients: where σ², D1, D2 and the last two together are in θ.
        terms: the names of the entries after those.
        is_linear: whether the drift is linear and the diffusion constant, so that x is Gaussian.
        cuts: the same, for kernels; see `kernels/model/theta.py`.
        lower, squared, powers: of each entry, as arrays; the last holds the powers of [y] and [t] in its unit.
    """

    def __init__(self, drift_degree: int, diffusion_degree: int, terms: tuple[str, ...]) -> None:
        self.drift_degree, self.diffusion_degree, self.terms = drift_degree, diffusion_degree, terms
        self.entries = (
            *(SIGMA, *_coefficients(1, drift_degree), *_coefficients(2, diffusion_degree)),
            *(term for term in TERMS if term.name in terms),
        )
        self.names, self.size = tuple(entry.name for entry in self.entries), len(self.entries)
        self.noise = self.names.index(SIGMA.name)
        self.drift = slice(first := self.names.index("d10"), first + drift_degree + 1)
        self.diffusion = slice(first := self.names.index("d20"), first + diffusion_degree + 1)
        self.coefficients = slice(self.drift.start, self.diffusion.stop)
        places = (self.names.index(term.name) if term in self.entries else -1 for term in TERMS)
        self.cuts = np.array([self.noise, self.drift.start, self.diffusion.start, self.diffusion.stop, *places])
        self.lower = np.array([entry.lower for entry in self.entries])
        self.squared = np.array([entry.squared for entry in self.entries])
        self.is_linear = (drift_degree, diffusion_degree) == (1, 0)
        self.powers = np.array([(e.value_power, e.time_power) for e in self.entries], float) * (
            1 + self.squared[:, None]
        )

    def __getitem__(self, name: str) -> Parameter:
        return self.entries[self.names.index(name)]

    def split(self, theta: Floats) -> Parts:
        """The polynomials are views."""
        return Parts(theta[self.noise], theta[self.drift], theta[self.diffusion])

    def instrument(self, theta: Floats, exposure: float) -> Instrument:
        """The one that θ describes."""
        values = dict(zip(self.names, self.values(theta).tolist(), strict=True))
        return Instrument(exposure, **{name: values[name] for name in self.terms})

    def join(self, noise: float, drift: Any = (), diffusion: Any = (), instrument: Instrument | None = None) -> Floats:
        """θ from its parts. Coefficients that are left out at the high end are 0."""
        theta = np.zeros(self.size)
        theta[self.noise] = noise
        theta[self.drift][: len(drift)], theta[self.diffusion][: len(diffusion)] = drift, diffusion
        for name in self.terms if instrument else ():
            theta[self.names.index(name)] = getattr(instrument, name) ** (1 + self[name].squared)
        return theta

    def to_user(self, centre: float, scale: float, dt: float) -> Floats:
        """The matrix that takes θ for u = (y − centre)/scale, with time in samples, to the user's units."""
        matrix = np.diag(scale ** self.powers[:, 0] * dt ** self.powers[:, 1])
        for part in self.drift, self.diffusion:
            matrix[part, part] = (
                substitution(part.stop - part.start, -centre / scale, 1 / scale) * matrix[part.start, part.start]
            )
        return matrix

    def partial(self, values: Mapping[str, float]) -> Floats:
        """θ with these parameters' values, and NaN for the others."""
        return np.array([values.get(entry.name, math.nan) ** (1 + entry.squared) for entry in self.entries])

    def check(self, what: str, given: Any) -> dict[str, float]:
        """A user's values for some of the parameters; `what` is the argument that gave them."""
        if not isinstance(given, Mapping | None):
            raise ValueError(f'{what} is {given!r}; give a dict such as {{"sigma": 0.1}}')
        values = {}
        for name, value in (given or {}).items():
            if name not in self.names:
                remedy = _ASKING.get(name, f"choose from {', '.join(self.names)}")
                raise ValueError(f"{what} names {name!r}, which this model lacks; {remedy}")
            values[name] = checks.real(f"{what}[{name!r}]", value)
            if values[name] < self[name].lower:
                raise ValueError(f"{what}[{name!r}] is {value!r}; give {self[name].lower:g} or more")
        return values

    # These take any number of θs, along the last axis.

    def values(self, theta: Floats) -> Floats:
        """The parameters themselves. An entry that is not finite, as a failed fit may leave, reads as 0."""
        return self._roots(np.where(np.isfinite(theta), theta, 0.0))

    def slopes(self, pivot: Floats, variances: Floats) -> Floats:
        """A parameter's error over its entry's. A root's is how far it moves when its square rises by its error."""
        rise = self._roots(np.maximum(pivot, 0) + np.sqrt(abs(variances))) + self._roots(pivot)
        return 1 / np.where(self.squared & (rise != 0), rise, 1)

    def intervals(self, values: Floats, pivot: Floats, half: Floats, no_noise: Any) -> tuple[Floats, Floats]:
        """pivot ± half in θ, widened to hold the values. Where σ cannot be told from 0, its interval starts there."""
        low, high = self._roots(pivot - half), self._roots(pivot + half)
        low = np.maximum(low, self.lower)
        low[..., self.noise] = np.where(no_noise, 0, low[..., self.noise])
        return np.minimum(low, values), np.maximum(high, values)

    def _roots(self, theta: Floats) -> Floats:
        return np.where(self.squared, np.sqrt(np.maximum(theta, 0)), theta)


@functools.cache
def parameters_of(drift_degree: int, diffusion_degree: int, terms: tuple[str, ...] = ()) -> Parameters:
    return Parameters(drift_degree, diffusion_degree, terms)
