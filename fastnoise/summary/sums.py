"""The single pass over a source, in chunks, into sums for each block of time."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from fastnoise import progress
from fastnoise._types import Ints
from fastnoise.data.source import Source
from fastnoise.kernels.runtime.compile import thread_count
from fastnoise.kernels.summary import spikes
from fastnoise.kernels.summary.tiles import BLOCKS, Plan, Sums, add_tiles, sum_tiles, with_totals

CHUNK = 2**22  # samples read at a time; no result depends on it
THREADS_FROM = 50_000  # samples; below this, waking the threads costs more than it saves
_TILE = 2**16  # samples, at most
_TILE_SUMS = 2**22  # numbers that the tiles of one chunk may hold
_SPIKES = 8  # in a tile, for which there is room at first


@functools.lru_cache(maxsize=4)
def _tile_bounds(n: int, count: int) -> Ints:
    index = np.arange(count + 1)
    return index * (n // count) + index * (n % count) // count


def _last_needed(source: Source, stop: int, lag: int) -> int:
    """The end of the samples that pairs which start before `stop` can reach, with their neighbours."""
    if source.times is not None:
        end = source.breaks[source.breaks.searchsorted(stop)]
        lag = int(source.times[stop:end].searchsorted(source.times[stop - 1] + (lag + 1) * source.step(None)))
    return min(stop + lag + spikes.REACH, len(source))


def _pass_for(source: Source, worthwhile: bool, start: int, stop: int) -> Callable[..., None]:
    if source.times is None:
        return functools.partial(sum_tiles.threaded, worthwhile)
    from fastnoise.kernels.summary.uneven import sum_uneven_tiles

    return functools.partial(sum_uneven_tiles.threaded, worthwhile, source.times[start:stop], 1 / source.step(None))


def accumulate(source: Source, plan: Plan) -> tuple[Sums, Ints]:
    """The sums, and the positions of the spikes that they leave out.

    The tiles depend on the length alone and join their block in order, so chunks and threads change no bit.
    """
    n, slots, windows = len(source), len(plan.edges) + 1, len(plan.last)
    per_block, reach = math.ceil(n / (BLOCKS * _TILE)), int(plan.last[-1])
    bounds, found = _tile_bounds(n, BLOCKS * per_block), [np.empty(0, np.int64)]
    together = max(1, min(_TILE_SUMS // (4 * slots * windows), CHUNK // max(int(bounds[1]), 1)))
    blank = np.empty if per_block == 1 else np.zeros
    pairs, samples, shares = (
        blank((BLOCKS, slots, windows, 4)),
        blank((BLOCKS, slots, 3)),
        thread_count() if n >= THREADS_FROM else 1,
    )
    with progress.bar(n, "samples", "reading") as advance:
        for first in range(0, len(bounds) - 1, together):
            tiles = bounds[first : first + together + 1]
            start, stop, number = (
                max(int(tiles[0]) - spikes.REACH, 0),
                _last_needed(source, int(tiles[-1]), reach),
                len(tiles) - 1,
            )
            inside = slice(source.breaks.searchsorted(start, "right") - 1, source.breaks.searchsorted(stop) + 1)
            if per_block == 1:
                out = pairs[first : first + number], samples[first : first + number]
            else:
                out = np.empty((number, slots, windows, 4)), np.empty((number, slots, 3))
            chunk, room, most = (source.read(start, stop), tiles - start, source.breaks[inside] - start), -1, _SPIKES
            while most > room:
                room, wild = most, np.empty((number, most + 1), np.int64)
                _pass_for(source, shares > 1, start, stop)(*chunk, plan, min(shares, number), *out, wild)
                most = int(wild[:, 0].max())
            if most:
                found.append(start + wild[:, 1:][np.arange(room) < wild[:, :1]])
            if not np.isfinite(out[1]).all():
                source.refuse_infinite(start, stop)
                raise ValueError("y is so large that its square overflows; divide it by a power of ten")
            for part, whole in zip(out, (pairs, samples), strict=True) if per_block > 1 else ():
                add_tiles(part.reshape(number, -1), first, per_block, whole.reshape(BLOCKS, -1))
            advance(int(tiles[-1] - tiles[0]))
    return with_totals(pairs, samples), np.concatenate(found)
