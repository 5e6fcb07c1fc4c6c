"""What every estimator gives back."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from fastnoise._types import Floats
from fastnoise.fitting.estimators.lines import Lines
from fastnoise.fitting.estimators.matching import Match

if TYPE_CHECKING:
    from fastnoise.fitting.estimators.climb import Peak


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """Numbers in the fit's units, and the evidence that diagnosis needs. It holds no flag and no sentence.

    Attributes:
        method: the estimator.
        theta: the estimate.
        pivot: the centre of the intervals. It differs from θ where a σ² within its error was set to 0.
        covariance, freedom: of the pivot, and the degrees of freedom of that estimate.
        status: why the optimiser stopped.
        lines: the sums of the one pass, and the uncorrected estimate.
        match: the exact moments' fit to those sums, which judges every method; None if the series is white noise.
        predicted: the moments that the plots draw, as [bin, 2·window + moment].
        paper_cost: F, for `lind`.
        log_likelihood, peak: for `likelihood`; white noise has no peak.
    """

    method: str
    theta: Floats
    pivot: Floats
    covariance: Floats
    freedom: float
    status: int
    lines: Lines
    match: Match | None = None
    predicted: Floats | None = None
    paper_cost: float | None = None
    log_likelihood: float | None = None
    peak: Peak | None = None
