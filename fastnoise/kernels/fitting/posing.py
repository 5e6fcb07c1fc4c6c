"""From a request and a sample of the series: the units, the space of θ, the bins and lags, and points to start from."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.model.space import Space, expand, hold, nearest, rescaling, whole_space
from fastnoise.kernels.model.theta import coefficients_of, diffusion_of, drift_of, noise_index, terms
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.matrices import add_multiple, apply, copy
from fastnoise.kernels.summary import spikes
from fastnoise.kernels.summary.ordered import PAPER_BINS, count_up_to, even_edges, halfway, logit_edges
from fastnoise.kernels.summary.pilot import Pilot, look
from fastnoise.kernels.summary.tiles import Plan

_PAPER_SAMPLES = 50  # in each of the paper's bins, at least
_NOISE_STEPS = 6  # the longest lag is this many times σ over a step of x; later ones repeat what shorter ones say
LAGS_IN_RELAXATION = 2.8  # beyond 1/2.8 of a relaxation time, increments are too far from Gaussian for the weights
LAGS_IN_SERIES = 32  # so that a pair reaches at most into the next block but one
_SHORT_TRACK = 16  # relaxation times, by the pilot, which finds a few in any track of free diffusion
_FOUR_WINDOWS = 32  # up to this lag, four windows give errors within 3% of the octaves', and halve the pass
_BIN_GROWTH, _MOST_BINS = 0.3, 22  # half as many bins again would lower the errors by about 1%
# An excursion lies beyond this many standard deviations, for at most these relaxation times and this share of samples
_FAR, _EXCURSION, _EXCURSION_SHARE = 5.0, 4.0, 0.03


class Request(NamedTuple):
    """What the user asked for, whatever the series, in the user's units."""

    paper: bool  # the paper's method, or else exact moments
    cuts: Ints  # these three describe θ; see `Parameters`
    powers: Floats
    lower: Floats
    fixed: Floats  # θ, with NaN for what is not given
    start: Floats
    bins: int  # their number or their edges; 0 and empty leave them to the data
    edges: Floats
    longest: int  # the longest lag, or single lags; likewise
    lags: Ints


class Setup(NamedTuple):
    """A request made ready for one series. The fit runs in u = (y − centre)/scale, with time in samples."""

    pilot: Pilot
    n: int
    segments: int
    pace: float  # the mean step, in usual ones, where none counts for more than a relaxation time; 1 if they are even
    space: Space
    to_user: Floats  # matrices that change θ's units
    from_user: Floats


@task
def _default_edges(request: Request, pilot: Pilot, ordered: Floats, n: int) -> Floats:
    """Fewer bins, and less of the tails, for a short series.

    A lone excursion is left out. Its bin would be wider than all the others together, and mislead the optimiser.
    """
    if request.paper:
        return even_edges(ordered, request.bins or max(min(PAPER_BINS, n // _PAPER_SAMPLES), len(request.lower)))
    drift, diffusion = terms(request.cuts)
    count = request.bins or max(min(round(n**_BIN_GROWTH), _MOST_BINS), max(drift, diffusion) + 3)
    least, most = min(max(0.001, 2 / n), 0.01), min(_EXCURSION_SHARE, _EXCURSION * pilot.relaxation / n)
    below = count_up_to(ordered, pilot.centre - _FAR * pilot.scale) / len(ordered)
    above = 1 - count_up_to(ordered, pilot.centre + _FAR * pilot.scale) / len(ordered)
    return logit_edges(ordered, pilot.resolution, count, max(least, min(below, most)), max(least, min(above, most)))


@kernel
def window_ends(asked: int, pilot: Pilot, n: int, segment: int) -> Ints:
    """Octaves, out to where the process has moved a few times the noise, up to about a third of its relaxation time."""
    steps = math.sqrt(pilot.noise * pilot.relaxation / (2 * pilot.signal))  # σ over the process's own step
    reach = min(
        max(_NOISE_STEPS * steps, 8.0), max(min(pilot.relaxation / LAGS_IN_RELAXATION, n / LAGS_IN_SERIES), 4.0)
    )
    longest = asked or max(min(round(reach), segment - 1), 1)
    doublings, growth = max(round(math.log(longest) / math.log(2.0)), 1 * (longest > 1)), 2.0
    if not asked and doublings > 3 and longest <= _FOUR_WINDOWS:
        doublings, growth = 3, longest ** (1 / 3)
    last = np.zeros(doublings + 1, np.int64)
    for k in range(doublings + 1):
        last[k] = round(growth ** float(k)) if k < doublings else longest
    return last


@task
def _plan(request: Request, pilot: Pilot, ordered: Floats, n: int, segment: int) -> Plan:
    given = request.edges if len(request.edges) else _default_edges(request, pilot, ordered, n)
    last = request.lags if len(request.lags) else window_ends(request.longest, pilot, n, segment)
    edges, first = np.zeros(len(given)), np.zeros(len(last), np.int64)
    for k in range(len(edges)):
        edges[k] = (given[k] - pilot.centre) / pilot.scale
    for k in range(len(last)):
        first[k] = last[k] if len(request.lags) else last[k - 1] + 1 if k else 1
    return Plan(pilot.centre, pilot.scale, spikes.STEPS * pilot.step, edges, first, last, np.zeros((0, 0)))


@kernel
def pose(
    request: Request, values: Floats, breaks: Ints, ordered: Floats, n: int, segments: int, longest: int, dt: float
) -> tuple[Setup, Plan, Floats]:
    """For a series of n samples whose longest segment has `longest`; the arrays are its sample's.

    Last come the edges as the model must see them, which for rounded values are halfway between two steps.
    """
    pilot = look(values, breaks, ordered)
    to_user = rescaling(request.cuts, request.powers, -pilot.centre / pilot.scale, 1 / pilot.scale, 1 / dt)
    from_user, space = (
        rescaling(request.cuts, request.powers, pilot.centre, pilot.scale, dt),
        whole_space(request.lower),
    )
    for k in range(len(request.fixed)):
        if request.fixed[k] == request.fixed[k]:
            space = hold(space, to_user[k], request.fixed[k])
    plan = _plan(request, pilot, ordered, n, longest)
    marks = np.zeros(len(plan.edges))
    copy(plan.edges, marks)
    for k in range(len(marks) if pilot.lattice else 0):
        marks[k] = (halfway(ordered, pilot.lattice, pilot.centre + pilot.scale * marks[k]) - pilot.centre) / pilot.scale
    return Setup(pilot, n, segments, 1.0, space, to_user, from_user), plan, marks


@kernel
def looks_in(setup: Setup, n: float, time: float) -> float:
    """How many independent looks n samples give at something that forgets in this time."""
    return n * setup.pace / time + setup.segments - 1


@kernel
def has_short_tracks(setup: Setup) -> bool:
    """Whether the segments are so short that they may show no drift."""
    return setup.segments > 1 and setup.n * setup.pace < _SHORT_TRACK * setup.segments * setup.pilot.relaxation


@routine
def noise_is_free(request: Request) -> bool:
    return math.isnan(request.fixed[noise_index(request.cuts)])


@routine
def count_given(values: Floats) -> int:
    """In some part of `fixed` or `start`."""
    count = 0
    for value in values:
        count += value == value
    return count


@routine
def _plain_start(cuts: Ints, pilot: Pilot, faster: float, noise: float, theta: Floats) -> None:
    """θ of the pilot's Ornstein–Uhlenbeck process."""
    rate, drift, diffusion = faster / pilot.relaxation, drift_of(theta, cuts), diffusion_of(theta, cuts)
    theta[noise_index(cuts)], diffusion[0] = noise, max(pilot.signal + pilot.noise - noise, pilot.signal / 4) * rate
    if len(drift) > 1:
        drift[1] = -rate


@kernel
def starts(request: Request, setup: Setup, guess: Floats) -> Floats:
    """Points to start from, in order: the user's, the guess unless it is empty, then the pilot's and its kin."""
    cuts, pilot, size = request.cuts, setup.pilot, len(request.lower)
    own, theirs = 1 * (count_given(request.start) > 0), np.zeros(size)
    first = own + (len(guess) > 0)
    points, count = np.zeros((first + 5, size)), first + 4
    copy(guess, points[own])
    for k, faster in enumerate((1.0, 0.25, 4.0, 1.0)):
        _plain_start(cuts, pilot, faster, pilot.noise if k < 3 else (pilot.noise + pilot.signal) / 2, points[first + k])
    if own:
        apply(setup.to_user, points[1], theirs)
        for k in range(size):
            theirs[k] = theirs[k] if math.isnan(request.start[k]) else request.start[k]
        apply(setup.from_user, theirs, points[0])
    if count_given(coefficients_of(request.fixed, cuts)):  # the nearest point with the fixed values may have D2 < 0
        widened, amount = np.zeros(size), 0.0
        _plain_start(cuts, pilot, 1.0, pilot.noise, widened)
        diffusion = diffusion_of(widened, cuts)
        for k in range(0, len(diffusion), 2):
            diffusion[k] = 1.0
        for value in coefficients_of(setup.space.base, cuts):
            amount += abs(value)
        expand(setup.space, nearest(setup.space, points[count - 1]), points[count])
        add_multiple(amount, widened, points[count])
        count += 1
    return points[:count]
