"""Drift, diffusion and measurement noise of a Langevin process, from a noisy series."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__

# Names load on first use, so that `fastnoise --help` and the file reader never wait for Numba.
_HOMES = {
    "Comparison": "estimators.compare",
    "Fit": "result",
    "Model": "model",
    "Moments": "moments",
    "Run": "io.runs",
    "Series": "series",
    "Smoothed": "filtering",
    "Study": "sweeps.study",
    "Sweep": "sweeps.result",
    "compare_degrees": "estimators.compare",
    "conditional_moments": "moments",
    "fit": "estimators",
    "load": "io.loading",
    "log_likelihood": "filtering",
    "read_series": "io.readers",
    "simulate": "simulation",
    "smooth": "filtering",
    "sweep": "sweeps.running",
}
__all__ = [
    "Comparison",
    "Fit",
    "Model",
    "Moments",
    "Run",
    "Series",
    "Smoothed",
    "Study",
    "Sweep",
    "__version__",
    "compare_degrees",
    "conditional_moments",
    "fit",
    "load",
    "log_likelihood",
    "read_series",
    "simulate",
    "smooth",
    "sweep",
]

if TYPE_CHECKING:
    from .estimators import fit
    from .estimators.compare import Comparison, compare_degrees
    from .filtering import Smoothed, log_likelihood, smooth
    from .io.loading import load
    from .io.readers import read_series
    from .io.runs import Run
    from .model import Model
    from .moments import Moments, conditional_moments
    from .result import Fit
    from .series import Series
    from .simulation import simulate
    from .sweeps.result import Sweep
    from .sweeps.running import sweep
    from .sweeps.study import Study


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
