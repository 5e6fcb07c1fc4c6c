"""The processes and damaged records that scripts/accuracy.py fits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

import fastnoise as fn

BENCHMARK = fn.Model([1, -1], [1, -1, 1])
TABLE_ONE = fn.Model([-0.0026, -0.04], [0.039, 0.0015, 0.016], 0.455)
# Each with the standard deviation of x, and a relaxation time of about 1.
PROCESSES = {
    "Ornstein–Uhlenbeck": (fn.Model([0, -1], [1, 0, 0]), 1.0),
    "square-root": (fn.Model([1, -1], [0, 0.5, 0]), 0.707),
    "bounded": (fn.Model([0, -1], [0.3, 0, -0.3]), 0.480),
    "double well": (fn.Model([0, 1, 0, -1], [0.3, 0, 0.1]), 0.868),
}


@dataclass(frozen=True)
class Case:
    """`damage` alters the simulated series; `truth` is what a fit should then find, if not the model."""

    label: str
    model: fn.Model
    n: int
    dt: float
    options: dict[str, Any] = field(default_factory=dict)
    damage: Callable[[np.ndarray, np.random.Generator], Any] | None = None
    paths: int | None = None
    truth: fn.Model | None = None
    follow_advice: bool = False
    steps: Callable[[int, np.random.Generator], np.ndarray] | None = None  # uneven ones, in units of dt

    def fit(self, seed: int) -> fn.Fit:
        options = {"drift_degree": len(self.model.drift) - 1} | self.options
        if self.steps:
            t = np.cumsum(self.steps(self.n, np.random.default_rng(seed))) * self.dt
            return fn.fit(fn.simulate(self.model, times=t, seed=seed), times=t, **options)
        y = fn.simulate(self.model, self.n, dt=self.dt, seed=seed, paths=self.paths)
        if self.damage:
            y = self.damage(y, np.random.default_rng(seed))
        result = fn.fit(y, dt=self.dt, **options)
        if self.follow_advice and "suggested_lags" in result.details:
            result = fn.fit(y, dt=self.dt, lags=result.details["suggested_lags"], **options)
        return result


def benchmark(sigma: float, method: str) -> Case:
    return Case(f"`{method}`, σ = {sigma:g}", replace(BENCHMARK, sigma=sigma), 10**6, 0.01, {"method": method})


def processes(method: str) -> list[Case]:
    return [
        Case(
            f"{name}, σ = {share:g} sd, {per} samples",
            *(replace(model, sigma=share * spread), 10**5, 1 / per, {"method": method}),
        )
        for name, (model, spread) in PROCESSES.items()
        for per in (100, 5)
        for share in (0, 0.3, 1)
    ]


def table_one(n: int, method: str) -> Case:
    return Case(f"`{method}`, n = {n:,}", TABLE_ONE, n, 1.0, {"method": method})


def _white(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return 0.455 * rng.standard_normal(len(y))


def _correlated(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    rho = np.exp(-1 / 2)
    return y + 0.5 * lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(len(y)))


def _missing(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(rng.random(len(y)) < 0.2, np.nan, y)


def _rounded(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.round(y / 0.5) * 0.5


def _spiked(y: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    y[rng.choice(len(y), 5, replace=False)] += 1000 * y.std() * rng.choice([-1, 1], 5)
    return y


_COLOURED = Case(
    "noise correlated over 2 samples", BENCHMARK, 10**6, 0.01, {}, _correlated, truth=replace(BENCHMARK, sigma=0.5)
)


def damaged() -> list[Case]:
    noisy, plain = replace(BENCHMARK, sigma=1.0), replace(PROCESSES["Ornstein–Uhlenbeck"][0], sigma=0.5)
    return [
        Case("20% of samples missing", noisy, 10**6, 0.01, {}, _missing),
        Case("1,000 segments of 1,000", noisy, 1000, 0.01, paths=1000),
        Case("rounded to σ/2", noisy, 10**6, 0.01, {}, _rounded, truth=replace(noisy, sigma=(1 + 0.25 / 12) ** 0.5)),
        Case("five spikes of 1,000 sd", plain, 10**5, 0.01, {}, _spiked),
        replace(_COLOURED, label="correlated noise, at the lags that the verdict names", follow_advice=True),
    ]


def wrong_models() -> list[Case]:
    well, linear = PROCESSES["double well"][0], {"drift_degree": 1}
    wells = [
        Case(f"double well, linear drift, n = {n:,}, σ = {sigma:g}", replace(well, sigma=sigma), n, 0.01, linear)
        for n in (10**6, 10**5)
        for sigma in (0.25, 0.5, 1)
    ]
    return [Case("white noise of 0.455, n = 16,801", TABLE_ONE, 16_801, 1.0, {}, _white), _COLOURED, *wells]


def extremes() -> list[Case]:
    model = replace(PROCESSES["Ornstein–Uhlenbeck"][0], sigma=0.5)
    sizes = [(500, 3), (500, 10), (2000, 10), (10**5, 3), (10**6, 1000), (10**7, 10**4)]
    return [Case(f"n = {n:,}, {per:,} samples", model, n, 1 / per) for n, per in sizes]


def even_degrees() -> list[Case]:
    return [
        Case("D1 = x − x², D2 = 0.1x²", fn.Model([0, 1, -1], [0, 0, 0.1], 0.2), 200_000, 0.02),
        Case("D1 = x − x², D2 = 0.008, which can escape", fn.Model([0, 1, -1], [0.008, 0, 0], 0.05), 200_000, 0.02),
    ]


def cubics() -> list[Case]:
    models = {
        "double well": PROCESSES["double well"][0],
        "D1 = −x, D2 = 1": fn.Model([0, -1, 0, 0], [1, 0, 0]),
        "D1 = −x, D2 = 0.5 + 0.1x²": fn.Model([0, -1, 0, 0], [0.5, 0, 0.1]),
    }
    return [
        Case(f"{name}, n = {n:,}, `{method}`", replace(model, sigma=1.0), n, 0.05, {"method": method})
        for name, model in models.items()
        for n, method in ((5000, "moments"), (20_000, "moments"), (20_000, "likelihood"))
    ]


def _exponential(n: int, rng: np.random.Generator) -> np.ndarray:
    return rng.exponential(1, n)


def _bursts(n: int, rng: np.random.Generator) -> np.ndarray:
    return np.where(rng.random(n) < 1 / 40, rng.exponential(100, n), rng.uniform(0.5, 1.5, n))


def uneven() -> list[Case]:
    models = {
        "benchmark": (replace(BENCHMARK, sigma=1.0), 0.02),
        "double well": (replace(PROCESSES["double well"][0], sigma=0.5), 0.05),
    }
    return [
        Case(f"{name}, {steps.__name__[1:]}, `{method}`", model, 10**5, dt, {"method": method}, steps=steps)
        for name, (model, dt) in models.items()
        for steps in (_exponential, _bursts)
        for method in ("moments", "likelihood")
    ]
