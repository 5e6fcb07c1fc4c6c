"""A drift of odd degree whose highest coefficient is positive, so that it points outward far from the centre.

A little more of that coefficient lets x run away, which changes the cost steeply, and less of it changes little.
So the errors at such an optimum are far too small on the inward side, and the optimum may be a false one. The
coefficient is therefore held at each rung of a ladder that leads inward, as a weak time is in `profile`.
"""

from __future__ import annotations

import numpy as np

from fastnoise.fitting.estimators.profile import DEVIATE, Profile, Solver, Trial, holding, profiled, widened
from fastnoise.fitting.problem import Problem
from fastnoise.kernels.fitting import levenberg as lm

_MOST_RUNGS = 12
BETTER = 0.5  # χ²/2 by which another fit must beat the optimum, for that to be sought again


def _ladder(problem: Problem, name: str, best: Trial, solver: Solver) -> list[Trial]:
    """Inward in steps that double, until a fit past 0 is clearly worse; in ascending order, with `best` as the last."""
    k, rungs, unit = problem.parameters.names.index(name), [best], solver.calibration(best, name).unit
    value, step, least = best.theta[k], np.sqrt(best.covariance[k, k]), best.cost
    for _ in range(_MOST_RUNGS):
        value, step = value - step, 2 * step
        rung = solver.solve(holding(problem, best.space, **{name: value}), rungs[0].theta)
        if rung.status in lm.SUCCESSES:
            rungs, least = [rung, *rungs], min(least, rung.cost)
        if value < 0 and not rung.cost - least < unit * DEVIATE**2:
            break
    return rungs


def with_inward_fits(problem: Problem, first: Trial, solver: Solver, tries: int = 2) -> Profile:
    """`profiled`, and then the ladder if the best fit needs it."""
    profile, options = profiled(problem, first, solver), problem.options
    best, name = profile.best, options.parameters.names[options.parameters.drift.stop - 1]
    if options.hasty or best.status not in lm.SUCCESSES or not options.may_run_away(best.theta, best.covariance):
        return profile
    rungs = _ladder(problem, name, best, solver)
    lowest = min(rungs, key=lambda rung: rung.cost)
    if tries and lowest.cost < best.cost - BETTER:
        return with_inward_fits(problem, solver.again(lowest), solver, tries - 1)
    return widened(problem, profile, name, rungs, solver)
