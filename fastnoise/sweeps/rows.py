"""A row of a sweep: its seed and its fields."""

from __future__ import annotations

import hashlib
from collections.abc import Sequence

import numpy as np

from fastnoise.result import FLAGS, Fit
from fastnoise.sweeps.study import Study

STATUSES = ("pending", "ok", "not_converged", "failed")
PENDING, OK, NOT_CONVERGED, FAILED = range(len(STATUSES))
SUFFIXES = ("", "_stderr", "_low", "_high", "_first")
ERROR_BYTES = 120
_SEED_BITS = 53  # so that a seed survives being read as a float, by pandas or from JSON


def cell_seeds(study: Study, point: int, replicates: range) -> list[int]:
    """They depend on the point's values, not on its place in the grid, the methods or the number of replicates."""
    values = study.points[point]
    named = " ".join(f"{name}={float(values[name]).hex()}" for name in values.dtype.names or () if values[name])
    digests = (hashlib.sha256(f"{study.seed} {named} {replicate}".encode()).digest() for replicate in replicates)
    return [int.from_bytes(digest[:8], "big") >> (64 - _SEED_BITS) for digest in digests]


def row_type(parameters: Sequence[str], methods: Sequence[str]) -> np.dtype:
    return np.dtype(
        [
            *[("point", "<i4"), ("replicate", "<i4"), ("method", f"S{max(map(len, methods))}"), ("seed", "<i8")],
            *[("status", "u1"), ("flags", "<u4")],
            *[(name + suffix, "<f8") for name in parameters for suffix in SUFFIXES],
            ("error", f"S{ERROR_BYTES}"),
        ]
    )


def outcome(fit: Fit) -> tuple:
    """A row's fields from `status` on."""
    columns = fit.params.values(), fit.stderr.values(), fit.interval().values(), fit.first_estimate.params.values()
    numbers = [x for value, error, bounds, first in zip(*columns, strict=True) for x in (value, error, *bounds, first)]
    flags = sum(1 << FLAGS.index(flag) for flag in fit.flags)
    # A NaN's sign depends on how it arose; one spelling keeps files equal byte for byte.
    return OK if fit.converged else NOT_CONVERGED, flags, *(x if x == x else np.nan for x in numbers), b""


def failure(error: Exception, parameters: int) -> tuple:
    """The same for a fit that raised."""
    text = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
    cut = text.encode(errors="replace")[:ERROR_BYTES].decode(errors="ignore").encode()
    return FAILED, 0, *[np.nan] * (parameters * len(SUFFIXES)), cut
