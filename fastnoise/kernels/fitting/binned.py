"""Conditional moments that are exact in the lag and integrated over each bin.

With ε = y − x:  M1 = E[A − ε]  and  M2 = σ² + E[B − 2εA + ε²], given that y is in the bin.
A bin's moments are rows 2·window (M1) and 2·window + 1 (M2), with the columns of `quadrature.average`.
"""

from __future__ import annotations

from fastnoise._types import Floats
from fastnoise.kernels.model.propagate import A0, A1, B0, B2
from fastnoise.kernels.model.quadrature import (
    BY_COEFFICIENT,
    BY_NOISE,
    VALUE,
    mean_row,
    noise_row,
)
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.simd import Vec, add_to, fma, lane, load8


@routine
def noise_terms(variance: float, averages: Floats, out: Floats) -> None:
    """M1 = −E[ε] and M2 = σ² + E[ε²]: what they would be if x stood still."""
    for k in range(0, len(out), 2):
        for j in range(out.shape[1]):
            out[k, j], out[k + 1, j] = -averages[noise_row(0), j], averages[len(averages) - 1, j]
        out[k + 1, VALUE] += variance
        out[k + 1, BY_NOISE] += 1


@inline
def _add_term(factor: float, lanes: Vec, mean: Floats, step: float, out: Floats) -> None:
    """Add factor·c·mean, by the product rule. `lanes` is c twice, then c with each coefficient moved by `step`."""
    value = lane(lanes, VALUE)
    add_to(out, 0, fma(load8(mean, 0), value, (lanes - value) * (mean[VALUE] / step)) * factor)


@routine
def add_polynomials(averages: Floats, ab: Floats, step: float, out: Floats) -> None:
    """For A = a0 + a1·x and B = b0 + b1·x + b2·x², from `closed_form` and the averages of 1, x and x²."""
    for k in range(len(ab)):
        for power in range(A1 - A0 + 1):
            _add_term(1.0, load8(ab, (k, A0 + power)), averages[mean_row(power)], step, out[2 * k])  # E[A]
            _add_term(-2.0, load8(ab, (k, A0 + power)), averages[noise_row(power)], step, out[2 * k + 1])  # −2·E[εA]
        for power in range(B2 - B0 + 1):
            _add_term(1.0, load8(ab, (k, B0 + power)), averages[mean_row(power)], step, out[2 * k + 1])  # E[B]


@routine
def add_functions(averages: Floats, coefficients: int, out: Floats) -> None:
    """The same for the functions that `backward_equation` gives."""
    for k in range(0, len(out), 2):
        for j in range(BY_COEFFICIENT + coefficients):
            a = 1 + k  # A's number among the functions; B is the next
            out[k, j] += averages[mean_row(a), j]
            out[k + 1, j] += averages[mean_row(a + 1), j] - 2 * averages[noise_row(a), j]
            if j >= BY_COEFFICIENT:  # A and B move with the coefficient too
                a += (1 + j - BY_COEFFICIENT) * len(out)
                out[k, j] += averages[mean_row(a), VALUE]
                out[k + 1, j] += averages[mean_row(a + 1), VALUE] - 2 * averages[noise_row(a), VALUE]
