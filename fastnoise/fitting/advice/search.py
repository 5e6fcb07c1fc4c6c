"""The search for keywords that fit a series better: the likely causes one at a time, and then on top of the best."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from fastnoise.checks import MAX_DEGREE
from fastnoise.data.source import Source
from fastnoise.fitting.advice.causes import Shift, periods_in, shift_in
from fastnoise.fitting.advice.correlation import later_lags
from fastnoise.fitting.attempt import Attempt, attempt
from fastnoise.fitting.level import gauge_of
from fastnoise.fitting.options import check_options
from fastnoise.summary.sample import IN_MEMORY

Keywords = dict[str, Any]
_ROUNDS = 3  # of causes on top of one another, besides a cycle
_TRENDS = (1, 2, 4)
# Shares of the misfit that are left: by a change that does nothing, by a step of the search, and by advice
_IDLE, _HELPS, _WORTH_TELLING = 0.97, 0.8, 0.5
_MOST_ADVICE, _SHIFT_ROUNDS = 3, 3
_LONG = 4000  # relaxation times, in which the tests see any fault that matters


class Search(NamedTuple):
    """Attributes: `better` attempts, best first; `periods` of the cycles seen; a `shift`, with the fit without it."""

    better: list[Attempt]
    periods: list[float | str]
    shift: tuple[Shift, Attempt] | None
    later: Attempt | None  # with later lags
    doubts: list[Attempt]  # readings that the series is too short to rule out


class _Trier:
    """Runs each set of keywords once."""

    def __init__(self, source: Source, dt: float | None) -> None:
        self.source, self.dt, self.done = source, dt, dict[str, Attempt | None]()

    def __call__(self, keywords: Keywords, hasty: bool = True) -> Attempt | None:
        """None where they do not suit the series. `lind` knows no terms, and the grid filter is too slow for this."""
        keywords = {name: value for name, value in keywords.items() if name != "start" and value is not None}
        linear = keywords.get("drift_degree", 1) == 1 and keywords.get("diffusion_degree") == 0
        if keywords.get("method") == "lind" or (keywords.get("method") == "likelihood" and not linear):
            keywords["method"] = "moments"
        if (key := repr([hasty, *sorted(keywords.items())])) not in self.done:
            try:
                options = dataclasses.replace(
                    check_options(**dict[str, Any](method="moments") | keywords), keywords=keywords, hasty=hasty
                )
                self.done[key] = attempt(options, self.source, self.dt)
            except ValueError:
                self.done[key] = None
        return self.done[key]

    def in_full(self, one: Attempt) -> Attempt | None:
        """As `fit` would run these keywords."""
        was_hurried = one.problem.options.has_instrument or one.estimate.profile is not None
        done = self(one.keywords, hasty=False) if was_hurried else one
        return done if done and done.is_usable else None


def _other_degrees(base: Attempt) -> Iterator[Keywords]:
    parameters = base.problem.parameters
    drift, diffusion = parameters.drift_degree, parameters.diffusion_degree
    odd, even = drift + 1 + drift % 2, diffusion + 2 - diffusion % 2  # the next degrees that suit the whole line
    wider = [{"drift_degree": odd}, {"diffusion_degree": even}] + [{"drift_degree": odd, "diffusion_degree": even}] * (
        diffusion < 2
    )
    if not base.is_usable:
        wider += [{"drift_degree": max(drift - 2, 1)}] * (drift > 1) + [{"diffusion_degree": max(diffusion - 2, 0)}] * (
            diffusion > 0
        )
    yield from (change for change in wider if max(change.values()) <= min(MAX_DEGREE, len(base.problem.plan.edges) - 4))


def _changes(base: Attempt) -> Iterator[Keywords]:
    """A sensor is not tried where only the long times are amiss."""
    options = base.problem.options
    if base.flags & {"too_smooth", "poor_fit", "not_converged"}:
        yield from [{"exposure": "dt"}] * (not options.exposure and base.problem.source.times is None)
        yield from [{"response": "fit"}] * ("response" not in options.parameters.terms and not base.estimate.free)
    if base.estimate.free:
        return
    if options.noise == "white":
        yield from ({"noise": noise} for noise in ("correlated", "wander"))
    yield from [{"fixed": None}] * ("fixed" in base.keywords)
    yield from _other_degrees(base)


def _one_round(base: Attempt, tried: _Trier, idle: list[Keywords]) -> list[Attempt]:
    """A trend or a degree that mends nothing is added to the `idle` changes, and not tried again."""
    found, findings = list[Attempt](), base.diagnosis.findings
    slow = (findings and findings.slow.fails) or ("too_short" in base.flags and not base.estimate.free)
    for change in [*({"trend": k} for k in _TRENDS if slow and k > base.problem.options.trend), *_changes(base)]:
        if change in idle or ("trend" in change and any(one.passes for one in found)):
            continue
        if (one := tried(base.keywords | change)) and one.is_usable:
            found.append(one)
            idle += [change] * (
                one.misfit > _IDLE * base.misfit and not change.keys() & {"exposure", "response", "noise"}
            )
    return found


def _helps(one: Attempt, base: Attempt) -> bool:
    return one.passes or not base.is_usable or (one.misfit < _HELPS * base.misfit and one.score < base.score)


def _rank(one: Attempt) -> tuple[bool, float]:
    return not one.passes, one.score


def _without_shift(base: Attempt) -> tuple[Shift, Attempt] | None:
    """It is sought in y and then, for a curved drift, in the gauge of the best fit so far."""
    problem, n = base.problem, len(base.problem.source)
    if n > IN_MEMORY:
        return None
    keywords = {name: value for name, value in base.keywords.items() if name not in ("trend", "period")}
    y, dt = problem.source.read(0, n), None if problem.source.timed or problem.source.times is not None else problem.dt
    seen, best, taken, found = y, base, np.zeros_like(y), None
    for turn in range(_SHIFT_ROUNDS):
        if shift := shift_in(seen):
            step = np.where(np.arange(n) >= shift.position, shift.size, 0.0)
            mended = _Trier(dataclasses.replace(problem.source, parts=[y - step]), dt)(keywords)
            if mended and mended.is_usable and (turn or mended.misfit < base.misfit):
                best, taken, found = mended, step, shift
        if (turn and not shift) or (gauge := gauge_of(best.problem, best.estimate)) is None:
            break
        seen = taken + gauge(y - taken)
    return (found, best) if found and "not_stationary" not in best.flags else None


def _periods(base: Attempt) -> list[float | str]:
    """Hops between wells hide a slow cycle in y, and blur its period."""
    gauge, values = gauge_of(base.problem, base.estimate), base.problem.sample.values
    return (periods_in(base.problem, gauge(values)) if gauge else []) or periods_in(base.problem, values)


def _is_clean(one: Attempt) -> bool:
    """Whether a baseline alone leaves no trace of a misfit."""
    return one.problem.options.has_baseline and not one.problem.options.has_instrument and not one.misfit


def _may_mislead(first: Attempt, best: Attempt) -> bool:
    """In a short record a wrong cause may mend just enough to pass, and a hasty fit of a faint noise may fail."""
    short = best.estimate.match is not None and best.estimate.match.relaxations < _LONG
    return short and first.problem.options.noise == "white" and not _is_clean(best)


def _doubts(sets: list[Keywords], tried: _Trier) -> list[Attempt]:
    """Those that fit, or whose intervals allow for a term that they leave out."""
    found = [one for one in (tried(keywords, hasty=False) for keywords in sets) if one]
    return [one for one in found if one.passes or (one.leaves_out_a_term and "not_converged" not in one.flags)]


def _confirmed(first: Attempt, hasty: list[Attempt], tried: _Trier) -> tuple[list[Attempt], list[Attempt]]:
    """The best of these as `fit` would run them, best first; and the readings that the series does not rule out."""
    likely = sorted([one for one in hasty if one.passes] or hasty, key=_rank)
    if likely and _is_clean(likely[0]) and first.problem.parameters.drift_degree > 1:
        likely = [one for one in likely if not one.problem.options.has_instrument]  # the gauge sees more than they do
    better = [
        one
        for one in map(tried.in_full, likely[: _MOST_ADVICE if likely and likely[0].passes else 2])
        if one and (first.passes or not first.is_usable or one.passes or one.misfit < _WORTH_TELLING * first.misfit)
    ]
    if not _may_mislead(first, min(better, key=_rank, default=first)):
        return sorted(better, key=_rank), []
    noises = ["wander"] * ("not_stationary" in first.flags) + ["correlated"] * ("poor_fit" in first.flags)
    doubts = _doubts([first.keywords | {"noise": noise} for noise in noises], tried)
    better += [one for one in doubts if one.passes and not any(one is other for other in better)]
    better.sort(key=_rank)
    for best in better[:1]:  # under strong noise, the shape of D2 can stand in for that of D1
        if best.problem.options.noise != "white" and best.problem.parameters.diffusion_degree:
            doubts += _doubts([best.keywords | {"diffusion_degree": 0}], tried)
    return better, doubts


def search(first: Attempt, source: Source, dt: float | None) -> Search:
    tried, base, better, shift, later = _Trier(source, dt), first, list[Attempt](), None, None
    if first.problem.options.method == "lind" and (exact := tried(first.keywords)) and exact.is_usable:
        base, better = exact, [exact] * exact.passes
    periods = _periods(base) if not (better or base.estimate.free) else []
    if periods:
        every = [*base.problem.options.periods, *periods]
        cyclic = tried(base.keywords | {"period": every if len(every) > 1 else every[0]})
        if cyclic and cyclic.is_usable and (cyclic.passes or base.passes or cyclic.misfit < base.misfit / _HELPS):
            base, better = cyclic, [cyclic]
    if "not_stationary" in base.flags:
        shift = _without_shift(base)
    idle: list[Keywords] = []
    for _ in range(_ROUNDS):
        if base.passes or not (found := [one for one in _one_round(base, tried, idle) if _helps(one, base)]):
            break
        base, better = min(found, key=_rank), better + found
    if first.flags & {"too_smooth", "poor_fit"} and not first.estimate.free and (lags := later_lags(first.problem)):
        later = tried(first.keywords | {"lags": lags}, hasty=False)
    better, doubts = _confirmed(first, better, tried)
    return Search(better, periods, shift, later if later and later.passes else None, doubts)
