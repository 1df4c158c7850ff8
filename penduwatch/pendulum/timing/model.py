"""The likelihood of one run: a Kalman filter over its rows, for each particle's physics.

With n counting half periods, as in docs/models.md:

    t[n+1] = t[n] + h[n] + d[n] + walk
    h[n+1] = h[n] + wander
    d[n+1] = kept[n] d[n] (1 + law error)
    seen   = t[n] ± lead[n] + delay[n] + noise
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from penduwatch.pendulum.analysis import expected_half_period
from penduwatch.pendulum.physics import excess
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing import priors
from penduwatch.pendulum.timing.rows import Row
from penduwatch.smc.particles import Array, Parameters

# The Kalman state. A gate times the middle of the bob, so it has a level and needs no delay.
H, T, D, LEVEL, LEAD = range(SIZE := 5)
DELAY, MEAN = LEVEL, SIZE

# Prior sds, in half periods. That of h is so wide that the prior on g can be applied afterwards.
H_SD, LEAD_SD, UNSEEN_LEAD_SD = 0.3, 0.06, 0.005
# A sensor mostly fires on the bob's front, a quarter of a degree early in a swing of 20.
DELAY_MEAN, DELAY_SD = -0.004, 0.004
LEVEL_SD = 10.0
# The share of a lead's growth that may be wrong, and of a lead that is carried to the next row.
LEAD_GROWTH_ERROR, LEAD_CARRY_ERROR = 0.5, 0.03
# A measured amplitude is good to 2% at best, and so its lag to twice that.
LEAST_LAG_ERROR = 0.04
# No clock holds better than this over a row. It also keeps the covariances positive.
LEAST_NOISE, LEAST_RATE_ERROR = 1e-6, 3e-7
# A swing that has lost more than this many e-folds of amplitude seldom still reaches a sensor.
USUAL_MOST_LOST = 4.0
IMPOSSIBLE = -1e12


class Setup(NamedTuple):
    """What holds for all of a run's rows. `rounding` adds to one event's variance."""

    stride: int
    gated: bool
    prompted: bool
    rounding: float


class Observation(NamedTuple):
    """All the data of a run. `least_noise` is the smallest that so few events could show."""

    setup: Setup
    rows: Sequence[Row]
    least_noise: float


class Belief(NamedTuple):
    """The particles' Kalman states at `n`.

    `state[i, j]` is a covariance and `state[i, MEAN]` a mean, so that one update serves both.
    `lagged` is the sum of d so far. `lead` is what a row with both sides showed, and its variance.
    """

    n: float
    state: Array
    deviance: Array
    lagged: Array
    decay: "Decay"
    lead: tuple[float, Array] | None = None


class Decay(NamedTuple):
    """What the law of drag gives from one row to the next.

    `lost` is log(first amplitude / this one), `fade` the fall in log(energy), `scale` the factors
    on the state from d on, and `area` the sum of d over its first value. On arrival, log(energy)
    falls at `rate` and log(d) at `slope`, which is `elasticity` times as fast.
    `rates` holds 1 and those two.
    """

    lost: Array
    fade: Array
    scale: Array
    area: Array
    rates: Array
    elasticity: Array

    @property
    def rate(self) -> Array:
        return self.rates[1]  # type: ignore[no-any-return]

    @property
    def slope(self) -> Array:
        return self.rates[2]  # type: ignore[no-any-return]


class Kalman:
    """The Kalman filters of one set of particles.

    An arrival changes only the last row, so what was expected of that row is remembered.
    """

    _expected: Belief
    _latest: Belief
    _beside_rows: Array

    def __init__(self, settings: Settings, values: Array, setup: Setup) -> None:
        self.values, self.setup, self._settings = values, setup, settings
        self.physics = physics = priors.physics(values, settings, setup.prompted)
        self._half = expected_half_period(settings)
        self._energy = np.sin(physics.amplitude * (math.pi / 360)) ** 2
        self._one_and_ratio = 1 + physics.quadratic_ratio
        self._linear_drag = physics.drag / self._one_and_ratio
        self._noise = physics.noise**2 + (setup.rounding + LEAST_NOISE**2)
        self._walk, self._wander = physics.walk**2, physics.wander**2
        self._law, self._level_noise = physics.law_error**2, physics.level_noise**2
        self._rows: Sequence[Row] = ()

    def log_likelihood(self, rows: Sequence[Row], least_noise: float) -> Array:
        deviance = self.believe(rows).deviance + self._beside_rows
        if least_noise:
            deviance += (least_noise / self.physics.noise) ** 2
        return np.asarray(np.fmax(-0.5 * deviance, IMPOSSIBLE))

    def believe(self, rows: Sequence[Row]) -> Belief:
        known, last = self._rows, len(self._rows) - 1
        if rows is known:
            return self._latest
        with np.errstate(all="ignore"):
            if (
                0 < last < len(rows)
                and rows[:last] == known[:last]
                and rows[last].n == known[last].n
            ):
                belief = self._latest if rows[last] == known[last] else self._see(rows[last])
            else:
                belief, last = self._first_belief(rows[0]), -1
            if later := rows[last + 1 :]:
                for row, *decay in zip(later, *self._decay(belief.n, later), strict=True):
                    self._expected = self._predict(belief, row.n, Decay(*decay))
                    belief = self._see(row)
                unlikely_loss = 2 * np.log1p((belief.decay.lost / USUAL_MOST_LOST) ** 4)
                self._beside_rows = unlikely_loss + priors.deviance_from_first_draws(self.values)
        self._rows, self._latest = rows, belief
        return belief

    def _first_belief(self, first: Row) -> Belief:
        half, setup, settings = self._half, self.setup, self._settings
        lag = excess(self._energy) * (math.pi * math.sqrt(settings.length / settings.prior_mean))
        slack = priors.amplitude_prior(settings, setup.prompted).slack
        state = np.zeros((SIZE, SIZE + 1, lag.size))
        state[T, MEAN] = first.t - half * first.n
        state[T, T] = (half * (1 + setup.stride + first.n)) ** 2
        state[H, MEAN], state[H, H] = half - lag, (H_SD * half) ** 2
        state[D, MEAN], state[D, D] = lag, (slack * lag) ** 2
        # Seen from one side only, a lead shows no more than a delay does.
        state[LEAD, LEAD] = ((LEAD_SD if setup.stride % 2 else UNSEEN_LEAD_SD) * half) ** 2
        if setup.gated:
            state[LEVEL, MEAN], state[LEVEL, LEVEL] = first.level or 0, LEVEL_SD**2
        else:
            state[DELAY, MEAN], state[DELAY, DELAY] = DELAY_MEAN * half, (DELAY_SD * half) ** 2
        zeros = np.zeros(lag.size)
        return Belief(0.0, state, zeros, zeros, Decay(*[zeros] * len(Decay._fields)))

    def _decay(self, start: float, rows: Sequence[Row]) -> Decay:
        """The amplitude falls as dA/dn = -linear drag * A * (1 + quadratic_ratio * A / A[0])."""
        nodes = [start]
        for row in rows:
            nodes += (nodes[-1] + row.n) / 2, row.n
        ns = np.array(nodes)[:, None]
        shrunk = np.expm1(np.minimum(self._linear_drag * ns, 30)) * self._one_and_ratio + 1
        excesses = excess(self._energy / (shrunk * shrunk))
        before, middle, after = excesses[:-1:2], excesses[1::2], excesses[2::2]
        arrived, growth = shrunk[2::2], shrunk[2::2] / shrunk[:-1:2]
        scale = np.empty((len(rows), 3, before.shape[1]))
        np.divide(after, before, out=scale[:, 0])
        np.minimum(growth, 10, out=scale[:, 2])
        scale[:, 1] = 1 if self.setup.gated else scale[:, 2]
        area = (before + 4 * middle + after) / before * ((ns[2::2] - ns[:-1:2]) / 6)
        rate = 2 * self._linear_drag * (1 + self.physics.quadratic_ratio / arrived)
        fade, elasticity = 2 * np.log(growth), 1 + 2.25 * after
        rates = np.stack([np.ones_like(rate), rate, rate * elasticity], axis=1)
        return Decay(np.log(arrived), fade, scale, area, rates, elasticity)

    def _predict(self, belief: Belief, n: float, decay: Decay) -> Belief:
        span, state, gated = n - belief.n, belief.state.copy(), self.setup.gated
        lagged = decay.area * state[D, MEAN]
        if belief.lead:
            lead, noise = belief.lead
            state[LEAD] = state[:, LEAD] = 0
            state[LEAD, MEAN] = lead
            state[LEAD, LEAD] = noise + (LEAD_CARRY_ERROR * (abs(lead) + state[D, MEAN])) ** 2
        for side in (state, state.swapaxes(0, 1)[:MEAN]):
            t, rest = side[T], side[D:]
            t += span * side[H]
            t += decay.area * side[D]
            rest *= decay.scale[:, None]

        # Each random walk also moves t, by half its step over the span and a twelfth in variance.
        wander = span * np.array([[[1], [span / 2]], [[span / 2], [span * span / 3]]])
        state[:D, :D] += wander * self._wander
        # The law error is one in log(energy), and goes on as energy is lost.
        steps = np.empty((3 if gated else 2, lagged.size))
        size = np.sqrt(self._law * decay.fade)
        steps[2:] = size
        size *= decay.elasticity
        np.multiply(size, 0.5 * lagged, out=steps[0])
        np.multiply(size, state[D, MEAN], out=steps[1])
        law = steps[:, None] * steps
        state[T : T + len(law), T : T + len(law)] += law
        state[T, T] += self._walk * span + law[0, 0] / 3
        if gated:
            state[LEVEL, MEAN] -= decay.fade
        if self.setup.stride % 2:
            state[LEAD, LEAD] += (LEAD_GROWTH_ERROR / 2 * decay.fade * state[LEAD, MEAN]) ** 2
        return Belief(n, state, belief.deviance, belief.lagged + lagged, decay)

    def _see(self, row: Row) -> Belief:
        """A row that is not full lies off its n, so the state is taken back along its slopes."""
        n, state, deviance, lagged, decay, _ = self._expected
        state, gated = state.copy(), self.setup.gated
        if gated and row.level is not None:
            seen = state[LEVEL].copy()
            variance = seen[LEVEL] + self._level_noise * row.level_share
            level = row.level + row.offset * decay.rate
            deviance = deviance + _measure(state, seen, variance, level)
        if row.lag is not None:
            seen, lag = state[D].copy(), row.lag * np.exp(row.lag_offset * decay.slope)
            noise = lag * lag * (self._level_noise * row.lag_share + LEAST_LAG_ERROR**2)
            deviance = deviance + _measure(state, seen, seen[D] + noise, lag)

        # The mean time is a sum over the state. Its weights bend as d falls and the leads grow.
        shifts, growth = (not gated, row.side), row.offset / 2
        weights = np.array(
            [
                (row.offset, 0, 0),
                (1, 0, 0),
                (row.offset, 0, -row.spread / 2),
                *((shift, shift * growth, 0) for shift in shifts),
            ]
        ).dot(decay.rates)
        seen = np.einsum("in,ijn->jn", weights, state)
        noise = self._noise * row.share + (LEAST_RATE_ERROR * self._half) ** 2 * row.spread
        t: Array | float = row.t
        if row.tilt:
            # A growing lead does not quite cancel, and a large one outgrows 1 / amplitude.
            uncancelled = row.lead * row.tilt / 2 * decay.rate
            t = t - uncancelled
            noise += np.square(uncancelled * (math.pi * row.lead / self._half) ** 2 * 2)
        variance = np.einsum("in,in->n", weights, seen[:MEAN]) + noise
        deviance = deviance + _measure(state, seen, variance, t)
        return Belief(n, state, deviance, lagged, decay, None if row.side else (row.lead, noise))


class RunModel:
    """The one observation is an `Observation`, which each arrival replaces."""

    prior = priors.FIRST_DRAWS

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._latest: Kalman | None = None

    def log_likelihood(self, parameters: Parameters, observations: Sequence[Observation]) -> Array:
        setup, rows, least_noise = as_observation(observations[0])
        values = np.array(list(parameters.values()))
        return self.kalman(values, setup).log_likelihood(rows, least_noise)

    def kalman(self, values: Array, setup: Setup) -> Kalman:
        latest = self._latest
        if not (latest and latest.setup == setup and (latest.values == values).all()):
            latest = self._latest = Kalman(self._settings, values, setup)
        return latest


def as_observation(found: Any) -> Observation:
    """A restored filter has its observation as plain lists."""
    if isinstance(found, Observation):
        return found
    setup, rows, least_noise = found
    return Observation(Setup(*setup), [Row(*row) for row in rows], least_noise)


def _measure(state: Array, seen: Array, variance: Array, value: Array | float) -> Array:
    """Conditions the state on a value, and returns -2 log(its density).

    `seen` is the value's covariance with the state, and then its mean.
    """
    seen[MEAN] -= value
    gain = seen / variance
    state -= seen[:MEAN, None] * gain
    return seen[MEAN] * gain[MEAN] + np.log(math.tau * variance)  # type: ignore[no-any-return]
