"""The clearest line in the spectrum of a `View` of the series, which is a cycle."""

from __future__ import annotations

import math

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.runtime.compile import kernel, routine, task
from fastnoise.kernels.runtime.simd import load4, store
from fastnoise.kernels.summary.pilot import View, load_view

_POINTS, _FEWEST = 2048, 256  # means of runs that are transformed
_RUNS_IN_RELAXATION, _LONGEST_RUN = 2.0, 32
_SIDE, _GUARD = 24, 3  # frequencies on each side that a line is judged against, beyond those that it may leak into
_TURNS = np.exp(-1j * np.pi * np.concatenate([np.arange(2**k) / 2**k for k in range(11)]))  # those of each stage
_COSINES, _SINES = np.append(0, _TURNS.real), np.append(0, _TURNS.imag)


@routine
def _transform(real: Floats, imaginary: Floats) -> None:
    """The fast Fourier transform, in place, which leaves the frequencies in the order of their reversed bits."""
    half = len(real) // 2
    while half:
        for first in range(0, len(real), 2 * half):
            for k in range(0, half if half >= 4 else 0, 4):
                a, b, c, d = (
                    load4(real, first + k),
                    load4(imaginary, first + k),
                    load4(real, first + k + half),
                    load4(imaginary, first + k + half),
                )
                cosine, sine = load4(_COSINES, half + k), load4(_SINES, half + k)
                store(real, first + k, a + c)
                store(imaginary, first + k, b + d)
                store(real, first + k + half, (a - c) * cosine - (b - d) * sine)
                store(imaginary, first + k + half, (a - c) * sine + (b - d) * cosine)
            for k in range(half if half < 4 else 0):
                i, j = np.uint64(first + k), np.uint64(first + k + half)
                x, y = real[i] - real[j], imaginary[i] - imaginary[j]
                real[i], imaginary[i] = real[i] + real[j], imaginary[i] + imaginary[j]
                real[j], imaginary[j] = (y, -x) if k else (x, y)
        half //= 2


@kernel
def power_of(means: Floats) -> Floats:
    """The periodogram of a power of two of values, up to _POINTS, which it uses up. It sums to their variance."""
    size, imaginary, power, at = len(means), np.zeros(len(means)), np.zeros(len(means) // 2), 0
    _transform(means, imaginary)
    for k in range(size // 2):
        power[k], bit = 2 * (means[np.uint64(at)] ** 2 + imaginary[np.uint64(at)] ** 2) / size**2, size // 2
        while at & bit:
            at, bit = at ^ bit, bit // 2
        at |= bit
    return power


@routine
def _run_means(y: Floats, view: View, work: Floats, means: Floats) -> float:
    """Less their own mean, which also stands in for gaps. Returns the share that are no gaps."""
    run, whole, known = len(y) // len(means), 0.0, 0.0
    load_view(y, view, work)
    for k in range(len(means)):
        own, count = 0.0, 0.0
        for t in range(k * run, (k + 1) * run):
            value = work[np.uint64(t)]
            own, count = own + (value if value == value else 0.0), count + (value == value)
        means[k], whole, known = own / count, whole + own, known + count
    present = 0
    for k in range(len(means)):
        present += means[k] == means[k]
        means[k] = means[k] - whole / known if means[k] == means[k] else 0.0
    return present / len(means)


@task
def clearest_line(values: Floats, breaks: Ints, view: View, relaxation: float) -> tuple[float, float, float]:
    """−ln of the chance of so clear a line, its period and its variance, in the start of the longest segment."""
    start, length, size = 0, 0, _POINTS
    for k in range(len(breaks) - 1):
        if breaks[k + 1] - breaks[k] > length:
            start, length = breaks[k], breaks[k + 1] - breaks[k]
    while size > length:
        size //= 2
    if size < _FEWEST:
        return 0.0, 0.0, 0.0
    run, means = min(max(int(relaxation / _RUNS_IN_RELAXATION), 8), _LONGEST_RUN, length // size), np.zeros(size)
    present = _run_means(values[start : start + run * size], view, np.empty(run * size), means)
    power = power_of(means)
    running, best = np.zeros(len(power) + 1), (0.0, 0.0, 0.0)
    for k in range(len(power)):
        running[k + 1] = running[k] + power[k]
    for k in range(2 * _GUARD, len(power) - 1):
        low, high = max(k - _GUARD - _SIDE, 1, k // 4), min(k + 2 + _GUARD + _SIDE, len(power))
        below, above = k - _GUARD, min(k + 2 + _GUARD, high)
        count = below - low + high - above
        # The higher side counts for more, since a steep spectrum is convex.
        around = max(
            (running[below] - running[low] + running[high] - running[above]) / count,
            0.6 * (running[below] - running[low]) / max(below - low, 1),
        )
        ratio = (power[k] + power[k + 1]) / (around * count)
        if ratio * count > 10:  # F with 4 and 2·count degrees of freedom, at any of the frequencies
            surprise = (count + 1) * math.log1p(ratio) - math.log1p((count + 1) * ratio) - math.log(len(power))
            if surprise > best[0]:
                best = surprise, run * size / (k + power[k + 1] / (power[k] + power[k + 1])), power[k] + power[k + 1]
    return best[0], best[1], best[2] / max(present, 1e-3) ** 2


@kernel
def in_cells(values: Floats, times: Floats, rate: float) -> Floats:
    """As much of a segment at uneven times as `clearest_line` looks at: the last value in each usual step, or NaN."""
    cells = np.empty(min(int((times[len(times) - 1] - times[0]) * rate) + 1, _POINTS * _LONGEST_RUN))
    for k in range(len(cells)):
        cells[k] = math.nan
    for t in range(len(values)):
        k = int((times[t] - times[0]) * rate)
        if k >= len(cells):
            break
        cells[k] = values[t] if values[t] == values[t] else cells[k]
    return cells
