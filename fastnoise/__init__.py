"""Drift, diffusion and measurement noise of a Langevin process, from a noisy series."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from fastnoise._version import __version__

# Names load on first use, so that `fastnoise --help` and the file reader never wait for Numba.
_HOMES = {
    "Comparison": "fitting.compare",
    "Derived": "derived.draws",
    "Fit": "result",
    "Model": "model",
    "Moments": "summary.moments",
    "Run": "io.runs",
    "Series": "data.series",
    "Smoothed": "filtering",
    "Study": "sweeps.study",
    "Sweep": "sweeps.result",
    "System": "model.system",
    "SystemFit": "fitting.systems.result",
    "compare_degrees": "fitting.compare",
    "conditional_moments": "summary.moments",
    "fit": "fitting.fit",
    "fit_each": "fitting.each",
    "fit_system": "fitting.systems.fit",
    "load": "loading",
    "log_likelihood": "filtering",
    "open_series": "io.readers",
    "read_series": "io.readers",
    "simulate": "simulation",
    "smooth": "filtering",
    "sweep": "sweeps.running",
}
__all__ = [
    "Comparison",
    "Derived",
    "Fit",
    "Model",
    "Moments",
    "Run",
    "Series",
    "Smoothed",
    "Study",
    "Sweep",
    "System",
    "SystemFit",
    "__version__",
    "compare_degrees",
    "conditional_moments",
    "fit",
    "fit_each",
    "fit_system",
    "load",
    "log_likelihood",
    "open_series",
    "read_series",
    "simulate",
    "smooth",
    "sweep",
]

if TYPE_CHECKING:
    from fastnoise.data.series import Series
    from fastnoise.derived.draws import Derived
    from fastnoise.filtering import Smoothed, log_likelihood, smooth
    from fastnoise.fitting.compare import Comparison, compare_degrees
    from fastnoise.fitting.each import fit_each
    from fastnoise.fitting.fit import fit
    from fastnoise.fitting.systems.fit import fit_system
    from fastnoise.fitting.systems.result import SystemFit
    from fastnoise.io.readers import open_series, read_series
    from fastnoise.io.runs import Run
    from fastnoise.loading import load
    from fastnoise.model import Model
    from fastnoise.model.system import System
    from fastnoise.result import Fit
    from fastnoise.simulation.walk import simulate
    from fastnoise.summary.moments import Moments, conditional_moments
    from fastnoise.sweeps.result import Sweep
    from fastnoise.sweeps.running import sweep
    from fastnoise.sweeps.study import Study


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
