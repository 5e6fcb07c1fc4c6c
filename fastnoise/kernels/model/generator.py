"""The Fokker–Planck generator on a grid: a chain that steps to its neighbours with the model's D1 and D2.

Its eight vector lanes are eight nearby models: the one asked for, and seven that each differ from it in one
coefficient. One run then gives seven derivatives as well.
"""

from __future__ import annotations

from fastnoise._types import Floats
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.simd import LANES, Vec, fma, full8, load8, where

VARIED = LANES - 1
RELATIVE_STEP = 1e-7  # of d20, for those finite differences: about the root of the rounding error


@routine
def spread_lanes(coefficients: Floats, step: float, first_lane: int, lanes: Floats) -> None:
    """lanes[j] is coefficient j in every lane, plus `step` in lane first_lane + j. Lane 0 is never varied."""
    for j in range(len(coefficients)):
        for k in range(LANES):
            lanes[j, k] = coefficients[j] + (step if k > 0 and k == first_lane + j else 0.0)


@inline
def coefficient(lanes: Floats, x: float) -> Vec:
    """A polynomial at x, for each lane's coefficients."""
    result = full8(0.0)
    for k in range(len(lanes) - 1, -1, -1):
        result = fma(result, x, load8(lanes, k))
    return result


@inline
def coefficient_with_derivatives(lanes: Floats, x: float) -> tuple[Vec, Vec, Vec]:
    """The same, with its first and second derivative in x."""
    result = slope = half_bend = full8(0.0)
    for k in range(len(lanes) - 1, -1, -1):
        result, slope, half_bend = fma(result, x, load8(lanes, k)), fma(slope, x, result), fma(half_bend, x, slope)
    return result, slope, half_bend * 2.0


@inline
def jump_rates(d1: Vec, d2: Vec, below: float, above: float) -> tuple[Vec, Vec]:
    """The rates down and up, to nodes at these distances, that give mean D1 and mean square 2·D2."""
    span = below + above
    return (d2 * 2.0 - d1 * above) * (1 / (below * span)), (d2 * 2.0 + d1 * below) * (1 / (above * span))


@inline
def rates_on(grid: Floats, i: int, d1: Vec, d2: Vec) -> tuple[Vec, Vec]:
    """`jump_rates` for the backward equation. At the ends only an inward drift is kept, so solutions go on straight."""
    if i == 0:
        return full8(0.0), where(d1 > 0.0, d1, 0.0) / (grid[1] - grid[0])
    if i == len(grid) - 1:
        return where(d1 < 0.0, d1, 0.0) / (grid[i - 1] - grid[i]), full8(0.0)
    return jump_rates(d1, where(d2 > 0.0, d2, 0.0), grid[i] - grid[i - 1], grid[i + 1] - grid[i])
