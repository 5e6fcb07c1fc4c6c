"""The instrument as `simulate` applies it: what each step of x adds to a sample."""

from __future__ import annotations

import functools
import math

import numpy as np

from fastnoise._types import Floats
from fastnoise.kernels.simulation import sensor
from fastnoise.model.instrument import Instrument

_LONGEST_RESPONSE = 1e6  # samples, since a path starts dozens of responses early
_LADDER = 2.0 ** np.arange(-1, 6, 0.5)  # in responses: panels on which eight Gauss nodes integrate the sensor's decay


def _moments(instrument: Instrument, substeps: int) -> Floats:
    """[quantity, step], newest step first: the means of `sample_behind`, `sensor_behind` and their products."""
    edges, ladder = np.arange(substeps + 1) / substeps, instrument.response * _LADDER
    points = np.union1d(edges, np.minimum([instrument.exposure, *ladder, *(instrument.exposure + ladder)], 1.0))
    nodes, weights = np.polynomial.legendre.leggauss(8)
    ages = points[:-1, None] + np.diff(points)[:, None] * (nodes + 1) / 2
    a, b = instrument.sample_behind(ages), instrument.sensor_behind(ages)
    panels = [(f * weights).sum(1) * np.diff(points) / 2 for f in (a, b, a * a, a * b, b * b)]
    return np.add.reduceat(panels, points.searchsorted(edges[:-1]), axis=1) * substeps


@functools.lru_cache(maxsize=16)
def shares_of(instrument: Instrument, substeps: int) -> Floats:
    """The table that `kernels/simulation/sensor.py` describes, for an instrument in samples."""
    if instrument.response > _LONGEST_RESPONSE:
        raise ValueError(
            f"response is {instrument.response:.3g} samples, and the limit is {_LONGEST_RESPONSE:,.0f}; "
            "give it in the unit of dt, or give a larger dt"
        )
    a, b, aa, ab, bb = _moments(instrument, substeps)[:, ::-1]
    shares = np.zeros((substeps + 1, sensor.SHARES))
    steps, fades = shares[:-1].T, shares[-1]
    steps[sensor.ON_BLUR], steps[sensor.ON_LAG], steps[sensor.JOINT_SPREAD] = -a, -b, ab - a * b
    steps[sensor.BLUR_SPREAD], steps[sensor.LAG_SPREAD] = np.maximum([aa - a * a, bb - b * b], 0.0)
    fades[sensor.LAG_TO_BLUR], fades[sensor.LAG_KEPT] = instrument.sample_behind(1.0), instrument.sensor_behind(1.0)
    if instrument.sigma_corr:
        fades[sensor.NOISE_KEPT] = math.exp(-1 / instrument.tau_corr)
        fades[sensor.NOISE_KICK] = instrument.sigma_corr * math.sqrt(-math.expm1(-2 / instrument.tau_corr))
    return shares
