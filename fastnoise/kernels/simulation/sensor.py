"""The instrument along sixteen simulated paths, one in each lane.

Each kick Δx leaves the sample, and the sensor z, behind x by a share that fades with its age. Between two steps the
path is a Brownian bridge, whose effect on the two is Gaussian. So no step needs to resolve the instrument's times.
"""

from __future__ import annotations

from fastnoise._types import Floats
from fastnoise.kernels.runtime.compile import inline, routine
from fastnoise.kernels.runtime.simd import Vec, add_to, fma, load16, sqrt, store, where
from fastnoise.kernels.simulation.random import SENSOR, Words, fill_normals

X, BLUR, LAG, CORRELATED, STATE = range(5)  # a path's state: x, the sample and z less x, and the correlated noise
# Columns of `shares`, for each step of a sample: the kick's effect on BLUR and LAG, then the bridge's covariance of the
# two over 2·D2·step. The last row has what is left of the state a sample later, and the noise's own kick.
ON_BLUR, ON_LAG, BLUR_SPREAD, JOINT_SPREAD, LAG_SPREAD, SHARES = range(6)
LAG_TO_BLUR, LAG_KEPT, NOISE_KEPT, NOISE_KICK = range(4)


@inline
def add_kick(shares: Floats, kick: Vec, variance: Vec, sums: Floats) -> None:
    """Add one step to its sample's sums."""
    for k in range(SHARES):
        add_to(sums, k, (kick if k < BLUR_SPREAD else where(variance > 0.0, variance, 0.0)) * shares[k])


@routine
def follow(fades: Floats, ids: Words, done: int, sums: Floats, normals: Floats, states: Floats) -> None:
    """From states[0] and each sample's sums, the instrument's part of the states after it. The sums are cleared."""
    for k in range(len(normals)):
        fill_normals(ids[0], ids[1], ids[3], done // 4, SENSOR + k, normals[k])
    lag, noise = load16(states, (0, LAG)), load16(states, (0, CORRELATED))
    for t in range(len(sums)):
        own, first = sqrt(load16(sums, (t, BLUR_SPREAD))), load16(normals, (0, t))
        shared = where(own > 0.0, load16(sums, (t, JOINT_SPREAD)) / own, 0.0)
        rest = load16(sums, (t, LAG_SPREAD)) - shared * shared
        store(states, (t + 1, BLUR), fma(lag, fades[LAG_TO_BLUR], fma(own, first, load16(sums, (t, ON_BLUR)))))
        bridge = fma(sqrt(where(rest > 0.0, rest, 0.0)), load16(normals, (1, t)), shared * first)
        lag = fma(lag, fades[LAG_KEPT], load16(sums, (t, ON_LAG)) + bridge)
        noise = fma(noise, fades[NOISE_KEPT], load16(normals, (2, t)) * fades[NOISE_KICK])
        store(states, (t + 1, LAG), lag)
        store(states, (t + 1, CORRELATED), noise)
        for k in range(SHARES):
            store(sums, (t, k), own * 0.0)
