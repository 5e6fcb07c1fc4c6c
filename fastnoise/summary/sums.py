"""The accumulator: one pass over a source, in chunks, into sums for each block of time."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fastnoise import progress
from fastnoise._types import Floats, Ints
from fastnoise.data.source import Source
from fastnoise.kernels.summary.lags import add_tiles, sum_lags
from fastnoise.kernels.summary.pieces import MARGIN, Lookup
from fastnoise.kernels.summary.windows import sum_windows

BLOCKS = 64
CHUNK = 2**22  # samples read at a time; no result depends on it
THREADS_FROM = 100_000  # samples; below this, waking the threads costs more than it saves
_CELLS = 8192  # in the table over uneven bins
_TILE = 2**16
_TILE_SUMS = 2**22  # numbers that the tiles of one chunk may hold


@dataclass(frozen=True)
class Lags:
    """Lags in samples: entry k pools first[k] to last[k]. Pooled windows follow one another with no gap."""

    first: Ints
    last: Ints

    @classmethod
    def single(cls, lags: Ints) -> Lags:
        return cls(lags, lags)

    @classmethod
    def octaves(cls, longest: int, shortest: int = 1) -> Lags:
        """Windows that end at shortest, 2·shortest, 4·shortest, …, longest."""
        doublings = max(round(math.log2(longest / shortest)), int(longest > shortest))
        last = np.append(shortest * 2 ** np.arange(doublings), longest)
        return cls(np.append(1, last[:-1] + 1), last)

    @property
    def width(self) -> Ints:
        return self.last - self.first + 1

    @property
    def pooled(self) -> bool:
        return bool((self.last > self.first).any())


@dataclass(frozen=True)
class Sums:
    """Sums over u = (y − centre)/scale and its increments d. The slots are: below, each bin, above.

    Attributes:
        edges: of the bins, in u.
        pairs: [block, slot, lag] holds n, Σd, Σd², and then Σd⁴ for single lags or Σlag for pooled ones.
        samples: [block, slot] holds n, Σu, Σu².
        spikes: the positions of the samples that the screen left out.
    """

    edges: Floats
    lags: Lags
    pairs: Floats
    samples: Floats
    spikes: Ints

    @functools.cached_property
    def all_pairs(self) -> Floats:
        return self.pairs.sum(0)

    @functools.cached_property
    def all_samples(self) -> Floats:
        return self.samples.sum(0)

    @functools.cached_property
    def n(self) -> int:
        """The number of samples that are not gaps."""
        return int(self.all_samples[:, 0].sum())

    @property
    def mean(self) -> float:
        return float(self.all_samples[:, 1].sum() / self.n)


def tile_bounds(n: int) -> tuple[Ints, int]:
    """Where the tiles start and end, and how many make a block. They depend on n alone."""
    per_block = math.ceil(n / (BLOCKS * _TILE))
    count = BLOCKS * per_block
    index = np.arange(count + 1)
    return index * (n // count) + index * (n % count) // count, per_block


def _lookup(edges: Floats) -> tuple[Lookup, Floats, float, float]:
    """What `find_offsets` reads: the table, each slot's upper edge, the first cell's edge, and cells per unit."""
    bins, span = len(edges) - 1, edges[-1] - edges[0]
    ceilings = np.concatenate([edges[:-1], [np.nextafter(edges[-1], np.inf), np.nan, np.nan]])
    share = (edges - edges[0]) / span
    if abs(share * bins - np.arange(bins + 1)).max() < MARGIN / 2:
        lowest = np.maximum(np.arange(bins + 2) - 1, 0)  # a sample beside an edge may belong to the slot below
        return np.append(~lowest, bins + 2).astype(np.int16), ceilings, edges[0], bins / span
    density = (_CELLS - 1) / span  # half a cell to spare at each end, so that samples outside are not in doubt
    first, last = (share * (_CELLS - 1) + [[1.5 - MARGIN], [1.5 + MARGIN]]).astype(np.int64)  # cells an edge may cut
    stops = np.concatenate([[0], last + 1, [_CELLS + 2, _CELLS + 3]])
    table = np.repeat(np.arange(len(ceilings), dtype=np.int16), stops[1:] - stops[:-1])
    table[first], table[last] = ~table[first], ~table[last]
    return table, ceilings, edges[0] - 0.5 / density, density


def chunks(bounds: Ints, most_tiles: int) -> Iterator[tuple[int, Ints]]:
    """Runs of whole tiles: the first one's number, and their bounds."""
    count = max(1, min(most_tiles, CHUNK // max(int(bounds[1]), 1)))
    for first in range(0, len(bounds) - 1, count):
        yield first, bounds[first : first + count + 1]


class Screen:
    """Looks at each chunk before it is summed. This one lets everything through.

    Attributes:
        found: the positions of the samples that it has left out so far.
    """

    margin = 0
    found: Ints = np.empty(0, np.int64)

    def __call__(self, values: Floats, offset: int, tiles: Ints) -> Floats:
        """`values` starts at sample `offset`, and reaches `margin` samples past all that will be used."""
        return values


def accumulate(
    source: Source,
    edges: Floats,
    lags: Lags,
    centre: float = 0.0,
    scale: float = 1.0,
    screen: Screen | None = None,
) -> Sums:
    """Sum the whole source. Tiles join their block in order, so chunks and threads change no bit."""
    screen = screen or Screen()
    n, slots, count, reach = len(source), len(edges) + 1, len(lags.last), int(lags.last[-1])
    table, ceilings, origin, density = _lookup(edges)
    frame = np.array([centre, 1 / scale, origin, density])
    kernel = sum_windows if lags.pooled else sum_lags
    steps = np.array([lags.first[0] - 1] * lags.pooled + lags.last.tolist() + [reach] * (-count % 4))
    bounds, per_block = tile_bounds(n)
    pairs, samples = np.zeros((BLOCKS, slots, count, 4)), np.zeros((BLOCKS, slots, 3))
    with progress.bar(n, "samples", "reading") as advance:
        for first, tiles in chunks(bounds, _TILE_SUMS // (4 * slots * count)):
            start, stop = max(int(tiles[0]) - screen.margin, 0), min(int(tiles[-1]) + reach + screen.margin, n)
            values = screen(source.read(start, stop), start, tiles - start)
            inside = slice(source.breaks.searchsorted(start, "right") - 1, source.breaks.searchsorted(stop) + 1)
            breaks, number = source.breaks[inside] - start, len(tiles) - 1
            if per_block == 1:
                out = pairs[first : first + number], samples[first : first + number]
            else:
                out = np.empty((number, *pairs.shape[1:])), np.empty((number, slots, 3))
            kernel.threaded(n >= THREADS_FROM, values, tiles - start, breaks, frame, table, ceilings, steps, *out)
            if not np.isfinite(out[1][:, :: slots - 1]).all():
                source.refuse_infinite(start, stop)
                raise ValueError("y is so large that its square overflows; divide it by a power of ten")
            for part, whole in zip(out, (pairs, samples), strict=True) if per_block > 1 else ():
                add_tiles(part.reshape(number, -1), first, per_block, whole.reshape(BLOCKS, -1))
            advance(int(tiles[-1] - tiles[0]))
    return Sums(edges, lags, pairs, samples, screen.found)
