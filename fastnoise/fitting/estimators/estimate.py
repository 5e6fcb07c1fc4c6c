"""What every estimator gives back."""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastnoise._types import Floats, Ints
from fastnoise.kernels.fitting.estimate import Solution
from fastnoise.kernels.fitting.lines import Lines
from fastnoise.kernels.fitting.matching import Match
from fastnoise.kernels.model.space import Space
from fastnoise.kernels.summary.tiles import COUNT, Sums

if TYPE_CHECKING:
    from fastnoise.fitting.estimators.climb import Peak
    from fastnoise.fitting.estimators.free import Free
    from fastnoise.fitting.estimators.profile import Profile


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """Numbers in the fit's units, and the evidence that diagnosis needs. It holds no flag and no sentence.

    Attributes:
        solution: θ, its covariance, why the optimiser stopped, and the uncorrected estimate.
        sums, spikes: of the one pass, and the positions of the samples that it left out.
        lines: through each bin's moments.
        match: the exact moments' fit to those sums, which judges every method; None for white noise or free diffusion.
        predicted: the moments that the plots draw, numbered [bin, window, M1 or M2].
        log_likelihood, peak: for `likelihood`; white noise has no peak.
        profile: of a model with an instrument; it says which terms are weak or not needed.
        judged_in: the space in which `match` was fitted, if a profile has narrowed the problem's.
        free: the tests of tracks that were fitted as free diffusion.
    """

    solution: Solution
    sums: Sums
    spikes: Ints
    lines: Lines
    match: Match | None = None
    predicted: Floats | None = None
    log_likelihood: float | None = None
    peak: Peak | None = None
    profile: Profile | None = None
    judged_in: Space | None = None
    free: Free | None = None

    @functools.cached_property
    def n(self) -> int:
        """The number of samples that are neither gaps nor spikes."""
        return int(self.sums.all_samples[:, COUNT].sum())

    @property
    def freedom(self) -> float:
        """Of the covariance. The likelihood's comes from every sample, and the others' from the blocks."""
        return math.inf if self.peak else float(self.solution.freedom)
