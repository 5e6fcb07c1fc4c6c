"""Scratch arrays for vector loads and stores."""

from __future__ import annotations

import numpy as np
from numba.extending import register_jitable

from fastnoise._types import Floats


@register_jitable
def aligned(size: int) -> Floats:
    """Zeros that start on a cache line, so that no vector straddles two. Python and kernels can both call it."""
    spare = np.zeros(size + 8)
    skip = (-np.int64(spare.ctypes.data) // 8) % 8
    return spare[skip : skip + size]
