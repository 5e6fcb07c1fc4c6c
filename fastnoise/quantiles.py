"""Quantiles of the normal and Student distributions. SciPy's take longer to import than a fit takes to run."""

from __future__ import annotations

import functools
import math
from statistics import NormalDist


@functools.lru_cache(maxsize=256)
def student(level: float, freedom: float) -> float:
    """The quantile of Student's t; the normal one for infinite freedom."""
    z = NormalDist().inv_cdf(level)
    if freedom < 15 or abs(z) > 4:
        from scipy.special import stdtrit

        return float(stdtrit(freedom, level)) if math.isfinite(freedom) else z
    # Fisher's expansion in 1/freedom, good here to four digits
    w = z * z
    terms = (
        (w + 1) / 4,
        ((5 * w + 16) * w + 3) / 96,
        (((3 * w + 19) * w + 17) * w - 15) / 384,
        ((((79 * w + 776) * w + 1482) * w - 1920) * w - 945) / 92160,
    )
    return z * (1 + sum(term / freedom ** (k + 1) for k, term in enumerate(terms)))
