"""The paper's functions γ and m at one y (its Eq. 10), with the columns of `quadrature.average`."""

from __future__ import annotations

from fastnoise._types import Floats
from fastnoise.kernels.model.quadrature import BY_COEFFICIENT, BY_NOISE, VALUE, mean_row, noise_row
from fastnoise.kernels.runtime.compile import routine

GAMMA1, M1, GAMMA2, M2 = range(4)  # the rows of a bin; GAMMA2 holds γ2 + σ², the intercept of the second moment


@routine
def combine(noise: float, drift: Floats, diffusion: Floats, averages: Floats, out: Floats) -> None:
    """γ1 = −E[ε], m1 = E[D1], γ2 = E[ε²] and m2 = 2·E[D2 − ε·D1], from the averages of the powers of x."""
    for j in range(out.shape[1]):
        out[GAMMA1, j], out[GAMMA2, j] = -averages[noise_row(0), j], averages[len(averages) - 1, j]
        out[M1, j] = out[M2, j] = 0.0
        for k in range(len(drift)):
            out[M1, j] += drift[k] * averages[mean_row(k), j]
            out[M2, j] -= 2 * drift[k] * averages[noise_row(k), j]
        for k in range(len(diffusion)):
            out[M2, j] += 2 * diffusion[k] * averages[mean_row(k), j]
    out[GAMMA2, VALUE] += noise
    out[GAMMA2, BY_NOISE] += 1
    for k in range(len(drift)):
        out[M1, BY_COEFFICIENT + k] += averages[mean_row(k), VALUE]
        out[M2, BY_COEFFICIENT + k] -= 2 * averages[noise_row(k), VALUE]
    for k in range(len(diffusion)):
        out[M2, BY_COEFFICIENT + len(drift) + k] += 2 * averages[mean_row(k), VALUE]
