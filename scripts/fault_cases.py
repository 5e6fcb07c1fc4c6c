"""The faults that scripts/accuracy.py adds to a process, to see whether a fit is fooled by them."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from accuracy_cases import BENCHMARK, PROCESSES

import fastnoise as fn

DT, SIGMA = 0.05, 0.3
# Each with its spread: half the distance between its 16% and 84% quantiles, near enough
MODELS = {
    "linear": (fn.Model([0, -1], [1]), 1.0),
    "benchmark": (BENCHMARK, 0.7),
    "double well": (PROCESSES["double well"][0], 1.0),
}
_JUDGED = ("sigma", "d11", "d20")
_SPREADS = (0.1, 0.2, 0.35, 0.5, 1.0)
# The sizes of each: its standard deviation over the process's spread or, for a sensor, its response in samples
FAULTS = {
    **dict.fromkeys(("trend", "bent trend", "shift", "cycle of 144", "cycle of 1,440", "wander over 1,000"), _SPREADS),
    "slow sensor": (0.25, 0.5, 1, 2, 4),
    "noise over 2": _SPREADS,
    "noise over 20": _SPREADS,
}
# Faults of the sizes that fool a fit of 20,000 samples most often
FAINT = (
    ("linear", "noise over 2", 0.2),
    ("linear", "noise over 20", 0.5),
    ("benchmark", "noise over 2", 0.35),
    ("benchmark", "noise over 20", 1.0),
    ("double well", "wander over 1,000", 0.2),
    ("double well", "wander over 1,000", 0.35),
    ("double well", "slow sensor", 1),
    ("double well", "noise over 20", 0.35),
)
_ONE_IN_100 = 2.33  # standard errors, to one side


def _baseline(fault: str, n: int, rng: np.random.Generator) -> np.ndarray:
    t = np.arange(n) / n
    if fault.startswith("cycle"):
        return np.sin(2 * np.pi * (n * t / int(fault.split()[-1].replace(",", "")) + rng.random()))
    return {
        "trend": t,
        "bent trend": np.maximum(t - 0.4, 0) ** 2 - 0.2 * t,
        "shift": 1.0 * (t > rng.uniform(0.2, 0.8)),
    }[fault]


@dataclass(frozen=True)
class Fault:
    process: str
    fault: str
    size: float
    n: int

    @property
    def truth(self) -> fn.Model:
        return replace(MODELS[self.process][0], sigma=SIGMA)

    @property
    def options(self) -> dict[str, Any]:
        return {"dt": DT, "drift_degree": len(self.truth.drift) - 1}

    @property
    def time(self) -> float:
        """Of a correlated noise."""
        return DT * int(self.fault.split()[-1].replace(",", ""))

    def series(self, seed: int) -> np.ndarray:
        model, spread = self.truth, self.size * MODELS[self.process][1]
        if self.fault == "slow sensor":
            model = replace(model, response=self.size * DT)
        elif " over " in self.fault:
            model = replace(model, sigma_corr=spread, tau_corr=self.time)
        y = fn.simulate(model, self.n, dt=DT, seed=seed)
        if model == self.truth:
            added = _baseline(self.fault, self.n, np.random.default_rng(seed))
            y += spread * (added - added.mean()) / added.std()
        return y

    def is_wrong(self, params: Any, stderr: Any) -> bool:
        """Whether σ, d11 or d20 is off by more than both 20% and three errors."""
        truth = self.truth.params
        return any(abs(params[name] - truth[name]) > max(0.2 * abs(truth[name]), 3 * stderr[name]) for name in _JUDGED)

    def _by_default(self, y: np.ndarray) -> tuple[bool, bool]:
        """Whether the default fit is wrong, and fooled."""
        row = fn.fit_each([y], **self.options).iloc[0]
        wrong = self.is_wrong(row, {name: row[f"{name}_stderr"] for name in _JUDGED})
        return wrong, wrong and row["flags"] in ("", "no_noise")

    def outcome(self, seed: int) -> tuple[bool, bool, bool, bool]:
        """Whether the default fit is wrong, and fooled; whether `auto` is fooled; and whether any advice is right."""
        y = self.series(seed)
        (wrong, unflagged), auto = self._by_default(y), fn.fit(y, **self.options, auto=True)
        fits = itertools.chain([auto], (fn.fit(y, dt=DT, **keywords) for keywords in auto.advice))
        mended = wrong and any(fit.converged and not self.is_wrong(fit.params, fit.stderr) for fit in fits)
        fooled = auto.flags <= {"no_noise"} and self.is_wrong(auto.params, auto.stderr)
        return wrong, unflagged, fooled, mended

    def _evidence(self, y: np.ndarray) -> float:
        """The fault's size over its error, by a fit that is told its kind and its time."""
        if self.fault == "slow sensor":
            fit, name, power = fn.fit(y, **self.options, response="fit"), "response", 1
        else:
            noise = "wander" if self.fault.startswith("wander") else "correlated"
            fit, name, power = fn.fit(y, **self.options, noise=noise, fixed={"tau_corr": self.time}), "sigma_corr", 2
        size, error = fit.params[name], power * fit.stderr[name]  # the test is of the variance
        return size / error if error > 0 else 0.0

    def when_told(self, seed: int) -> tuple[bool, bool, bool]:
        """Whether the default is fooled; whether it would be, were `_evidence` its test; and a false alarm of that."""
        y, clean = self.series(seed), fn.simulate(self.truth, self.n, dt=DT, seed=seed)
        wrong, fooled = self._by_default(y)
        missed = wrong and self._evidence(y) <= _ONE_IN_100
        return fooled, missed, self._evidence(clean) > _ONE_IN_100
