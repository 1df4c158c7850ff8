"""One run's particle filter, and the period that it gives."""

import math
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.from_settings import expected_half_period, make_filter
from penduwatch.pendulum.mixture import Mixture
from penduwatch.pendulum.physics import amplitude_for_excess
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing.likelihood import RunModel, as_observation
from penduwatch.pendulum.timing.model import (
    Belief,
    D,
    Decay,
    H,
    Kalman,
    Observation,
)
from penduwatch.pendulum.timing.priors import Physics
from penduwatch.smc import Filter
from penduwatch.smc.particles import Array

# The one floor for model error, as a share of the amplitude's mean correction to the period. Fits
# of one real recording with and without its blocked times differ by about this much.
MODEL_ERROR = 0.04
# The amplitude and Q are reported if the sd of their logarithms is below this.
MOST_DOUBT = 0.25
# A period that wanders by more than this share over the run is no steady pendulum's.
MOST_DRIFT = 0.003
# A particle or two with an amplitude this far out would by luck alone treble the sd of g. They
# count once they are this share of all.
WILD_SCORE, STRAY_SHARE = 3.7, 0.01
# The swing must have lost this share of its amplitude to have a Q. Else it is driven.
LEAST_LOST = 1e-3
# Reweighting cannot reach a posterior that is much wider, so the filter then starts again.
MOST_WIDENING = 4
# Particles that follow a posterior for long can be left on a peak that has sunk. So the filter
# also starts again once it has resampled as often as its last start took, and at least this often.
LEAST_PATIENCE = 10


class PeriodFit(NamedTuple):
    """The errors and the drift are relative to the period. Amplitudes are in degrees.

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


class RunFilter:
    """`log_period` has a normal law for each particle, without the floor for model error."""

    log_period: Mixture
    moments: tuple[float, float]
    kalman: Kalman

    def __init__(self, settings: Settings, run_number: int) -> None:
        self._settings, self._model = settings, RunModel(settings)
        self.filter: Filter[Observation] = make_filter(self._model, settings, run_number)
        self._half, self._restart_at = expected_half_period(settings), 0
        self._values: Array | None = None
        self._decay: Decay | None = None

    def update(self, observation: Observation) -> bool:
        """Returns whether that was news."""
        smc = self.filter
        afresh = smc.resamples >= self._restart_at
        for old in map(as_observation, smc.observations):
            if old.rows[-1] == observation.rows[-1] and old == observation:
                return False
            was, now = old.setup, observation.setup
            afresh |= was[:3] != now[:3] or now.rounding > MOST_WIDENING * was.rounding
            afresh |= old.rows[0].n != observation.rows[0].n  # The rows have merged.
        before = smc.resamples
        smc.revise(observation, from_prior=afresh)
        if afresh:
            self._restart_at = smc.resamples + max(smc.resamples - before, LEAST_PATIENCE)
        self._read(observation)
        return True

    def save(self) -> bytes:
        return b"%d\n" % self._restart_at + self.filter.save()

    def restore(self, saved: bytes) -> None:
        restart_at, arrays = saved.split(b"\n", 1)
        self._restart_at = int(restart_at)
        self.filter.restore(arrays)
        self._read(as_observation(self.filter.observations[0]))

    def fit(self, used: int, last: int) -> PeriodFit:
        """`last` is the n of the last of the `used` events."""
        belief, weights = self._belief, self.log_period.weights
        mean, variance = self.moments
        half, n, means = math.exp(mean) / 2, belief.n, _Means(*self._table.dot(weights).tolist())

        # The amplitude's correction to the period varies between the particles, and within each.
        lag = belief.state.mean[D]
        doubt = np.fmin(belief.state.covariance[D][D] / (lag * lag + 1e-300), 1)
        within = float((weights * doubt).dot(self._table[1]))
        spread = (means.lagged_square - means.lagged**2 + within) / (n * half) ** 2
        # That is rough, and a common error is the safer guess, so it may claim twice as much.
        # But the error of a straight line's slope is surely the timing's.
        leverage = 12 * (used - 1) / (used * (used + 1) * (last * half) ** 2)
        rounding = min(self.kalman.setup.rounding * leverage, variance)
        line = rounding + means.noise_square * leverage + means.walk_square / (last * half**2)
        from_amplitude = max(min(2 * spread, variance - line), 0)

        sized = means.log_amplitude_square - means.log_amplitude**2 < MOST_DOUBT**2
        sized |= self._settings.angle is not None
        damped = means.log_lost_square - means.log_lost**2 < MOST_DOUBT**2
        lost = math.exp(means.log_lost)
        last_lag = float(weights.dot(lag)) * math.exp(min(means.slope * (n - last), 1))
        return PeriodFit(
            log_period=mean,
            timing_error=math.sqrt(max(variance - from_amplitude, 1e-20)),
            model_error=math.sqrt(from_amplitude + (MODEL_ERROR * means.lagged / (n * half)) ** 2),
            rounding_error=math.sqrt(rounding),
            noise=math.exp(means.log_noise),
            drift=0.0 if self._is_steady else math.sqrt(means.wander_square * n) / half,
            first_amplitude=math.exp(means.log_amplitude) if sized else None,
            last_amplitude=math.degrees(amplitude_for_excess(last_lag / half)) if sized else None,
            quality_factor=math.pi * n / (2 * lost) if damped and lost > LEAST_LOST else None,
        )

    def _read(self, observation: Observation) -> None:
        cloud = self.filter.posterior
        if cloud.values is not self._values or observation.setup != self.kalman.setup:
            self._values = cloud.values
            self.kalman = self._model.kalman(cloud.values, observation.setup)
        self._belief = belief = self.kalman.believe(observation.rows)
        if belief.decay is not self._decay:  # It changes only with a new row, or new particles.
            self._decay, self._table = belief.decay, _tabulate(self.kalman.physics, belief)
            most = MOST_DRIFT * self._half / math.sqrt(belief.n)
            wild = cloud.values[0] > WILD_SCORE
            strays = wild & (wild.mean() < STRAY_SHARE)
            self._steady = ((self.kalman.physics.wander < most) & ~strays).astype(float)
        # A pendulum is taken to be steady until it more likely is not. Then it is warned of.
        steady = float(cloud.weights.dot(self._steady))
        self._is_steady = steady > 0.5
        weights = cloud.weights * (self._steady / steady) if self._is_steady else cloud.weights
        # h is that of the last row. The run's mean is what matters, and h has wandered from it.
        halves = np.fmax(belief.state.mean[H], 1e-9)
        variances = np.abs(belief.state.covariance[H][H]) + self._table[-1] * (belief.n / 3)
        variances = np.fmin(variances / (halves * halves), 1)
        self.log_period = Mixture(weights, np.log(2 * halves), variances)
        self.moments = self.log_period.moments()


class _Means(NamedTuple):
    """Over the particles, of the rows of `_tabulate`."""

    lagged: float
    lagged_square: float
    log_lost: float
    log_lost_square: float
    log_amplitude: float
    log_amplitude_square: float
    slope: float
    log_noise: float
    noise_square: float
    walk_square: float
    wander_square: float


def _tabulate(physics: Physics, belief: Belief) -> Array:
    decay = belief.decay
    twice = np.nan_to_num(belief.lagged), np.log(decay.lost + 1e-9), np.log(physics.amplitude)
    squares = physics.noise**2, physics.walk**2, physics.wander**2
    powers = (power for row in twice for power in (row, row * row))
    return np.array([*powers, decay.slope, np.log(physics.noise), *squares])
