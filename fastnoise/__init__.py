"""Drift, diffusion and measurement noise of a Langevin process, from a noisy series."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from ._version import __version__

# Names load on first use, so that `fastnoise --help` and the file reader never wait for Numba.
_HOMES = {
    "Fit": "result",
    "Model": "model",
    "Moments": "moments",
    "Series": "series",
    "conditional_moments": "moments",
    "fit": "estimators",
    "read_series": "io.readers",
    "simulate": "simulation",
}
__all__ = [
    "Fit",
    "Model",
    "Moments",
    "Series",
    "__version__",
    "conditional_moments",
    "fit",
    "read_series",
    "simulate",
]

if TYPE_CHECKING:
    from .estimators import fit
    from .io.readers import read_series
    from .model import Model
    from .moments import Moments, conditional_moments
    from .result import Fit
    from .series import Series
    from .simulation import simulate


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    globals()[name] = value = getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)
    return value


def __dir__() -> list[str]:
    return list(__all__)
