"""The spectrum of the samples that a model gives."""

from __future__ import annotations

import numpy as np

from fastnoise._types import Floats
from fastnoise.model.model import Model
from fastnoise.model.polynomials import evaluate

_CELLS = 300


def _modes(model: Model, tail: float) -> tuple[Floats, Floats]:
    """x's autocovariance is Σ variance·exp(−rate·τ), by the generator on cells that omit this much of each tail."""
    table = model._table
    low, lower, middle, upper, high = table.quantile([tail, 0.25, 0.5, 0.75, 1 - tail])
    width = upper - lower
    first, last = np.arcsinh((np.array([low, high]) - middle) / width)
    edges = middle + width * np.sinh(np.linspace(first, last, _CELLS + 1))
    x, mass = (edges[1:] + edges[:-1]) / 2, np.maximum(np.diff(table.distribution(edges)), 1e-14)
    flow = np.exp(table.log(edges[1:-1] + table.origin)) * evaluate(table.diffusion, edges[1:-1]) / np.diff(x)
    coupling = -flow / np.sqrt(mass[1:] * mass[:-1])
    matrix = np.diag((np.append(flow, 0) + np.append(0, flow)) / mass) + np.diag(coupling, -1)
    rates, shapes = np.linalg.eigh(matrix)
    return np.maximum(rates[1:], 1e-300), ((x * np.sqrt(mass)) @ shapes[:, 1:]) ** 2


def _of_exponential(first: Floats | float, time: Floats | float, frequency: Floats) -> Floats:
    """Of the covariances first·exp(−(k − 1)/time) at all lags k but 0; summed over the entries of `first`."""
    turn = np.exp(-2j * np.pi * frequency)[:, None]
    return 2 * (first * turn / (1 - np.exp(-1 / time) * turn)).real.sum(1)


def spectrum(model: Model, dt: float, n: int, frequency: Floats) -> tuple[Floats, Floats]:
    """The process's part and the noise's, at cycles a sample. Tails that n samples would not visit are left out."""
    instrument, (rates, variances) = model._instrument.in_samples(dt), _modes(model, max(0.1 / n, 1e-9))
    own, slow, fast = instrument.exponentials(1 / (rates * dt))
    process = (variances * own).sum() + _of_exponential(variances * slow, 1 / (rates * dt), frequency)
    if instrument.response:
        process += _of_exponential((variances * fast).sum(), instrument.response, frequency)
    noise = np.full(len(frequency), model.sigma**2 + model.sigma_corr**2)
    if model.sigma_corr:
        noise += _of_exponential(model.sigma_corr**2 * np.exp(-1 / instrument.tau_corr), instrument.tau_corr, frequency)
    return process, noise
