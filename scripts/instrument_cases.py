"""The instruments that scripts/accuracy.py fits, on series from `reference_paths`."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from accuracy_cases import BENCHMARK, PROCESSES
from reference_paths import reference_series

import fastnoise as fn

MODELS = {"benchmark": BENCHMARK, "double well": PROCESSES["double well"][0], "linear": fn.Model([0, -1], [1])}
# For each term, dt on the benchmark process and on the others; then the term in samples, and how it is asked for.
TERMS: dict[str, tuple[tuple[float, float], dict[str, float], dict[str, Any]]] = {
    "exposure": ((0.1, 0.2), {"exposure": 1}, {"exposure": "dt"}),
    "response of 2.5": ((0.02, 0.04), {"response": 2.5}, {"response": "fit"}),
    "response of 22": ((0.02, 0.04), {"response": 22}, {"response": "fit"}),
    "noise of 1 over 2": ((0.01, 0.01), {"sigma_corr": 1, "tau_corr": 2}, {"noise": "correlated"}),
    "noise of 1 over 20": ((0.01, 0.01), {"sigma_corr": 1, "tau_corr": 20}, {"noise": "correlated"}),
    "wander of 0.5 over 2,000": ((0.05, 0.05), {"sigma_corr": 0.5, "tau_corr": 2000}, {"noise": "wander"}),
    "exposure, response": ((0.02, 0.04), {"exposure": 1, "response": 2.5}, {"exposure": "dt", "response": "fit"}),
    "exposure, wander": (
        (0.1, 0.2),
        {"exposure": 1, "sigma_corr": 0.5, "tau_corr": 2000},
        {"exposure": "dt", "noise": "wander"},
    ),
    "response, wander": (
        (0.02, 0.04),
        {"response": 2.5, "sigma_corr": 0.5, "tau_corr": 2000},
        {"response": "fit", "noise": "wander"},
    ),
}


@dataclass(frozen=True)
class InstrumentCase:
    process: str
    term: str

    @property
    def dt(self) -> float:
        return TERMS[self.term][0][self.process != "benchmark"]

    @property
    def model(self) -> fn.Model:
        terms = {name: size * (1 if name == "sigma_corr" else self.dt) for name, size in TERMS[self.term][1].items()}
        return replace(MODELS[self.process], sigma=0.3, **terms)

    def fits(self, seed: int) -> list[fn.Fit]:
        """By moments and, for the linear process, by likelihood."""
        model, y = self.model, reference_series(self.model, 10**6, self.dt, seed)
        options = {
            "drift_degree": len(model.drift) - 1,
            "diffusion_degree": len(model.diffusion) - 1,
            **TERMS[self.term][2],
        }
        methods = ["moments", "likelihood"][: 1 + (self.process == "linear")]
        return [fn.fit(y, dt=self.dt, method=method, **options) for method in methods]
