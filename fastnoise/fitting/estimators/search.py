"""Running the optimiser from several starting points."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from fastnoise._types import Floats
from fastnoise.kernels.fitting import levenberg as lm


@dataclass(frozen=True)
class Attempt:
    """One run of the optimiser. `predicted` holds the model's values and derivatives at θ."""

    theta: Floats
    cost: float
    status: int
    predicted: Floats

    @property
    def converged(self) -> bool:
        return has_converged(self.status)


def has_converged(status: int) -> bool:
    return status in (lm.CONVERGED, lm.AT_ROUNDING)


def best_of(run: Callable[[Floats], Attempt], starts: Iterable[Floats], plausible: float) -> Attempt:
    """Stop at the first run that converges to a plausible cost, or at the second that finds the same minimum."""
    best = None
    for start in starts:
        attempt = run(start)
        confirmed = best is not None and best.converged and abs(attempt.cost - best.cost) < 1e-3 * best.cost
        if best is None or attempt.cost * (0.9 if attempt.converged else 1) < best.cost * (
            0.9 if best.converged else 1
        ):
            best = attempt
        if confirmed or (best.converged and best.cost < plausible):
            break
    assert best is not None
    return best
