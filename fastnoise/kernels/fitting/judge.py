"""The flags that the exact moments give, for every method."""

from __future__ import annotations

import math
from typing import NamedTuple

from fastnoise.kernels.fitting import levenberg as lm
from fastnoise.kernels.fitting.estimate import NOISE_LEVEL
from fastnoise.kernels.fitting.matching import Match, chance_below
from fastnoise.kernels.fitting.misfit import NOTHING, worst_misfit
from fastnoise.kernels.fitting.posing import Request, noise_is_free
from fastnoise.kernels.model.space import Space
from fastnoise.kernels.model.theta import noise_index
from fastnoise.kernels.runtime.compile import kernel
from fastnoise.kernels.summary.tiles import Plan

FEWEST_RELAXATIONS = 50  # in a series, for the drift's bias to be well under its error
_SMOOTH_LEVEL = 0.001  # the chance that a series with no noise is called too smooth


class Findings(NamedTuple):
    too_short: bool
    too_smooth: bool
    no_noise: bool
    misfit: int  # what the worst failed test points to; see `misfit`
    size: float  # of that miss, in standard errors


@kernel
def judge(request: Request, space: Space, plan: Plan, match: Match, n: float) -> Findings:
    """For a series of n samples that is not white noise."""
    chance = chance_below(match, noise_index(request.cuts)) if noise_is_free(request) else math.nan
    misfit, size = NOTHING, 0.0
    if match.status != lm.BAD_START and not chance < _SMOOTH_LEVEL:
        misfit, size = worst_misfit(request.cuts, space, plan, match, n)
    return Findings(match.relaxations < FEWEST_RELAXATIONS, chance < _SMOOTH_LEVEL, chance < NOISE_LEVEL, misfit, size)
