"""Reads a run's period, its errors, its amplitude and its Q off the particles."""

import functools
import math
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.models.mixture import Mixture
from penduwatch.pendulum.models.timing import priors
from penduwatch.pendulum.models.timing.kalman import Belief, D, H, Kalman
from penduwatch.pendulum.models.timing.trend import change_of_half_period
from penduwatch.pendulum.physics.period import amplitude_for_excess, excess
from penduwatch.pendulum.runs.observation import Observation
from penduwatch.pendulum.settings import Settings
from penduwatch.smc.particles import Array

# The one floor for model error, as a share of the amplitude's mean correction to the period. Fits
# of one real recording with and without its blocked times differ by about this much.
MODEL_ERROR = 0.04
# The amplitude and Q are reported if the sd of their logarithms is below this.
MAX_LOG_SD = 0.25
# A period that wanders by more than this share over the run is no steady pendulum's.
MAX_DRIFT = 0.003
# The data shows a wander if its mean normal score is above this. Only then is a trend looked for.
WANDER_SHOWN = 0.75
# The swing must have lost this share of its amplitude to have a Q.
MIN_LOST = 1e-3
# Times alone show a decay if it shortened the period by more than a change of temperature could:
# this share each second, up to a limit. It must also be so many times any wander that shows.
THERMAL_DRIFT, MAX_THERMAL_CHANGE, DECAY_OVER_WANDER = 2e-8, 5e-4, 3
# A swing that has lost less than this many e-folds is still as it was told.
NEARLY_STEADY = 0.1
# The timing contradicts `angle` if, with this chance, the swing differs from it by more than
# 3 sd, than this share of it, and than so many degrees.
SURE_OF_MISJUDGED, ANGLE_LEEWAY, MIN_ANGLE_LEEWAY = 0.8, 0.2, 1.0


class PeriodFit(NamedTuple):
    """One run's period. Its errors and changes are relative, and amplitudes are in degrees.

    `rounding_error` is the part of `timing_error` that comes from the clock's tick. `drift` is 0
    for a steady pendulum. `correction` is what the amplitude added to the mean period, and `shift`
    is how much the period changed besides while the swing died. `walk_error` is what errors that
    add up, as in laps timed one by one, leave in the mean period.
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
    correction: float = 0.0
    shift: float = 0.0
    contradicts_angle: bool = False
    quality_factor_sd: float | None = None
    walk_error: float = 0.0


class _Means(NamedTuple):
    """Means over the particles, in the order of the rows of `ParticleTable`."""

    total_lag: float
    total_lag_square: float
    shortened: float
    lost: float
    log_lost: float
    log_lost_square: float
    log_amplitude: float
    log_amplitude_square: float
    is_wider: float
    is_narrower: float
    slope: float
    log_noise: float
    noise_square: float
    walk_square: float
    wander_square: float
    wander_score: float


class _Swing(NamedTuple):
    """The fields of `PeriodFit` with these names, and whether the pendulum seems to be driven."""

    first_amplitude: float | None
    last_amplitude: float | None
    quality_factor: float | None
    is_driven: bool = False
    quality_factor_sd: float | None = None


class ParticleTable:
    """What is read of each particle, as far as it changes only with a new row or new particles."""

    def __init__(
        self, kalman: Kalman, belief: Belief, observation: Observation, half_period: float
    ) -> None:
        physics, settings, setup = kalman.physics, kalman.settings, kalman.setup
        self.kalman = kalman
        self.decay = belief.decay
        self._full_rows = observation.rows[:-1]
        has_amplitudes = any(row.lag is not None for row in self._full_rows)
        self.has_times_alone = not (setup.gated or has_amplitudes)
        total_lag = np.nan_to_num(belief.total_lag)
        log_lost = np.log(belief.decay.lost + 1e-9)
        log_amplitude = np.log(physics.amplitude)
        narrowest, widest = _as_told(settings, setup.announced)
        self.total_lag_square = total_lag * total_lag
        self.wander_square = physics.wander**2
        self._rows = np.array(
            [
                total_lag,
                self.total_lag_square,
                excess(kalman.drag_law.first_energy) * -np.expm1(-2 * belief.decay.lost),
                belief.decay.lost,
                log_lost,
                log_lost * log_lost,
                log_amplitude,
                log_amplitude * log_amplitude,
                physics.amplitude > widest,
                physics.amplitude < narrowest,
                belief.decay.slope,
                np.log(physics.noise),
                physics.noise**2,
                physics.walk**2,
                self.wander_square,
                kalman.values[priors.NAMES.index("wander")],
            ]
        )
        self.amplitude_weights = priors.amplitude_weights(kalman.values, settings, setup.announced)
        max_wander = MAX_DRIFT * half_period / math.sqrt(belief.n)
        self.steady = (physics.wander < max_wander).astype(float)

    @functools.cached_property
    def change_of_half_period(self) -> Array:
        """How far h has moved over the full rows, in seconds."""
        return change_of_half_period(self.kalman, self._full_rows)

    def means(self, weights: Array) -> _Means:
        """Returns the weighted means of all its quantities, in one product."""
        return _Means(*self._rows.dot(weights).tolist())


class RunPosterior:
    """A run's posterior after one update, given the weights that the filter has.

    `weights` and the filter's evidence times `evidence_factor` hold for the amplitude's true prior.
    `log_period` has a normal law for each particle, with this `mean` and `variance` in all. It
    lacks the floor for model error.
    """

    def __init__(self, table: ParticleTable, belief: Belief, weights: Array) -> None:
        self._table = table
        self._belief = belief
        self.evidence_factor = float(weights.dot(table.amplitude_weights))
        self.weights = weights = weights * table.amplitude_weights / self.evidence_factor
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

    def fit(self, used: int, last_n: int) -> PeriodFit:
        """Returns the figures of a run of `used` events, of which the last is at `last_n`."""
        weights, n = self.log_period.weights, self._belief.n
        means = self._table.means(weights)
        half = math.exp(self.mean) / 2

        # The error of a straight line's slope is surely the timing's.
        leverage = 12 * (used - 1) / (used * (used + 1) * (last_n * half) ** 2)
        rounding = min(self._table.kalman.setup.rounding * leverage, self.variance)
        of_walk = means.walk_square / (last_n * half**2)
        of_line = rounding + means.noise_square * leverage + of_walk
        # The amplitude's part is rough, and a common error is the safer guess, so it is doubled.
        of_correction = self._total_lag_variance(means) / (n * half) ** 2
        from_amplitude = max(min(2 * of_correction, self.variance - of_line), 0)
        correction = means.total_lag / (n * half)

        # `variance` allows for a random walk of h. A trend goes further, and counts in its place.
        wandered = math.sqrt(means.wander_square * n) / half
        shift = 0.0
        if self._is_steady and means.wander_score > WANDER_SHOWN:
            shift = float(weights.dot(self._table.change_of_half_period)) / half
        from_trend = max(shift**2 - wandered**2, 0) / 3

        swing = self._swing(means, last_n, wander=max(abs(shift), wandered) if shift else 0.0)
        is_misjudged = max(means.is_wider, means.is_narrower) > SURE_OF_MISJUDGED
        return PeriodFit(
            log_period=self.mean,
            timing_error=math.sqrt(max(self.variance - from_amplitude, 1e-20)),
            model_error=math.sqrt(from_amplitude + from_trend + (MODEL_ERROR * correction) ** 2),
            rounding_error=math.sqrt(rounding),
            noise=math.exp(means.log_noise),
            drift=0.0 if self._is_steady else wandered,
            first_amplitude=swing.first_amplitude,
            last_amplitude=swing.last_amplitude,
            quality_factor=swing.quality_factor,
            correction=correction,
            shift=0.0 if swing.is_driven or not from_trend else shift,
            contradicts_angle=is_misjudged and self._is_steady and not swing.is_driven,
            quality_factor_sd=swing.quality_factor_sd,
            walk_error=math.sqrt(of_walk),
        )

    def _swing(self, means: _Means, last_n: int, wander: float) -> _Swing:
        """Returns the amplitudes and Q, as far as the data shows them."""
        table, n = self._table, self._belief.n
        told = table.kalman.settings.angle
        thermal = min(THERMAL_DRIFT * n * math.exp(self.mean) / 2, MAX_THERMAL_CHANGE)
        is_driven = means.shortened < thermal
        if table.has_times_alone and (is_driven or means.shortened < DECAY_OVER_WANDER * wander):
            amplitude = told if means.lost < NEARLY_STEADY else None
            return _Swing(amplitude, amplitude, None, is_driven=True)

        first = last = None
        if told is not None or means.log_amplitude_square - means.log_amplitude**2 < MAX_LOG_SD**2:
            first = math.exp(means.log_amplitude)
            last_lag = float(self.log_period.weights.dot(self._belief.state.mean[D]))
            last_lag *= math.exp(min(means.slope * (n - last_n), 1))
            last = math.degrees(amplitude_for_excess(2 * last_lag / math.exp(self.mean)))
        lost = math.exp(means.log_lost)
        log_variance = means.log_lost_square - means.log_lost**2
        if not (log_variance < MAX_LOG_SD**2 and lost > MIN_LOST):
            return _Swing(first, last, None, is_driven)
        quality_factor = math.pi * n / (2 * lost)
        sd = quality_factor * math.sqrt(max(log_variance, 0))
        return _Swing(first, last, quality_factor, is_driven, sd)

    def _total_lag_variance(self, means: _Means) -> float:
        """The sum of d varies between the particles, and within each."""
        state = self._belief.state
        relative = np.fmin(state.covariance[D][D] / (state.mean[D] * state.mean[D] + 1e-300), 1)
        within = float((self.log_period.weights * relative).dot(self._table.total_lag_square))
        return means.total_lag_square - means.total_lag**2 + within


def _as_told(settings: Settings, announced: bool) -> tuple[float, float]:
    """Returns the narrowest and the widest first amplitude that agree with `angle`."""
    told = settings.angle
    if told is None:
        return 0, math.inf
    leeway = max(3 * priors.told_angle_sd(settings), ANGLE_LEEWAY * told, MIN_ANGLE_LEEWAY)
    # A run that began by itself may be the rest of an earlier one.
    return told - leeway if announced else 0, told + leeway
