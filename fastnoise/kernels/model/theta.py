"""The one place where a kernel looks into θ. `cuts` comes from `Parameters`, which owns the order.

Other kernels take σ², the drift and the diffusion as separate arguments, and give derivatives in that order.
"""

from __future__ import annotations

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import inline, view

_NOISE, _DRIFT, _DIFFUSION, _END = range(4)


@inline
def noise_index(cuts: Ints) -> int:
    return cuts[_NOISE]


@inline
def noise_of(theta: Floats, cuts: Ints) -> float:
    return theta[cuts[_NOISE]]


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
