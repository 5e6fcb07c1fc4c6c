"""Isolated wild samples are read as gaps, since a few of them can outweigh all the rest."""

from __future__ import annotations

import numpy as np

from fastnoise._types import Floats, Ints
from fastnoise.kernels.summary.survey import SPIKE_REACH, find_spikes
from fastnoise.summary.pilot import Pilot
from fastnoise.summary.sums import THREADS_FROM, Screen

SPIKE_STEPS = 25.0  # typical steps between a spike and its neighbours; more where they are far from the centre


class SpikeScreen(Screen):
    margin = 2 * SPIKE_REACH

    def __init__(self, pilot: Pilot) -> None:
        self._rule = pilot.centre, SPIKE_STEPS * pilot.step * pilot.scale, SPIKE_STEPS * pilot.step

    def __call__(self, values: Floats, offset: int, tiles: Ints) -> Floats:
        # Only the series' own ends are judged with neighbours on one side.
        bounds = tiles.copy()
        bounds[-1] = max(len(values) - SPIKE_REACH, tiles[-1]) if len(values) > tiles[-1] + SPIKE_REACH else len(values)
        room = 8
        while True:
            found = np.empty((len(bounds) - 1, room + 1), np.int64)
            find_spikes.threaded(len(values) >= 4 * THREADS_FROM, values, bounds, *self._rule, found)
            most = int(found[:, 0].max())
            if most <= room:
                break
            room = most
        if not most:
            return values
        spikes = found[:, 1:][np.arange(room) < found[:, :1]]
        self.found = np.union1d(self.found, spikes + offset)
        values = values.copy()
        values[spikes] = np.nan
        values.flags.writeable = False
        return values
