"""A highest coefficient that shapes the tails of x steeply: a drift that points outward, or a D2 that falls to 0.

A little more of it lets x run away, or walls it in, and less of it changes little. So the errors at such an optimum are
far too small on the side toward 0, and the optimum may be a false one. The coefficient is therefore held at each rung
of a ladder that leads there, as a weak time is in `profile`.
"""

from __future__ import annotations

import numpy as np

from fastnoise.fitting.estimators.profile import DEVIATE, Profile, Solver, Trial, holding, profiled, widened
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm

_MOST_RUNGS = 12
_RIDGE = 40.0  # χ²/2; the ridge between a false optimum and the true one is lower
BETTER = 0.5  # χ²/2 by which another fit must beat the optimum, for that to be sought again


def _ladder(problem: Problem, name: str, best: Trial, solver: Solver) -> list[Trial]:
    """Toward 0 in steps that double, until a fit is far worse, or past 0 and worse; in ascending order, with `best`."""
    k, rungs, unit = problem.parameters.names.index(name), [best], solver.calibration(best, name).unit
    value, least = best.theta[k], best.cost
    step = np.copysign(np.sqrt(best.covariance[k, k]), value)
    for _ in range(_MOST_RUNGS):
        value, step = value - step, 2 * step
        rung = solver.solve(holding(problem, best.space, **{name: value}), rungs[-1].theta)
        if rung.status in lm.SUCCESSES:
            rungs, least = [*rungs, rung], min(least, rung.cost)
        excess = (rung.cost - least) / unit
        if _RIDGE < excess < np.inf or (value * step < 0 and not excess < DEVIATE**2):
            break
    return rungs if step < 0 else rungs[::-1]


def with_steep_terms(problem: Problem, first: Trial, solver: Solver, tries: int = 2) -> Profile:
    """`profiled`, and then the ladders that the best fit needs."""
    profile = profiled(problem, first, solver)
    best, names = profile.best, problem.parameters.names
    if problem.options.hasty or best.status not in lm.SUCCESSES:
        return profile
    for name in (names[k] for k in np.flatnonzero(problem.options.steep_terms(best.theta, best.covariance))):
        rungs = _ladder(problem, name, best, solver)
        lowest = min(rungs, key=lambda rung: rung.cost)
        if tries and lowest.cost < best.cost - BETTER and (better := solver.again(lowest)).status in lm.SUCCESSES:
            return with_steep_terms(problem, better, solver, tries - 1)
        profile = widened(problem, profile, name, rungs, solver)
    return profile
