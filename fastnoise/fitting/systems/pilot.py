"""A first look at part of the data: its units, whether the terms can be told apart, and the widths and weights."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from fastnoise._types import Bools, Floats
from fastnoise.data.source import Source
from fastnoise.fitting.systems.equations import Equations
from fastnoise.fitting.systems.layout import Layout, layout_of
from fastnoise.fitting.systems.solve import find_root
from fastnoise.fitting.systems.space import Space, Units
from fastnoise.fitting.systems.sums import Plan, accumulate
from fastnoise.kernels.systems.sums import FLOOR, REACH, RUNGS, prediction_errors
from fastnoise.model.monomials import basis_of, monomial_name, packing

_STRETCHES, _FEWEST, _MOST = 4, 2**14, 2**18  # a sample's stretches, and the bounds on its length
_WIDEST_SEARCH = 2**23  # samples, where most are missing
_POINTS = 2000  # of the sample, that stand for where the data are
_WIDTHS = np.array([0.0, *0.25 * 1.6 ** np.arange(15)])
# An instrument must be smooth, as the noise enters through its increments, and yet follow x. Errors are least near this
# multiple of σ/sqrt(2·D2·dt), less what a sample's delay smooths already; they rise by 5% at 0.6 or 1.5 times that.
_BEST, _DELAY = 0.9, 0.3
_WIDER = 3.0  # times the width that predicts best, which is the same for a random walk, and needs no D2
_ROUGH = 0.05  # a last step of the pilot's root
_SPIKE = 12.0  # usual steps
_SHORT = 0.3  # of the fastest time scale, up to which a step may span a gap
_COLLINEAR = 1e-11  # of its mean square is left of a term that the others explain
_CHANCE = 12.0  # over n is the share of white noise's variance that the past seems to predict, at most
_PLAINLY = 0.6  # of the variance: what leaves less than this unpredicted needs no test


@dataclass(frozen=True)
class Pilot:
    """
    Attributes:
        plan: for the pass.
        sample: [variable, sample] of the whole samples that were looked at, as u.
        points: a few of them.
        noise: a guess of the packed covariance.
        white: the variables that the past does not predict.
    """

    plan: Plan
    sample: Floats
    points: Floats
    noise: Floats
    white: Bools

    def grams(self, layout: Layout) -> tuple[Floats, Floats]:
        """Mean products of the monomials of D1, and of D2, with about the weights of their equations."""
        table = basis_of(layout.size, max(*layout.degrees, 2)).at(self.points)
        ratio = np.maximum(self.plan.diffusion @ table[: len(self.plan.diffusion)], FLOOR)
        drift, diffusion = table[: layout.drift_terms] / ratio**0.5, table[: layout.diffusion_terms] / ratio**0.75
        return drift @ drift.T / len(ratio), diffusion @ diffusion.T / len(ratio)


def _stretches(sources: Sequence[Source], length: int) -> list[Source]:
    """Evenly spread, with this many samples in all."""
    first, n = sources[0], len(sources[0])
    each = n if n <= length else length // _STRETCHES
    starts = [0] if n <= length else [k * (n - each) // (_STRETCHES - 1) for k in range(_STRETCHES)]
    inner = [
        first.breaks[first.breaks.searchsorted(s, "right") : first.breaks.searchsorted(s + each)] - s for s in starts
    ]
    breaks = np.concatenate([*(np.append(0, part) + k * each for k, part in enumerate(inner)), [each * len(starts)]])
    times = None if first.times is None else np.concatenate([first.times[s : s + each] for s in starts])
    if times is not None:
        times.flags.writeable = False
    columns = (np.concatenate([source.read(s, s + each) for s in starts]) for source in sources)
    return [Source([column], breaks, times=times) for column in columns]


def _sample(sources: Sequence[Source], variables: Sequence[str]) -> tuple[list[Source], Floats, Floats]:
    """Part of the sources, its whole samples, and 1 for each that no step ends at."""
    n = len(sources[0])
    length = wanted = min(max(n // 8, _FEWEST), _MOST)
    while True:
        part = _stretches(sources, length)
        y = np.stack([source.parts[0] for source in part])
        whole = np.isfinite(y).all(0)
        if length >= min(n, _WIDEST_SEARCH) or whole.sum() >= wanted // 4:
            break
        length *= 4
    for name, column in zip(variables, y, strict=True):
        if not whole.any() and not np.isfinite(column).any():
            raise ValueError(f"column {name} has no finite values; leave it out")
    fresh = np.zeros(len(whole))
    fresh[part[0].breaks[:-1]] = 1.0
    if not whole.all():
        kept = np.flatnonzero(whole)
        y, fresh = y[:, kept], np.sign(np.diff(fresh.cumsum()[kept], prepend=0.0))
    if (steps := int(len(fresh) - fresh.sum())) < 10:
        raise ValueError(
            f"Y has only {steps} steps from one sample to the next with a value in every column; give a longer record"
        )
    return part, np.ascontiguousarray(y), fresh


def _few(values: np.ndarray, count: int = _POINTS) -> np.ndarray:
    return values[..., :: values.shape[-1] // count | 1]


def _units(y: Floats, variables: Sequence[str]) -> tuple[Floats, Floats]:
    """A centre and a scale that a spike does not move."""
    ranked = np.sort(_few(y), axis=1)
    cut = ranked.shape[1] // 200
    bulk = ranked[:, cut : ranked.shape[1] - cut]
    with np.errstate(over="ignore", invalid="ignore"):
        centre, scale = bulk.mean(1), np.where(bulk[:, -1] > bulk[:, 0], bulk.std(1), 0.0)
    for name, column, size in zip(variables, y, scale, strict=True):
        if not size < 1e30 or 0 < size < 1e-30:
            raise ValueError(f"column {name} is so large or small that its powers overflow; give it in other units")
        if size == 0:
            how = "constant" if np.ptp(column) == 0 else "constant but for a few samples"
            raise ValueError(f"column {name} is {how}; leave it out")
    return centre, scale


def require_distinct(points: Floats, degree: int, variables: Sequence[str]) -> None:
    """Raise if some monomial is a combination of earlier ones, where the data are."""
    basis = basis_of(len(points), max(degree, 1))
    table = basis.at(points) / (1 + (points**2).mean(0)) ** (basis.degree / 2)  # so that no outlier rules them all
    table /= np.linalg.norm(table, axis=1, keepdims=True)
    if len(basis) >= points.shape[1] or np.linalg.eigvalsh(table @ table.T)[0] > _COLLINEAR:
        return
    upper = np.linalg.qr(table.T)[1]
    for k in np.flatnonzero(upper.diagonal() ** 2 < _COLLINEAR)[:1].tolist():
        shares = abs(np.linalg.solve(upper[:k, :k], upper[:k, k]))
        names = [monomial_name(powers, variables) for powers in basis.powers]
        others = ", ".join([names[m] for m in range(1, k) if shares[m] > 1e-3 * shares.max()][:8]) or "a constant"
        if k <= len(points):
            raise ValueError(
                f"column {names[k]} is collinear with {others}, so it is no variable of its own; leave it out"
            )
        raise ValueError(
            f"in these data the term {names[k]} is collinear with {others}, as a column has few values or the columns "
            f"lie on a curve; give degrees below {sum(basis.powers[k])}, or leave a column out"
        )


def _widths(u: Floats, fresh: Floats) -> tuple[Floats, Floats, Floats]:
    """For each variable: the width that predicts it best, the sum of its squared errors, and the size of a spike."""
    ends = _few(np.flatnonzero(fresh == 0))
    steps = np.sort(abs(u[:, ends] - u[:, ends - 1]))
    usual = np.sqrt(np.mean(steps[:, : len(ends) - len(ends) // 200] ** 2, axis=1))
    jumps, errors, widths = np.where(usual > 0, _SPIKE * usual, np.inf), np.empty((len(u), len(_WIDTHS))), []
    for row, jump, error in zip(u, jumps, errors, strict=True):
        prediction_errors(row, fresh, 1 / (1 + _WIDTHS), float(jump) ** 2, error)
        best, between = int(error.argmin()), 0.0
        if 1 < best < len(_WIDTHS) - 1 and (bend := error[best - 1] - 2 * error[best] + error[best + 1]) > 0:
            between = (error[best - 1] - error[best + 1]) / (2 * bend)
        widths.append(_WIDTHS[best] * (_WIDTHS[2] / _WIDTHS[1]) ** between)
    return np.array(widths), errors.min(1), jumps


def _white(u: Floats, fresh: Floats, errors: Floats, jumps: Floats) -> Bools:
    """Which variables neither their own average nor any variable's last sample predicts."""
    count = len(fresh) - fresh.sum()
    if (errors < _PLAINLY * count).all():
        return np.zeros(len(u), bool)
    ends = np.flatnonzero(fresh == 0)
    centred = (u - u.mean(1, keepdims=True)).clip(-jumps[:, None], jumps[:, None])
    now, before = centred[:, ends], centred[:, ends - 1]
    squares = (now**2).sum(1)
    explained = (now @ before.T) ** 2 / np.outer(squares, (before**2).sum(1))
    return np.maximum(1 - errors / squares, explained.max(1)) * count < _CHANCE


def rates(layout: Layout, theta: Floats, points: Floats, among: Bools | slice = slice(None)) -> tuple[float, float]:
    """The slowest and the fastest rate of a drift, for each step, where the points are.

    The first is how fast it moves the least moved combination of the variables `among`, against that one's spread.
    The second is the usual size of its slope's largest eigenvalue.
    """
    points = _few(points, 500)
    drift, table = layout.split(theta)[1], basis_of(layout.size, layout.degrees[0]).at(points)
    force = drift[among] @ table[: layout.drift_terms]
    scaled = np.linalg.solve(np.linalg.cholesky(np.atleast_2d(np.cov(points[among]))), force)
    slowest = math.sqrt(max(np.linalg.eigvalsh(scaled @ scaled.T / points.shape[1])[0], 0.0))
    slopes = np.einsum("it,kmt->ikm", drift, layout.basis.slopes[:, : len(table), : len(table)]) @ _few(table, 40)
    return slowest, float(np.median(abs(np.linalg.eigvals(slopes.transpose(2, 0, 1))).max(1)))


def _bowl(coefficients: Floats, size: int) -> Floats:
    """A quadratic without the curvature that would take it below 0 far out."""
    basis = basis_of(size, 2)
    if len(coefficients) < len(basis):
        return coefficients
    places = basis.raised[:, 1:]
    curvatures, axes = np.linalg.eigh(coefficients[places] * (1 + np.eye(size)))
    result = coefficients.copy()
    result[places] = (axes * curvatures.clip(0) @ axes.T) / (1 + np.eye(size))
    result[0] += curvatures.clip(None, 0).sum() / 2  # which keeps the mean
    return result


def look(
    sources: Sequence[Source], variables: Sequence[str], degrees: tuple[int, int], step: float, exposure: float
) -> Pilot:
    """`exposure` is in steps."""
    part, y, fresh = _sample(sources, variables)
    size, (centre, scale) = len(y), _units(y, variables)
    u = (y - centre[:, None]) / scale[:, None]
    points = np.ascontiguousarray(_few(u).clip(-1e6, 1e6))
    require_distinct(points, max(degrees), variables)
    widths, errors, jumps = _widths(u, fresh)
    widths *= _WIDER
    # Until D2 is known, weights that would suit its growing as u² guard against heavy tails
    basis, least = basis_of(size, 2), 1.5 if sources[0].times is None else 3.0
    guard = np.zeros(len(basis))
    guard[0], guard[basis.raised[:, 1:].diagonal()] = 0.8, 0.2 / size
    plan = Plan(centre, scale, step, widths, jumps, 2 * least, guard, 0.5, np.ones(RUNGS))
    layout = layout_of(size, min(max(degrees[0], 1), 3), min(degrees[1], 2), exposure > 0, False)
    equations = Equations(layout, accumulate(part, plan, layout, 2), exposure)
    space = Space(Units(layout, centre, scale, step), np.full(layout.count, np.nan))
    # Without a drift, the noise's equations give it at once
    level = equations.residuals(space.origin, np.eye(len(layout.basis)), equations.whole)[layout.noise]
    slowest, fastest, noise = 0.0, math.inf, -level / max(equations.whole[2][0, 0], 1e-300)
    root = find_root(equations, space, _ROUGH, noise)
    if root is not None:
        noise, _, diffusion = layout.split(root.theta)
        diagonal, (slowest, fastest) = packing(size).diagonal(), rates(layout, root.theta, points)
        usual = diffusion[diagonal] @ equations.means(root.seen)[: layout.diffusion_terms]
        if (driven := usual > 0).any():
            shape = _bowl((diffusion[diagonal][driven] / usual[driven, None]).mean(0), size)
            share = np.mean(usual[driven] / (usual + noise[diagonal].clip(0))[driven])
            ideal = _BEST * np.sqrt(noise[diagonal].clip(0) / (2 * np.where(driven, usual, 1e-300)))
            widths = np.minimum(ideal - _DELAY, 2 * widths + 1).clip(0)
            plan = replace(plan, widths=widths, diffusion=shape, share=float(share))
    longest = min(max(least, _SHORT / max(fastest, 1e-9)), REACH / 2)
    top = min(max(4 / max(slowest, 1e-9), 16 * (1 + widths.max())), max(sources[0].longest / 100, 8.0), 4096.0)
    return Pilot(
        replace(plan, longest=longest, ladder=np.geomspace(1.0, top, RUNGS)),
        u,
        points,
        noise,
        _white(u, fresh, errors, jumps),
    )
