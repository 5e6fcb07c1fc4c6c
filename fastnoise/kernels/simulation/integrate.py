"""Paths of dx = D1 dt + sqrt(2·D2) dW, sixteen at a time as vector lanes.

A step is x ← m + sqrt(v − 2c²)·Z + c·(Z² − 1), where m(x) and v(x) are the mean and the variance after the
step and c = v′/4 is Milstein's term. It has weak order 2 and takes one deviate. Near a root of D2, and far
out where the drift is stiff, a lane leaves the vector for `careful_step`.

`shares` describes the instrument; see `sensor`. Without one it is None, and Numba leaves that code out.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numba import prange

from fastnoise._types import Floats, Ints
from fastnoise.kernels.model.polynomial import value, values, with_derivatives
from fastnoise.kernels.runtime.compile import inline, kernel, routine, task
from fastnoise.kernels.runtime.simd import every, fma, full_like, load16, sqrt, store
from fastnoise.kernels.simulation import sensor
from fastnoise.kernels.simulation.random import (
    NOISE,
    PROCESS,
    SPARE,
    WIDTH,
    Words,
    chi_square,
    draw,
    fill_normals,
    poisson,
)

BURST = 64  # samples of each lane between writes to the output
RATE_STEP = 0.05  # the largest step, in units of the local time scale
SEED, PATH, FIRST, COUNT, TARGET = range(5)  # columns of a job
ROOT_ZONE = 16.0  # within this many c of a root of D2, a step is a noncentral χ² deviate


class Scheme(NamedTuple):
    """A model made ready for steps of length `step`, in the coordinate x − `centre`."""

    drift: Floats
    diffusion: Floats
    mean: Floats  # m(x), v(x) − 2c(x)² and c(x)
    spread: Floats
    skew: Floats
    mean_series: Floats  # m and v as power series in the step: [power of the step, power of x]
    variance_series: Floats
    step: float
    substeps: int
    centre: float
    low: float  # the support
    high: float
    plain_low: float  # where the vector step holds
    plain_high: float
    lost_below: float  # a path that passes these has left its well for good, and is NaN from then on
    lost_above: float


@inline
def _local_rate(scheme: Scheme, x: float) -> float:
    _, slope, bend = with_derivatives(scheme.drift, x)
    d2, _, curvature = with_derivatives(scheme.diffusion, x)
    return abs(slope) + abs(curvature) / 2 + (bend * bend * abs(d2)) ** (1 / 3)


@routine
def _from_root(counter: Words, z: float, mean: float, variance: float, freedom: float) -> float:
    """A distance from a root with this mean and variance, shaped as the square-root process has it."""
    discriminant = 4 * mean * mean - 2 * freedom * variance
    if not (freedom > 0 and discriminant > 0):
        return chi_square(counter, 2 * mean * mean / variance) * variance / (2 * mean)
    scale = variance / (2 * mean + math.sqrt(discriminant))
    noncentrality = max(mean / scale - freedom, 0.0)
    if freedom > 1:
        return scale * ((z + math.sqrt(noncentrality)) ** 2 + chi_square(counter, freedom - 1))
    return scale * chi_square(counter, freedom + 2 * poisson(counter, noncentrality / 2))


@routine
def short_step(scheme: Scheme, counter: Words, x: float, z: float, h: float) -> float:
    """One step of length h that ends inside the support."""
    m = v = c = 0.0
    for k in range(len(scheme.mean_series) - 1, -1, -1):
        term, slope, _ = with_derivatives(scheme.variance_series[k], x)
        m, v, c = m * h + value(scheme.mean_series[k], x), v * h + term, c * h + slope / 4
    if not (scheme.low < m < scheme.high and v > 0):
        return x
    root, inward = (scheme.low, 1.0) if m - scheme.low < scheme.high - m else (scheme.high, -1.0)
    if abs(m - root) < ROOT_ZONE * abs(c):
        freedom = 2 * value(scheme.drift, root) / with_derivatives(scheme.diffusion, root)[1]
        new = root + inward * _from_root(counter, inward * z, abs(m - root), v, freedom)
    else:
        new = m + math.sqrt(max(v - 2 * c * c, 0.0)) * z + c * (z * z - 1)
    if scheme.low < new < scheme.high:
        return new
    mirrored = 2 * (scheme.low if new <= scheme.low else scheme.high) - new
    return mirrored if scheme.low < mirrored < scheme.high else x


@routine
def careful_step(scheme: Scheme, counter: Words, x: float, z: float, step: float) -> float:
    """A step, cut into as many short ones as the local time scale asks for."""
    left = step
    while left > 0:
        if not scheme.lost_below < x < scheme.lost_above:
            return math.nan
        h = min(left, max(4 * RATE_STEP / _local_rate(scheme, x), 1e-9 * scheme.step))
        x = short_step(scheme, counter, x, z, h)
        left -= h
        if left > 0:
            z = draw(counter)[0]
    return x


@routine
def _hidden_burst(
    scheme: Scheme,
    shares: Floats | None,
    ids: Words,
    done: int,
    state: Floats,
    normals: Floats,
    counter: Words,
    burst: Floats,
    sums: Floats,
) -> None:
    """Fill `burst` with the lanes' next BURST samples. `ids` has rows seed, path, first step/4, first sample/4."""
    x = load16(state, 0)
    low, high, substeps = scheme.plain_low, scheme.plain_high, scheme.substeps
    mean, spread, skew = scheme.mean, scheme.spread, scheme.skew
    sample, wait = 0, 0
    for first in range(done * substeps, (done + BURST) * substeps, BURST):
        fill_normals(ids[0], ids[1], ids[2], first // 4, PROCESS, normals)
        for k in range(BURST):
            if wait == 0:
                store(burst, sample, x)
                sample, wait = sample + 1, substeps
            wait -= 1
            z = load16(normals, k)
            new = fma(sqrt(values(spread, x)), z, fma(values(skew, x), fma(z, z, -1.0), values(mean, x)))
            if not every((x > low) & (x < high) & (new > scheme.low) & (new < scheme.high)):
                store(state, 0, x)
                store(state, WIDTH, new)
                _mend_lanes(scheme, ids, first + k, normals[k], counter, state)
                new = load16(state, WIDTH)
            if shares is not None:
                variance = values(scheme.diffusion, (x + new) * 0.5) * (2 * scheme.step)
                sensor.add_kick(shares[np.uint64(substeps - 1 - wait)], new - x, variance, sums[np.uint64(sample - 1)])
            x = new
    store(state, 0, x)


@routine
def _mend_lanes(scheme: Scheme, ids: Words, step: int, z: Floats, counter: Words, state: Floats) -> None:
    """Redo the lanes that the vector step does not hold for. `state` is the old x, then the new."""
    for j in range(WIDTH):
        if not (scheme.plain_low < state[j] < scheme.plain_high and scheme.low < state[WIDTH + j] < scheme.high):
            counter[0], counter[2], counter[3] = ids[0, j], ids[1, j], SPARE
            counter[1] = np.uint64(4) * ids[2, j] + np.uint64(step)
            state[WIDTH + j] = careful_step(scheme, counter, state[j], z[j], scheme.step)


@task
def _walk(scheme: Scheme, shares: Floats | None, jobs: Ints, sigmas: Floats, x: Floats, out: Floats) -> None:
    """Up to WIDTH jobs side by side; spare lanes repeat the last one."""
    ids, counter = np.empty((4, WIDTH), np.uint64), np.empty(4, np.uint64)
    state, sigma = np.empty(2 * WIDTH), np.empty(WIDTH)
    burst, normals = np.empty((BURST, WIDTH)), np.empty((BURST, WIDTH))
    longest, size = 0, 0 if shares is None else BURST
    sums, states = np.zeros((size, sensor.SHARES, WIDTH)), np.zeros((size + 1, sensor.STATE, WIDTH))
    more_normals = np.empty((3, size, WIDTH))
    for j in range(WIDTH):
        job = min(j, len(jobs) - 1)
        ids[0, j], ids[1, j] = jobs[job, SEED], jobs[job, PATH]
        ids[2, j], ids[3, j] = jobs[job, FIRST] // 4 * scheme.substeps, jobs[job, FIRST] // 4
        state[j], sigma[j] = x[job, sensor.X], sigmas[job]
        for k in range(x.shape[1]):
            states[size, k, j] = x[job, k]
        longest = max(longest, jobs[job, COUNT])
    noisy = not every(load16(sigma, 0) <= 0.0)
    for done in range(0, longest, BURST):
        _hidden_burst(scheme, shares, ids, done, state, normals, counter, burst, sums)
        if shares is not None:
            for k in range(sensor.STATE):
                store(states, (0, k), load16(states, (BURST, k)))
            sensor.follow(shares[scheme.substeps], ids, done, sums, more_normals, states)
        for j in range(len(jobs)):
            if done < jobs[j, COUNT] <= done + BURST:
                x[j, sensor.X] = state[j] if jobs[j, COUNT] == done + BURST else burst[jobs[j, COUNT] - done, j]
                for k in range(sensor.BLUR, x.shape[1]):
                    x[j, k] = states[jobs[j, COUNT] - done, k, j]
        if len(out) == 0:
            continue
        if noisy:
            fill_normals(ids[0], ids[1], ids[3], done // 4, NOISE, normals)
        for k in range(BURST):
            if shares is not None:
                store(
                    burst,
                    k,
                    load16(burst, k) + load16(states, (k, sensor.BLUR)) + load16(states, (k, sensor.CORRELATED)),
                )
            noise = load16(normals, k) if noisy else full_like(load16(sigma, 0), 0.0)
            store(burst, k, fma(load16(sigma, 0), noise, load16(burst, k) + scheme.centre))
        for j in range(len(jobs)):
            row = out[jobs[j, TARGET] + done :]
            for k in range(min(BURST, jobs[j, COUNT] - done)):
                row[k] = burst[k, j]


@kernel
def integrate(fields: tuple, shares: Floats | None, jobs: Ints, sigmas: Floats, x: Floats, out: Floats) -> None:
    """Run each job = (seed, path, first sample, number of samples, start in `out`) of Scheme(*fields).

    x[job] holds the hidden state at the job's first sample, which must be a multiple of 4, and gets the state
    at the sample after its last. An empty `out` only moves the states on.
    """
    drift, diffusion, mean, spread, skew, means, variances, h, substeps, centre, low, high, a, b, c, d = fields
    for group in prange((len(jobs) + WIDTH - 1) // WIDTH):
        scheme = Scheme(
            drift, diffusion, mean, spread, skew, means, variances, h, substeps, centre, low, high, a, b, c, d
        )
        rows = slice(group * WIDTH, (group + 1) * WIDTH)
        _walk(scheme, shares, jobs[rows], sigmas[rows], x[rows], out)
