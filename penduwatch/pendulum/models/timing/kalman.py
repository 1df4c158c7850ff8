"""The Kalman filter of one run, for each particle's physics. docs/models.md derives it.

With n counting half periods, and each e standard normal:

    t[n+1]     = t[n] + h[n] + d[n] + walk e1
    h[n+1]     = h[n] + wander e2
    d[n+1]     = kept[n] d[n] (1 + elasticity[n] w),    w = law_error √fade[n] e3
    level[n+1] = level[n] - fade[n] + w
    lead[n+1]  = growth[n] lead[n] + lead[n] fade[n] e4 / 4
    delay[n+1] = growth[n] delay[n]

A row observes t ± lead + delay, and may observe the level and d. Nothing here is cached:
likelihood.py does that.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.models.timing import priors
from penduwatch.pendulum.models.timing.decay import Decay, DragLaw
from penduwatch.pendulum.models.timing.gaussian import ONE, Gaussian
from penduwatch.pendulum.physics.period import excess, expected_half_period
from penduwatch.pendulum.runs.observation import Setup
from penduwatch.pendulum.runs.rows import Row
from penduwatch.pendulum.settings import Settings
from penduwatch.smc.particles import Array

# The Kalman state. A gate times the middle of the bob, so it has a level and needs no delay.
H, T, D, LEVEL, LEAD = range(5)
DELAY = LEVEL
SIZE_WITH_LEAD, SIZE_WITHOUT_LEAD = 5, 4

# Prior sds, in half periods. That of h is so wide that the prior on g can be applied afterwards.
# Seen from one side only, a lead shows no more than a delay does.
H_SD, LEAD_SD, ONE_SIDED_LEAD_SD = 0.3, 0.06, 0.005
# A sensor mostly fires on the bob's front, a quarter of a degree early in a swing of 20.
DELAY_MEAN, DELAY_SD = -0.004, 0.004
LEVEL_SD = 10.0
# The share of a lead's growth that may be wrong, and of a lead that is carried to the next row.
LEAD_GROWTH_ERROR, LEAD_CARRY_ERROR = 0.5, 0.03
# A carried lead grows by at most so many e-folds.
MAX_LOG_GROWTH = 2
# No clock holds better than this over a row. It also keeps the covariances positive.
MIN_NOISE, MIN_RATE_ERROR = 1e-6, 3e-7


class MeasuredLead(NamedTuple):
    """The lead that a row with both sides shows, its variance, and the `lost` of that row."""

    lead: float
    variance: Array
    lost: Array


class Belief(NamedTuple):
    """The particles' Kalman states at `n`, after the step `decay`.

    `deviance` is -2 log(likelihood) of the rows so far, and `total_lag` is the sum of d. Once a
    row has measured the lead, that leaves the state.
    """

    n: float
    state: Gaussian
    deviance: Array
    total_lag: Array
    decay: Decay
    measured_lead: MeasuredLead | None = None


class Kalman:
    """The equations for one set of particles, whose normal scores are `values`."""

    def __init__(self, settings: Settings, values: Array, setup: Setup) -> None:
        self.values = values
        self.setup = setup
        self.physics = physics = priors.physics(values, settings, setup.announced)
        self.drag_law = DragLaw(physics)
        self.settings = settings
        self._half = expected_half_period(settings)
        self._time_variance = physics.noise**2 + (setup.rounding + MIN_NOISE**2)
        self._level_variance = physics.level_noise**2
        self._walk_variance = physics.walk**2
        self._wander_variance = physics.wander**2
        self._law_variance = physics.law_error**2

    def filter(self, rows: Sequence[Row]) -> Belief:
        """Returns the belief after all the rows."""
        belief = self.prior(rows[0])
        steps = self.drag_law.steps(belief.n, [row.n for row in rows])
        for row, decay in zip(rows, steps, strict=True):
            belief = self.update(self.predict(belief, row.n, decay), row)
        return belief

    def prior(self, first: Row) -> Belief:
        """Returns the belief at n = 0. The first row only centres the priors that are flat."""
        half, setup, settings = self._half, self.setup, self.settings
        small_swing_half = math.pi * math.sqrt(settings.length / settings.prior_mean)
        lag = excess(self.drag_law.first_energy) * small_swing_half
        lag_sd = priors.amplitude_prior(settings, setup.announced).lag_sd * lag

        means_and_sds: dict[int, tuple[Array | float, Array | float]] = {
            H: (half - lag, H_SD * half),
            T: (first.t - half * first.n, half * (1 + setup.stride + first.n)),
            D: (lag, lag_sd),
        }
        if setup.gated:
            means_and_sds[LEVEL] = first.level or 0, LEVEL_SD
        else:
            mean = 0 if setup.paired else DELAY_MEAN
            means_and_sds[DELAY] = mean * half, DELAY_SD * half
        if first.side:
            means_and_sds[LEAD] = 0, (LEAD_SD if setup.stride % 2 else ONE_SIDED_LEAD_SD) * half
        state = Gaussian.independent(list(means_and_sds.values()), lag.size)
        zeros = np.zeros(lag.size)
        no_decay = Decay._make([zeros] * len(Decay._fields))
        return Belief(0.0, state, deviance=zeros, total_lag=zeros, decay=no_decay)

    def predict(self, belief: Belief, n: float, decay: Decay) -> Belief:
        """Carries a belief forward to `n`. Sums over the half periods are taken as integrals."""
        span = n - belief.n
        state = belief.state.marginal(SIZE_WITHOUT_LEAD if belief.measured_lead else SIZE_WITH_LEAD)
        added_lag = decay.area * state.mean[D]

        state.assign(T, {T: ONE, H: span, D: decay.area})
        state.assign(D, {D: decay.kept})
        if self.setup.gated:
            state.mean[LEVEL] = state.mean[LEVEL] - decay.fade
        else:
            state.assign(DELAY, {DELAY: decay.growth})
        if len(state.mean) == SIZE_WITH_LEAD:
            state.assign(LEAD, {LEAD: decay.growth})

        self._add_process_noise(state, span, decay, added_lag)
        total_lag = belief.total_lag + added_lag
        return Belief(n, state, belief.deviance, total_lag, decay, belief.measured_lead)

    def update(self, predicted: Belief, row: Row, only: Sequence[int] = ()) -> Belief:
        """Conditions a belief on its row. With `only`, just those parts are valid afterwards.

        A row that is not full lies off its n, so the state is taken there along its slopes.
        """
        n, state, deviance, total_lag, decay, measured_lead = predicted
        state = state.marginal(SIZE_WITH_LEAD)
        if self.setup.gated and row.level is not None:
            deviance = deviance + self._observe_level(state, row, row.level, decay)
        if row.lag is not None:
            deviance = deviance + self._observe_lag(state, row, row.lag, decay)

        variance = self._time_variance * row.share
        variance += (MIN_RATE_ERROR * self._half) ** 2 * row.spread
        deviance = deviance + self._observe_time(state, row, variance, predicted, only)
        if not row.side:
            measured_lead = MeasuredLead(row.lead, variance, decay.lost)
        return Belief(n, state, deviance, total_lag, decay, measured_lead)

    def _add_process_noise(
        self, state: Gaussian, span: float, decay: Decay, added_lag: Array
    ) -> None:
        """A random walk in h or d also moves t: by half its step, and a third in variance."""
        if len(state.mean) == SIZE_WITH_LEAD and self.setup.stride % 2:
            lead_sd = LEAD_GROWTH_ERROR / 2 * decay.fade * state.mean[LEAD]
            state.add_noise(LEAD, LEAD, lead_sd * lead_sd)

        # The variance of w, what a unit of it does to t and d, and its covariances with them.
        law = self._law_variance * decay.fade
        effect_on_t = added_lag * decay.elasticity
        effect_on_d = state.mean[D] * decay.elasticity
        law_on_t = law * effect_on_t
        law_with_t = law_on_t / 2
        law_with_d = law * effect_on_d
        wander = self._wander_variance * span
        walk = self._walk_variance * span

        state.add_noise(H, H, wander)
        state.add_noise(T, H, wander * (span / 2))
        state.add_noise(T, T, (wander * span**2 + law_on_t * effect_on_t) / 3 + walk)
        state.add_noise(T, D, law_with_t * effect_on_d)
        state.add_noise(D, D, law_with_d * effect_on_d)
        if self.setup.gated:
            state.add_noise(LEVEL, T, law_with_t)
            state.add_noise(LEVEL, D, law_with_d)
            state.add_noise(LEVEL, LEVEL, law)

    def _observe_level(self, state: Gaussian, row: Row, level: float, decay: Decay) -> Array:
        """The blocked times observe the level."""
        at_n = level + row.offset * decay.rate if row.offset else level
        return state.update({LEVEL: ONE}, at_n, self._level_variance * row.level_share)

    def _observe_lag(self, state: Gaussian, row: Row, lag: float, decay: Decay) -> Array:
        """Measured amplitudes observe d."""
        at_n = lag * np.exp(row.lag_offset * decay.slope)
        relative_variance = self._level_variance * row.lag_share + row.lag_error**2
        return state.update({D: ONE}, at_n, at_n * at_n * relative_variance)

    def _observe_time(
        self, state: Gaussian, row: Row, variance: Array, predicted: Belief, only: Sequence[int]
    ) -> Array:
        """The mean time observes t + offset (h + d) + delay ± lead."""
        decay, offset, gated = predicted.decay, row.offset, self.setup.gated
        # A lead or a delay grows between n and the row's events.
        growth = 1 + offset / 2 * decay.rate if offset and (row.side or not gated) else ONE
        coefficients: dict[int, Array | float | None] = {T: ONE}
        if offset:
            coefficients[H] = offset
        if row.spread:  # The times bend as d falls.
            coefficients[D] = offset - row.spread / 2 * decay.slope
        if not gated:
            coefficients[DELAY] = growth

        t: Array | float = row.t
        if row.side and predicted.measured_lead:
            shift, added_variance = _carried_lead(predicted.measured_lead, row, decay, state)
            t = t - shift
            variance = variance + predicted.measured_lead.variance + added_variance
        elif row.side:
            coefficients[LEAD] = row.side if growth is ONE else row.side * growth
        elif row.tilt:
            shift, added_variance = _uncancelled_lead(row, decay, self._half)
            t = t - shift
            variance = variance + added_variance
        return state.update(coefficients, t, variance, only)


def _carried_lead(
    measured: MeasuredLead, row: Row, decay: Decay, state: Gaussian
) -> tuple[Array, Array]:
    """Returns what an earlier row's lead adds to a row of one side, and the variance of that."""
    log_growth = decay.lost - measured.lost + row.offset / 2 * decay.rate
    grown = np.expm1(np.minimum(log_growth, MAX_LOG_GROWTH))
    size = abs(measured.lead)
    sd = LEAD_CARRY_ERROR * (size + state.mean[D]) + LEAD_GROWTH_ERROR * size * grown
    return row.side * measured.lead * (1 + grown), sd * sd


def _uncancelled_lead(row: Row, decay: Decay, half_period: float) -> tuple[Array, Array]:
    """Returns what a growing lead adds to a row of both sides, and the variance of that."""
    shift = row.lead * row.tilt / 2 * decay.rate
    # A large lead outgrows 1 / amplitude.
    sd = shift * (2 * (math.pi * row.lead / half_period) ** 2)
    return shift, sd * sd
