"""The step that `simulate` takes for a model: its polynomials, its length, and where it holds."""

from __future__ import annotations

import functools
import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.simulation.integrate import RATE_STEP, ROOT_ZONE, Scheme
from fastnoise.model.polynomials import add, apply_generator, derivative, evaluate, roots, trim
from fastnoise.model.stationary import Density

MAX_SUBSTEPS = 1_000_000
_LEVELS = (np.arange(200) + 0.5) / 200


def _local_rate(drift: Floats, diffusion: Floats, x: Floats) -> Floats:
    """How fast the coefficients change along a path at x; the kernel has the same formula."""
    slope, curvature = derivative(drift), derivative(derivative(diffusion))
    bend = evaluate(derivative(slope), x) ** 2 * abs(evaluate(diffusion, x))
    return abs(evaluate(slope, x)) + abs(evaluate(curvature, x)) / 2 + np.cbrt(bend)


def _series(drift: Floats, diffusion: Floats, order: int) -> tuple[Floats, Floats]:
    """The mean and the variance after a time h, as tables [power of h, power of x].

    The variance obeys ∂v/∂h = Lv + 2·D2·(m′)², with L the generator, so no large terms cancel.
    """
    means, variances = [np.array([0.0, 1.0])], [np.zeros(1)]
    for k in range(order):
        slopes = [derivative(mean) for mean in means]
        square = add(*(np.convolve(slopes[j], slopes[k - j]) for j in range(k + 1)))
        growth = add(apply_generator(drift, diffusion, variances[k]), 2 * np.convolve(diffusion, square))
        variances.append(trim(growth) / (k + 1))
        means.append(trim(apply_generator(drift, diffusion, means[k])) / (k + 1))
    zero = np.zeros(max(map(len, means + variances)))
    return np.array([add(m, zero) for m in means]), np.array([add(v, zero) for v in variances])


def _plain_zone(x: Floats, holds: np.ndarray, middle: float, low: float, high: float) -> tuple[float, float]:
    """The widest interval about `middle` with no point of x where the vector step fails."""
    fails = np.flatnonzero(~holds)
    below, above = fails[x[fails] <= middle], fails[x[fails] > middle]
    last = len(x) - 1
    return (
        float(x[min(below[-1] + 1, last)]) if len(below) else low,
        float(x[max(above[0] - 1, 0)]) if len(above) else high,
    )


def _limits(table: Density, middle: float) -> tuple[tuple[float, float], tuple[float, float]]:
    """The ends of the support; and where a path has escaped, as far past a rim as the well is before it."""
    support, lost = [], []
    for side, end, is_rim in zip((-1, 1), (float(table.low), float(table.high)), table.rims, strict=True):
        walls = (
            [
                root.real
                for root in roots(table.diffusion)
                if side * (root.real - end) > 0 and abs(root.imag) < 1e-6 * abs(root)
            ]
            if is_rim
            else []
        )
        support.append(side * math.inf if is_rim else end)
        lost.append(
            side * min([side * (2 * end - middle), *(side * (end + 0.9 * (wall - end)) for wall in walls)])
            if is_rim
            else side * math.inf
        )
    return (support[0], support[1]), (lost[0], lost[1])


@functools.lru_cache(maxsize=64)
def prepare(table: Density, dt: float, substeps: int | None, blurred: bool) -> tuple[Scheme, float]:
    """The scheme, and the number of samples in which two paths with the same deviates close in by e.

    A `blurred` sample depends on the path between steps, which only short steps get right.
    """
    drift, diffusion = table.drift, table.diffusion
    bulk = table.quantile(_LEVELS)
    if len(drift) <= 2 and len(diffusion) == 1 and substeps is None and not blurred:
        substeps = 1  # Ornstein–Uhlenbeck: the step is exact
    if substeps is None:
        rate = math.sqrt(np.mean(_local_rate(drift, diffusion, bulk) ** 2))
        substeps = max(1, math.ceil(rate * dt / RATE_STEP - 1e-9))
        if substeps > MAX_SUBSTEPS:
            raise ValueError(
                f"dt = {dt:g} is {rate * dt:.3g} times the model's time scale, and would take {substeps:,} "
                "substeps a sample; give a smaller dt, in the time unit of the coefficients"
            )
    h = dt / substeps
    closed = len(drift) <= 2 and len(diffusion) <= 3
    means, variances = _series(drift, diffusion, 8 if closed else 3)
    powers = h ** np.arange(len(means))
    mean, variance = trim(powers @ means), trim(powers @ variances)
    exact = closed and len(diffusion) == 1
    if exact:
        decay = math.expm1(drift[1] * h)
        mean = np.array([decay * drift[0] / drift[1], 1 + decay])
        variance = diffusion * math.expm1(2 * drift[1] * h) / drift[1]
    skew = derivative(variance) / 4
    spread = trim(add(variance, -2 * np.convolve(skew, skew)))

    x, ((low, high), lost) = table.edges, _limits(table, float(np.median(bulk)))
    with np.errstate(over="ignore", invalid="ignore"):
        holds = exact | (_local_rate(drift, diffusion, x) * h <= 6 * RATE_STEP)
        holds &= np.minimum(x - low, high - x) >= ROOT_ZONE * abs(evaluate(skew, x))
    likely = bulk[holds[np.minimum(np.searchsorted(x, bulk), len(x) - 1)]]
    middle = float(np.median(likely if len(likely) else bulk))
    zone = _plain_zone(x, holds, middle, table.low, table.high)
    scheme = Scheme(
        drift, diffusion, mean, spread, skew, means, variances, h, substeps, table.origin, low, high, *zone, *lost
    )
    d2, d2_slope = evaluate(diffusion, bulk), evaluate(derivative(diffusion), bulk)
    # The Lyapunov exponent is −E[(D1 − D2′/2)²/D2]; the cap keeps points beside a root from ruling it.
    terms = (evaluate(drift, bulk) - d2_slope / 2) ** 2 / d2
    lyapunov = np.mean(np.minimum(terms, 20 * np.median(terms)))
    return scheme, 1 / max(float(lyapunov) * dt, 1e-300)
