"""The methods. Each names a module with `estimate(problem) -> Estimate`; the other modules are what they share."""

from __future__ import annotations

import importlib
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from fastnoise.fitting.estimators.estimate import Estimate
    from fastnoise.fitting.problem import Problem

METHODS = {"lind": "moments", "moments": "moments", "likelihood": "likelihood"}


def check_method(method: Any) -> str:
    if not isinstance(method, str) or method not in METHODS:
        raise ValueError(f"method is {method!r}; choose from {', '.join(map(repr, METHODS))}")
    return method


def estimator(method: Any) -> Callable[[Problem], Estimate]:
    """Imported on first use, so that the command line can list the methods without loading Numba."""
    return importlib.import_module(f"{__name__}.{METHODS[check_method(method)]}").estimate
