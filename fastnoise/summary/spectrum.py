"""A series' spectrum for the plots, from little enough work not to slow a fit."""

from __future__ import annotations

import numpy as np

from fastnoise._types import Floats
from fastnoise.summary.sample import Sample

_LENGTH, _STRETCHES = 1024, 8  # of the stretches that give the high frequencies
_BANDS = 6  # in a decade
_CLEAR = 8  # means of k samples are used below the frequency 1/(_CLEAR·k), where they neither damp nor alias


def _periodogram(rows: Floats) -> Floats:
    """The mean over rows, under a Hann taper. Each lag's products are scaled up for the pairs that gaps took."""
    known, size = np.isfinite(rows), rows.shape[1]
    taper = np.sin(np.pi * (np.arange(size) + 0.5) / size) ** 2
    centred = np.where(known, rows - np.where(known, rows, 0.0).sum() / max(known.sum(), 1), 0.0)
    if known.all():
        return (abs(np.fft.rfft(centred * taper)) ** 2).mean(0) / (taper * taper).sum()
    products, pairs, whole = (
        np.fft.irfft((abs(np.fft.rfft(part * taper, 2 * size)) ** 2).sum(0))
        for part in (centred, known, np.ones((1, size)))
    )
    return np.fft.rfft(products / np.maximum(pairs, 1e-3 * pairs[0] + 1e-300) * whole / whole[0]).real[::2]


def _means(values: Floats, step: int) -> Floats:
    runs = values[: len(values) // step * step].reshape(-1, step)
    means = np.einsum("ij->i", runs) / step
    if (holed := np.isnan(means)).any():
        count = np.isfinite(runs[holed]).sum(1)
        means[holed] = np.nansum(runs[holed], 1) / np.where(count, count, np.nan)
    return means


def spectrum_of(sample: Sample, hidden: np.ndarray) -> Floats:
    """Rows of a band's frequency, in cycles a sample, and its mean power, which for white noise is the variance.

    The samples at the `hidden` positions are left out.
    """
    values, lengths = sample.values, np.diff(sample.breaks)
    if len(hidden):
        values = values.copy()
        values[hidden] = np.nan
    longest, size = int(lengths.argmax()), min(_LENGTH, int(lengths.max()))
    counts = lengths // size
    chosen = np.unique(np.linspace(0, counts.sum() - 1, _STRETCHES * _LENGTH // size).astype(np.int64))
    segment = np.cumsum(counts).searchsorted(chosen, "right")
    starts = sample.breaks[segment] + size * (chosen - (np.cumsum(counts) - counts)[segment])
    frequency, power = np.fft.rfftfreq(size)[2:], _periodogram(values[starts[:, None] + np.arange(size)])[2:]
    if lengths[longest] > 2 * size:
        step = int(lengths[longest]) // (4 * _LENGTH) + 1
        means = _means(values[sample.breaks[longest] : sample.breaks[longest + 1]], step)
        means = means[: len(means) // 64 * 64]  # a length with a large prime factor transforms slowly
        low, border = np.fft.rfftfreq(len(means), step)[2:], max(1 / (_CLEAR * step), 2 / size)
        slow = step * _periodogram(means[None])[2:]
        frequency, power = (
            np.append(a[low < border], b[frequency >= border]) for a, b in ((low, frequency), (slow, power))
        )
    band = np.unique(np.floor(_BANDS * np.log10(frequency)), return_inverse=True)[1]
    return np.column_stack([np.bincount(band, column) / np.bincount(band) for column in (frequency, power)])
