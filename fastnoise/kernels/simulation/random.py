"""Counter-based random numbers: Philox4x32-10 (Salmon, Moraes, Dror and Shaw, 2011) and Box–Muller.

A deviate is a function of (seed, path, stream, position) alone, so neither threads nor chunks can change
it. The seed is the key and the rest is the counter, so neighbouring seeds are unrelated ciphers.
Each 32-bit word sits in a 64-bit lane, where the processor's widening multiply wants it.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from fastnoise._types import Floats
from fastnoise.kernels.runtime.compile import inline, kernel, routine
from fastnoise.kernels.runtime.simd import (
    Vec,
    bits_as_float32,
    bits_as_int32,
    float32_to_float64,
    fma,
    full_like,
    int32_to_float32,
    lane,
    load4,
    load16,
    low_int32,
    sqrt,
    store,
)

Words = NDArray[np.uint64]
WIDTH = 16
PROCESS, NOISE, INITIAL, SPARE = 0, 1, 2, 3  # the streams of a path; SPARE and above serve careful steps
SENSOR = 2**31  # and the next two, which no careful step reaches
_LOW = 0xFFFFFFFF


@inline
def philox(seed: Vec, position: Vec, path: Vec, stream: int) -> tuple[Vec, Vec, Vec, Vec]:
    """Four random words, in the low halves of the lanes (the high halves hold leftovers)."""
    key0, key1 = seed, seed >> 32
    a, b, c, d = position, position >> 32, path, full_like(path, stream)
    for _ in range(10):
        first, second = (a & _LOW) * 0xD2511F53, (c & _LOW) * 0xCD9E8D57
        a, b, c, d = (second >> 32) ^ b ^ key0, second, (first >> 32) ^ d ^ key1, first
        key0, key1 = key0 + 0x9E3779B9, key1 + 0xBB67AE85
    return a, b, c, d


@inline
def _radius(word: Vec) -> Vec:
    """sqrt(−2 ln u) for u = (k + ½)/2³¹ from the low 31 bits k, in float32. It reaches 6.66."""
    bits = bits_as_int32(int32_to_float32(word & 0x7FFFFFFF) + 0.5)
    exponent = (bits - 0x3F3504F3) >> 23  # so that the mantissa lies in [1/√2, √2)
    mantissa = bits_as_float32(bits - (exponent << 23))
    z = (mantissa - 1.0) / (mantissa + 1.0)
    zz = z * z
    atanh = z * fma(fma(fma(fma(zz, 1 / 9, 1 / 7), zz, 1 / 5), zz, 1 / 3), zz, 1.0)
    return sqrt(fma(int32_to_float32(31 - exponent), 2 * math.log(2), atanh * -4.0))


@inline
def box_muller(first: Vec, second: Vec) -> tuple[Vec, Vec]:
    """Two standard normal deviates from two words. The radius's spare bit picks the half plane."""
    word = low_int32(first)
    radius = bits_as_float32(bits_as_int32(_radius(word)) | (word & -0x80000000))
    half = int32_to_float32(low_int32(second)) * (math.pi / 2**33)  # half the angle, within ±π/4
    hh = half * half
    sine = half * fma(fma(fma(fma(hh, 1 / 362880, -1 / 5040), hh, 1 / 120), hh, -1 / 6), hh, 1.0)
    cosine = fma(fma(fma(fma(hh, 1 / 40320, -1 / 720), hh, 1 / 24), hh, -1 / 2), hh, 1.0)
    along, across = fma(sine * -2.0, sine, 1.0), sine * cosine * 2.0
    return float32_to_float64(radius * along), float32_to_float64(radius * across)


@routine
def fill_normals(seeds: Words, paths: Words, starts: Words, offset: int, stream: int, out: Floats) -> None:
    """out[4k + j, lane] = deviate j at position starts[lane] + offset + k, for WIDTH lanes."""
    seed, path, start = load16(seeds, 0), load16(paths, 0), load16(starts, 0)
    for k in range(len(out) // 4):
        a, b, c, d = philox(seed, start + (offset + k), path, stream)
        z0, z1 = box_muller(a, b)
        z2, z3 = box_muller(c, d)
        store(out, 4 * k, z0)
        store(out, 4 * k + 1, z1)
        store(out, 4 * k + 2, z2)
        store(out, 4 * k + 3, z3)


@routine
def draw(counter: Words) -> tuple[float, float]:
    """One normal and one uniform deviate at counter = (seed, position, path, stream); moves the stream on."""
    like = load4(counter, 0)
    seed, position, path = (
        full_like(like, counter[0]),
        full_like(like, counter[1]),
        full_like(like, counter[2]),
    )
    a, b, c, d = philox(seed, position, path, np.int64(counter[3]))  # type: ignore[arg-type]
    counter[3] += np.uint64(1)
    bits = lane(((c & _LOW) << 20) | ((d & _LOW) >> 12), 0)
    return lane(box_muller(a, b)[0], 0), (bits + 0.5) / 2.0**52


@routine
def chi_square(counter: Words, freedom: float) -> float:
    """A χ² deviate, by the gamma sampler of Marsaglia and Tsang (2000)."""
    shape, factor = freedom / 2, 2.0
    if shape < 1:
        factor *= draw(counter)[1] ** (1 / shape)
        shape += 1
    d = shape - 1 / 3
    while True:
        z, u = draw(counter)
        v = 1 + z / math.sqrt(9 * d)
        v = v * v * v
        if v > 0 and math.log(u) < z * z / 2 + d - d * v + d * math.log(v):
            return factor * d * v


@routine
def poisson(counter: Words, mean: float) -> int:
    """A Poisson deviate by inversion, for a mean up to a few hundred."""
    rest, term, k = draw(counter)[1], math.exp(-mean), 0
    while rest > term > 0:
        rest -= term
        k += 1
        term *= mean / k
    return k


@kernel
def initial_deviates(seeds: Words, paths: Words, counter: Words, out: Floats) -> None:
    """For each path, the normal deviate that starts its correlated noise and the uniform one that places its x."""
    for row in range(len(out)):
        counter[0], counter[1], counter[2], counter[3] = seeds[row], 0, paths[row], INITIAL
        out[row, 0], out[row, 1] = draw(counter)
