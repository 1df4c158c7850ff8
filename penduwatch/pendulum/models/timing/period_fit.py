"""Reads a run's period, its errors, its amplitude and its Q off the particles."""

import math
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.models.mixture import Mixture
from penduwatch.pendulum.models.timing.kalman import Belief, D, H, Kalman
from penduwatch.pendulum.physics.period import amplitude_for_excess
from penduwatch.smc.particles import Array

# The one floor for model error, as a share of the amplitude's mean correction to the period. Fits
# of one real recording with and without its blocked times differ by about this much.
MODEL_ERROR = 0.04
# The amplitude and Q are reported if the sd of their logarithms is below this.
MAX_LOG_SD = 0.25
# A period that wanders by more than this share over the run is no steady pendulum's.
MAX_DRIFT = 0.003
# A particle or two with an amplitude this far out would by chance alone treble the sd of g. They
# count once they are this share of all.
EXTREME_SCORE, MIN_EXTREME_SHARE = 3.7, 0.01
# The swing must have lost this share of its amplitude to have a Q. Else it is driven.
MIN_LOST = 1e-3


class PeriodFit(NamedTuple):
    """One run's period. Its errors and drift are relative, and amplitudes are in degrees.

    `rounding_error` is the part of `timing_error` that comes from the clock's tick. `drift` is 0
    for a steady pendulum.
    """

    log_period: float
    timing_error: float
    model_error: float
    rounding_error: float
    noise: float
    drift: float
    first_amplitude: float | None
    last_amplitude: float | None
    quality_factor: float | None


class _Means(NamedTuple):
    """Means over the particles, in the order of the rows of `ParticleTable`."""

    total_lag: float
    total_lag_square: float
    log_lost: float
    log_lost_square: float
    log_amplitude: float
    log_amplitude_square: float
    slope: float
    log_noise: float
    noise_square: float
    walk_square: float
    wander_square: float


class ParticleTable:
    """What is read of each particle, as far as it changes only with a new row or new particles."""

    def __init__(self, kalman: Kalman, belief: Belief, half_period: float) -> None:
        physics = kalman.physics
        self.decay = belief.decay
        self.rounding = kalman.setup.rounding
        total_lag = np.nan_to_num(belief.total_lag)
        log_lost = np.log(belief.decay.lost + 1e-9)
        log_amplitude = np.log(physics.amplitude)
        self.total_lag_square = total_lag * total_lag
        self.wander_square = physics.wander**2
        self._rows = np.array(
            [
                total_lag,
                self.total_lag_square,
                log_lost,
                log_lost * log_lost,
                log_amplitude,
                log_amplitude * log_amplitude,
                belief.decay.slope,
                np.log(physics.noise),
                physics.noise**2,
                physics.walk**2,
                self.wander_square,
            ]
        )
        extreme = kalman.values[0] > EXTREME_SCORE
        ignored = extreme & (extreme.mean() < MIN_EXTREME_SHARE)
        max_wander = MAX_DRIFT * half_period / math.sqrt(belief.n)
        self.steady = ((physics.wander < max_wander) & ~ignored).astype(float)

    def means(self, weights: Array) -> _Means:
        """Returns the weighted means of all its quantities, in one product."""
        return _Means(*self._rows.dot(weights).tolist())


class RunPosterior:
    """A run's posterior after one update.

    `log_period` has a normal law for each particle, with this `mean` and `variance` in all. It
    lacks the floor for model error.
    """

    def __init__(self, table: ParticleTable, belief: Belief, weights: Array) -> None:
        self._table = table
        self._belief = belief
        # A pendulum is taken to be steady until it more likely is not. Then it is warned of.
        steady_chance = float(weights.dot(table.steady))
        self._is_steady = steady_chance > 0.5
        if self._is_steady:
            weights = weights * (table.steady / steady_chance)
        # h is that of the last row. The run's mean is what matters, and h has wandered from it.
        halves = np.fmax(belief.state.mean[H], 1e-9)
        variances = np.abs(belief.state.covariance[H][H]) + table.wander_square * (belief.n / 3)
        relative_variances = np.fmin(variances / (halves * halves), 1)
        self.log_period = Mixture(weights, np.log(2 * halves), relative_variances)
        self.mean, self.variance = self.log_period.moments()

    def fit(self, used: int, last_n: int, angle_is_told: bool) -> PeriodFit:
        """Returns the figures of a run of `used` events, of which the last is at `last_n`."""
        weights, n = self.log_period.weights, self._belief.n
        means = self._table.means(weights)
        half = math.exp(self.mean) / 2

        # The error of a straight line's slope is surely the timing's.
        leverage = 12 * (used - 1) / (used * (used + 1) * (last_n * half) ** 2)
        rounding = min(self._table.rounding * leverage, self.variance)
        of_line = rounding + means.noise_square * leverage + means.walk_square / (last_n * half**2)
        # The amplitude's part is rough, and a common error is the safer guess, so it is doubled.
        of_correction = self._total_lag_variance(means) / (n * half) ** 2
        from_amplitude = max(min(2 * of_correction, self.variance - of_line), 0)
        floor = MODEL_ERROR * means.total_lag / (n * half)

        first_amplitude = last_amplitude = quality_factor = None
        if angle_is_told or means.log_amplitude_square - means.log_amplitude**2 < MAX_LOG_SD**2:
            first_amplitude = math.exp(means.log_amplitude)
            last_lag = float(weights.dot(self._belief.state.mean[D]))
            last_lag *= math.exp(min(means.slope * (n - last_n), 1))
            last_amplitude = math.degrees(amplitude_for_excess(last_lag / half))
        lost = math.exp(means.log_lost)
        if means.log_lost_square - means.log_lost**2 < MAX_LOG_SD**2 and lost > MIN_LOST:
            quality_factor = math.pi * n / (2 * lost)
        return PeriodFit(
            log_period=self.mean,
            timing_error=math.sqrt(max(self.variance - from_amplitude, 1e-20)),
            model_error=math.sqrt(from_amplitude + floor**2),
            rounding_error=math.sqrt(rounding),
            noise=math.exp(means.log_noise),
            drift=0.0 if self._is_steady else math.sqrt(means.wander_square * n) / half,
            first_amplitude=first_amplitude,
            last_amplitude=last_amplitude,
            quality_factor=quality_factor,
        )

    def _total_lag_variance(self, means: _Means) -> float:
        """The sum of d varies between the particles, and within each."""
        state = self._belief.state
        relative = np.fmin(state.covariance[D][D] / (state.mean[D] * state.mean[D] + 1e-300), 1)
        within = float((self.log_period.weights * relative).dot(self._table.total_lag_square))
        return means.total_lag_square - means.total_lag**2 + within
