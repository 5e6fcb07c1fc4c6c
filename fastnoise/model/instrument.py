"""What lies between x and the samples, besides white noise: a sensor that lags, an exposure, and correlated noise.

The sensor follows x as z′ = (x − z)/response. A sample is the mean of z over the exposure that ends at its time.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from fastnoise import checks
from fastnoise._types import Floats, Ints

_SAME_TIME = 1e-4  # an exposure that is longer than dt by this share is dt, written with fewer digits


class Instrument(NamedTuple):
    """As on a `Model`, in any one set of units."""

    exposure: float = 0.0
    response: float = 0.0
    sigma_corr: float = 0.0
    tau_corr: float = 0.0

    @property
    def blurs(self) -> bool:
        """Whether a sample depends on earlier values of x."""
        return self.exposure > 0 or self.response > 0

    @property
    def is_ideal(self) -> bool:
        return not (self.blurs or self.sigma_corr > 0)

    def in_samples(self, dt: float, scale: float = 1.0) -> Instrument:
        """With dt as the unit of time, and `scale` as that of y."""
        exposure = exposure_in_samples(self.exposure, dt)
        return Instrument(exposure, self.response / dt, self.sigma_corr / scale, self.tau_corr / dt)

    def sensor_behind(self, age: ArrayLike) -> Floats:
        """The share of a jump of x that the sensor has yet to follow, this long after it."""
        age = np.asarray(age, float)
        return np.exp(-age / self.response) if self.response else np.zeros(age.shape)

    def sample_behind(self, age: ArrayLike) -> Floats:
        """The same for a sample: the mean of `sensor_behind` over the exposure, which is 1 before the jump."""
        if not self.exposure:
            return self.sensor_behind(age)
        during = np.minimum(age, self.exposure)
        followed = -self.response * np.expm1(-during / self.response) if self.response else 0.0
        return (self.exposure - during + followed * self.sensor_behind(age - during)) / self.exposure

    def exponentials(self, relaxation: Any) -> tuple[Any, Any, Any]:
        """The variance of samples of a linear process of variance 1, then a and b. All times are in samples.

        Their covariance k > 0 samples apart is a·exp(−(k − 1)/relaxation) + b·exp(−(k − 1)/response).
        """
        ratio = self.response / np.asarray(relaxation, float)
        ratio = np.where(abs(ratio - 1) < 1e-5, 1 - 1e-5, ratio)  # equal times are a limit
        (own, next_), factor = (
            self._exposed(self.response / ratio if self.response else relaxation),
            1 / (1 - ratio * ratio),
        )
        sensor, sensor_next = self._exposed(self.response) if self.response else (0.0, 0.0)
        return factor * (own - ratio * sensor), factor * next_, -factor * ratio * sensor_next

    def _exposed(self, time: Any) -> tuple[Any, Any]:
        """The mean of exp(−|s − t|/time) over s and t in one exposure, and in two that follow one another."""
        z = np.maximum(self.exposure / time, 1e-300)
        own = np.where(z < 1e-4, 1 - z / 3, 2 * (z + np.expm1(-z)) / np.maximum(z, 1e-4) ** 2)
        return own, (np.expm1(-z) / z) ** 2 * np.exp((self.exposure - 1) / time)


def checked_instrument(**terms: float) -> Instrument:
    instrument = Instrument(**{name: checks.not_negative(name, value) for name, value in terms.items()})
    if instrument.sigma_corr and not instrument.tau_corr:
        raise ValueError("sigma_corr needs tau_corr, the time over which that noise is correlated; for none, use sigma")
    return instrument


def exposure_in_samples(exposure: float, dt: float) -> float:
    if exposure > dt * (1 + _SAME_TIME):
        raise ValueError(
            f"exposure is {exposure:g}, which is longer than dt = {dt:g}, and exposures that overlap are not "
            "supported. Give both in the same unit; of a moving average over k samples, keep every k-th"
        )
    return min(exposure / dt, 1.0)


def require_room_for(exposure: float, times: Floats, breaks: Ints) -> None:
    """Between uneven times, which fall only at the breaks between segments."""
    steps = np.diff(times)
    steps[breaks[1:-1] - 1] = np.inf
    if exposure > (shortest := steps.min(initial=np.inf)) * (1 + _SAME_TIME):
        raise ValueError(
            f"exposure is {exposure:g}, which is longer than the shortest step, {shortest:g}, and exposures that "
            "overlap are not supported. Give it in the unit of the times, or leave out samples that are so close"
        )
