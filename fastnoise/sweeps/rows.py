"""A row of a sweep: its seed and its fields."""

from __future__ import annotations

import hashlib
import itertools
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from fastnoise.fitting.each import SUFFIXES, Outcomes, reason
from fastnoise.result import FLAGS
from fastnoise.sweeps.study import Study

STATUSES = ("pending", "ok", "not_converged", "failed")
PENDING, OK, NOT_CONVERGED, FAILED = range(len(STATUSES))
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


def fill(rows: NDArray[np.void], parameters: Sequence[str], outcomes: Outcomes) -> None:
    """The fields from `status` on."""
    failed = np.array([error is not None for error in outcomes.errors])
    rows["status"] = np.where(
        failed, FAILED, np.where(outcomes.flags & 1 << FLAGS.index("not_converged"), NOT_CONVERGED, OK)
    )
    rows["flags"] = outcomes.flags
    for (j, name), (k, suffix) in itertools.product(enumerate(parameters), enumerate(SUFFIXES)):
        rows[name + suffix] = outcomes.numbers[:, j, k]
    for k, error in enumerate(outcomes.errors):
        if error is not None:
            rows["error"][k] = reason(error).encode(errors="replace")[:ERROR_BYTES].decode(errors="ignore").encode()
