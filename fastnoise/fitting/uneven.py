"""What uneven times change in posing a fit. Time is then in usual steps, and a window holds a range of lags."""

from __future__ import annotations

import math

import numpy as np

from fastnoise.data.source import Source
from fastnoise.fitting.options import Options
from fastnoise.kernels.fitting.posing import Setup, window_ends
from fastnoise.kernels.summary.tiles import Plan
from fastnoise.kernels.summary.uneven import outlines_of
from fastnoise.model.instrument import require_room_for
from fastnoise.summary.sample import Sample
from fastnoise.summary.timescales import guesses

_PAIRED = 0.25  # share of the samples whose next few neighbours the first windows must reach
_NEEDED = 3  # such windows, to tell σ from D2 and test them


def require_method(options: Options, source: Source) -> None:
    assert source.times is not None
    if options.method == "lind":
        raise ValueError("method 'lind' is the paper's, which needs even times; use method 'moments' or 'likelihood'")
    if isinstance(options.exposure, str):
        raise ValueError('exposure is "dt", but the times are uneven, so there is no dt; give the exposure as a time')
    if options.exposure:
        require_room_for(options.exposure, source.times, source.breaks)


def longest_span(source: Source) -> int:
    """Of the segments, as the number of even samples that would cover it."""
    assert source.times is not None
    spans = source.times[source.breaks[1:] - 1] - source.times[source.breaks[:-1]]
    return math.ceil(spans.max() / source.step(None)) + 1


def with_pilot(options: Options, sample: Sample, setup: Setup, plan: Plan, span: int) -> tuple[Setup, Plan]:
    """The first pilot took the samples for even."""
    guess = guesses(sample, setup.pilot, 0.0, 0.0, 0.0, False)[0]
    pilot = setup.pilot._replace(noise=guess.noise, signal=guess.signal, relaxation=guess.relaxation)
    steps = sample.steps()
    pace = max(float(np.minimum(steps, pilot.relaxation).mean()), 1.0) if len(steps) else 1.0
    if not len(options.request.lags):
        plan = plan._replace(
            first=np.ones(1, np.int64), last=window_ends(options.request.longest, pilot, setup.n, span)
        )
    return setup._replace(pilot=pilot, pace=pace), plan


def outlined(options: Options, sample: Sample, plan: Plan) -> Plan:
    """Windows follow one another; and where samples come in twos or threes, they reach over the pauses."""
    assert sample.times is not None
    last = plan.last.copy()
    for k in range(0 if options.last_lag else len(last)):
        steps = sample.steps(k + 1) if k < _NEEDED else ()
        reach = round(steps[int(_PAIRED * len(steps))]) if len(steps) else 0
        last[k] = max(last[k], reach, last[k - 1] + 1 if k else 1)
    plan = plan._replace(first=np.append(plan.first[0], last[:-1] + 1), last=last)
    return plan._replace(outlines=outlines_of(sample.times, sample.rate, sample.breaks, plan))
