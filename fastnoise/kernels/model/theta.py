"""The one place where a kernel looks into θ. `cuts` comes from `Parameters`, which owns the order.

Other kernels take σ², the drift and the diffusion as separate arguments, and give derivatives in that order.
"""

from __future__ import annotations

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import inline, view
from fastnoise.kernels.runtime.simd import Vec, full8, load8

_NOISE, _DRIFT, _DIFFUSION, _END, _RESPONSE, _CORRELATED, _CORRELATION_TIME = range(7)  # the last three may be −1


@inline
def noise_index(cuts: Ints) -> int:
    return cuts[_NOISE]


@inline
def noise_of(theta: Floats, cuts: Ints) -> float:
    return theta[cuts[_NOISE]]


@inline
def whole_noise(theta: Floats, cuts: Ints) -> float:
    """The variance of the white and the correlated noise together."""
    return theta[cuts[_NOISE]] + term_values(theta, cuts)[1]


@view
def drift_of(theta: Floats, cuts: Ints) -> Floats:
    return theta[cuts[_DRIFT] : cuts[_DIFFUSION]]


@view
def diffusion_of(theta: Floats, cuts: Ints) -> Floats:
    return theta[cuts[_DIFFUSION] : cuts[_END]]


@view
def coefficients_of(theta: Floats, cuts: Ints) -> Floats:
    return theta[cuts[_DRIFT] : cuts[_END]]


@inline
def terms(cuts: Ints) -> tuple[int, int]:
    """How many coefficients D1 and D2 have."""
    return cuts[_DIFFUSION] - cuts[_DRIFT], cuts[_END] - cuts[_DIFFUSION]


@inline
def coefficients_start(cuts: Ints) -> int:
    return cuts[_DRIFT]


@inline
def term_values(theta: Floats, cuts: Ints) -> tuple[float, float, float]:
    """As `terms_in`, for one θ."""
    response, correlated = theta[cuts[_RESPONSE]] * (cuts[_RESPONSE] >= 0), cuts[_CORRELATED] >= 0
    return response, theta[cuts[_CORRELATED]] * correlated, theta[cuts[_CORRELATION_TIME]] * correlated


@inline
def terms_start(cuts: Ints) -> int:
    """Where the instrument's terms begin, if θ has any."""
    return cuts[_END]


@inline
def _lanes_or(lanes: Floats, index: int, absent: float) -> Vec:
    return full8(absent) if index < 0 else load8(lanes, index)


@inline
def terms_in(lanes: Floats, cuts: Ints) -> tuple[Vec, Vec, Vec]:
    """The response, and the correlated noise's variance and time, for a θ in each lane."""
    response, variance = _lanes_or(lanes, cuts[_RESPONSE], 0.0), _lanes_or(lanes, cuts[_CORRELATED], 0.0)
    return response, variance, _lanes_or(lanes, cuts[_CORRELATION_TIME], 0.0)


@inline
def step_for(theta: Floats, cuts: Ints, direction: Floats) -> float:
    """The size of θ along a unit vector, for finite differences: d20, or more for a variance or a time."""
    size = theta[cuts[_DIFFUSION]] + abs(theta[cuts[_NOISE]] * direction[cuts[_NOISE]])
    for k in range(cuts[_END], len(theta)):
        size += abs(direction[k]) * (theta[k] + 0.1 * (k != cuts[_CORRELATED]))  # a time of 0 gets a tenth of a sample
    return size
