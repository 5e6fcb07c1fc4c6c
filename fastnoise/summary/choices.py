"""Checks of the bins and lags that a user asks for."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

from fastnoise import checks
from fastnoise._types import Floats, Ints


def check_bins(bins: Any, least: int = 1) -> int | Floats | None:
    """A count, or ascending edges."""
    if bins is None:
        return None
    if np.ndim(bins) == 0:
        return checks.whole("bins", bins, least, checks.MAX_BINS)
    if np.ndim(bins) > 1 or not least < len(bins) <= checks.MAX_BINS + 1:
        raise ValueError(
            f"bins has shape {np.shape(bins)}; give a count, or {least + 1} to {checks.MAX_BINS + 1} edges"
        )
    edges = np.array([checks.real("an edge in bins", edge) for edge in bins])
    if not (np.diff(edges) > 0).all():
        raise ValueError(f"the edges in bins do not rise after {edges[np.argmin(np.diff(edges))]:g}; sort them")
    return edges


def check_lags(lags: Any, least: int = 1) -> int | Ints | None:
    """The longest lag, which stands for all up to it; or the lags themselves, sorted."""
    if lags is None:
        return None
    if isinstance(lags, str) or not np.iterable(lags):
        result: int | Ints = checks.whole("lags (in samples)", lags, least, checks.MAX_LAG)
    else:
        lags = list(itertools.islice(lags, checks.MAX_LAGS + 1))
        if not least <= len(lags) <= checks.MAX_LAGS:
            amount = "few" if len(lags) < least else "many"
            raise ValueError(f"lags has too {amount} entries; give {least} to {checks.MAX_LAGS}, in samples")
        result = np.sort([checks.whole("a lag (in samples)", lag, 1, checks.MAX_LAG) for lag in lags])
        if (np.diff(result) == 0).any():
            raise ValueError(f"lags repeats {result[np.argmin(np.diff(result))]}; give each lag once")
    return result


def require_room(lag: int, longest: int) -> None:
    """For the last lag, in a series whose longest segment has this many samples."""
    if lag >= longest:
        raise ValueError(f"y is too short for a lag of {lag:,}: it has {longest:,} samples in a row")


def each_lag(lags: int | Ints | None) -> Ints:
    """Checked lags one by one; by default the paper's 1 to 4."""
    if isinstance(lags, np.ndarray):
        return lags
    return np.arange(1, checks.whole("lags", lags or 4, 1, checks.MAX_LAGS) + 1)
