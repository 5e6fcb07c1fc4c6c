"""The single pass over the sources of several variables, in chunks, into sums for each block of time."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fastnoise import progress
from fastnoise._types import Floats
from fastnoise.data.source import Source
from fastnoise.fitting.systems.layout import Layout
from fastnoise.kernels.summary.tiles import BLOCKS
from fastnoise.kernels.systems import sums as kernel

CHUNK = 2**20  # numbers that are read, and that the tiles' sums may hold, at a time; no result depends on it
_TILE = 2**14  # samples, so that a tile's averages stay in the second-level cache
_FEWEST_BLOCKS = 16
_SETTLED = 12  # widths, after which x̂ has forgotten where it started
_STAIRS = 12  # pieces in which a block's weight rises, at least
_THREADS_FROM = 10**7  # products; below this, waking the threads costs more than it saves
_NO_TIMES = np.empty(0)
_NO_TIMES.flags.writeable = False


@dataclass(frozen=True)
class Plan:
    """How a pass goes. Inside it u = (y − centre)/scale, and time is in units of the usual step.

    Attributes:
        widths: of each variable's x̂, in samples.
        jumps: in u, beyond which a sample that comes straight back is a spike.
        longest: the longest step that is used.
        diffusion: the coefficients of the pilot's D2 over its usual size, which sets the weights.
        share: of a step's variance that is the process's, not the noise's.
        ladder: the widths of the averages that test for memory.
    """

    centre: Floats
    scale: Floats
    step: float
    widths: Floats
    jumps: Floats
    longest: float
    diffusion: Floats
    share: float
    ladder: Floats


def _packed(plan: Plan, layout: Layout, piece: int, even: bool) -> tuple:
    axes = np.array([plan.centre, 1 / plan.scale, 1 / (1 + plan.widths), plan.jumps])
    gains = (layout.rungs > 0) / (1 + plan.ladder)
    settings = np.array([1.0 if even else 1 / plan.step, plan.longest, plan.share, *gains])
    rows = [layout.drift_terms, len(layout.guesses), layout.tables[0][0], layout.tables[1][0]]
    columns = [layout.changes, layout.drift_columns, len(layout.basis), layout.noise_columns]
    factors = max(layout.basis, layout.guesses, key=len).factors
    return axes, settings, np.array([piece, *rows, *columns]), factors, layout.drift_guesses, plan.diffusion


def accumulate(sources: Sequence[Source], plan: Plan, layout: Layout, blocks: int = BLOCKS) -> Floats:
    """[block] holds the kernel's flat sums. Blocks peak at the ends of equal spans, so there is one more than `blocks`.

    The tiles depend on the length alone and join their blocks in order, so chunks and threads change no bit.
    """
    first, widest = sources[0], float(plan.widths.max())
    n, times, settled = len(first), first.times, math.ceil(_SETTLED * widest) + 2
    blocks = min(blocks, max(n // (2 * settled), _FEWEST_BLOCKS))
    each = math.ceil(n / blocks / max(_TILE, 4 * settled))
    index = np.arange(blocks * each + 1)
    bounds = index * (n // (blocks * each)) + index * (n % (blocks * each)) // (blocks * each)
    lead = max(settled, min(int(plan.ladder[-1]), int(bounds[1])) * (layout.rungs > 0))
    spans = np.stack([bounds[:-1] - lead, bounds[:-1], bounds[1:], bounds[1:] + kernel.REACH], axis=1).clip(0, n)
    ramps = (index[:-1, None] % each + np.array([0.0, 1.0])) / each
    piece = min(max(n // (blocks * _STAIRS * 8), 1) * 8, kernel.PIECE) if blocks > 1 else kernel.PIECE
    packed, sums = _packed(plan, layout, piece, times is None), np.zeros((blocks + 1, layout.length))
    together = max(min(CHUNK // (len(sources) * max(int(bounds[1]), 1)), CHUNK // layout.length), 2)
    with progress.bar(n, "samples", "reading") as advance:
        for tile in range(0, len(spans), together):
            some = spans[tile : tile + together]
            start, stop = int(some[0, 0]), int(some[-1, 3])
            y, out = np.stack([source.read(start, stop) for source in sources]), np.zeros((len(some), 2, layout.length))
            breaks = first.breaks[first.breaks.searchsorted(start, "right") - 1 : first.breaks.searchsorted(stop) + 1]
            chunk = y, _NO_TIMES if times is None else times[start:stop], breaks - start, some - start
            worthwhile = (stop - start) * layout.length > _THREADS_FROM
            kernel.sum_tiles.threaded(worthwhile, *chunk, ramps[tile : tile + together], packed, out)
            if out[:, 0, kernel.INFINITE].any() or not np.isfinite(out).all():
                for source in sources:
                    source.refuse_infinite(start, stop)
                raise ValueError("a sample of Y is so far from the others that its powers overflow; set it to NaN")
            for k, part in enumerate(out, tile):
                sums[k // each : k // each + 2] += part
            advance(int(some[-1, 2] - some[0, 1]))
    return sums
