"""The paper's model: at each reported time the angle was zero, give or take Gaussian noise."""

import math
from collections.abc import Sequence

import numpy as np

from penduwatch.pendulum.models.sampler import make_prior, omega
from penduwatch.pendulum.physics.motion import UndampedMotion
from penduwatch.pendulum.settings import Settings
from penduwatch.smc.particles import Array, Parameters

# Times by particles. Larger arrays each cost a call to the operating system.
CACHE_SIZED_BLOCK = 16_000
# In radians of phase, for a difference quotient.
SMALL_PHASE = 1e-4


class AngleModel:
    """The prior and the likelihood. An observation is a time since the release, in seconds."""

    def __init__(self, settings: Settings) -> None:
        self.prior = make_prior(settings)
        self._motion = UndampedMotion(math.radians(settings.angle or 0), settings.start_speed)
        self._settings = settings

    def log_likelihood(self, parameters: Parameters, observations: Sequence[float]) -> Array:
        """Returns, for each particle, the log density of an angle of zero at all these times."""
        frequencies = omega(parameters, self._settings)
        times = np.asarray(observations)
        squares = np.zeros_like(frequencies)
        block = max(1, CACHE_SIZED_BLOCK // frequencies.size)
        for start in range(0, times.size, block):
            angles = self._motion.angles(frequencies, times[start : start + block], signed=False)
            squares += np.einsum("ij,ij->j", angles, angles)
        variance = self._settings.angle_noise**2
        return squares * (-0.5 / variance) - times.size * math.log(math.tau * variance) / 2

    def residuals(self, frequency: float, times: Array) -> Array:
        """Returns the seconds from the nearest crossing to each time, for one sqrt(g / length)."""
        frequencies = np.array([frequency])
        angles = self._motion.angles(frequencies, times).ravel()
        just_after = self._motion.angles(frequencies, times + SMALL_PHASE / frequency).ravel()
        slopes = (just_after - angles) / SMALL_PHASE
        return np.asarray(np.arctan2(angles * np.sign(slopes), np.abs(slopes)) / frequency)
