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

from penduwatch.pendulum.from_settings import expected_half_period
from penduwatch.pendulum.physics import excess
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing import priors
from penduwatch.pendulum.timing.gaussian import Gaussian
from penduwatch.pendulum.timing.rows import Row
from penduwatch.smc.particles import Array

# The Kalman state. A gate times the middle of the bob, so it has a level and needs no delay.
H, T, D, LEVEL, LEAD = range(5)
DELAY = LEVEL

# Prior sds, in half periods. That of h is so wide that the prior on g can be applied afterwards.
H_SD, LEAD_SD, UNSEEN_LEAD_SD = 0.3, 0.06, 0.005
# A sensor mostly fires on the bob's front, a quarter of a degree early in a swing of 20.
DELAY_MEAN, DELAY_SD = -0.004, 0.004
LEVEL_SD = 10.0
# The share of a lead's growth that may be wrong, and of a lead that is carried to the next row.
LEAD_GROWTH_ERROR, LEAD_CARRY_ERROR = 0.5, 0.03
# No clock holds better than this over a row. It also keeps the covariances positive.
LEAST_NOISE, LEAST_RATE_ERROR = 1e-6, 3e-7
# A swing that has lost more than this many e-folds of amplitude seldom still reaches a sensor.
USUAL_MOST_LOST = 4.0
MOST_GROWTH, LEAST_LEFT = 10, 0.05
# Rows times particles. Larger arrays each cost a call to the operating system.
CACHE_SIZED_BLOCK = 6000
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


class Decay(NamedTuple):
    """What the law of drag gives from one row to the next.

    `lost` is log(first amplitude / this one), `fade` the fall in log(energy), `growth` that of a
    lead, and `area` the sum of d over its first value. On arrival, log(energy) falls at `rate`
    and log(d) at `slope`, which is `elasticity` times as fast.
    """

    lost: Array
    fade: Array
    kept: Array
    growth: Array
    area: Array
    rate: Array
    slope: Array
    elasticity: Array


class Belief(NamedTuple):
    """The particles' Kalman states at `n`. `lagged` is the sum of d so far.

    A row with both sides shows the lead, which then leaves the state. `shown` is the latest such
    lead, its noise, and what was `lost` by then.
    """

    n: float
    state: Gaussian
    deviance: Array
    lagged: Array
    decay: Decay
    shown: tuple[float, Array, Array] | None = None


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

    def inherit(self, others: Sequence["Kalman"]) -> None:
        """Takes over what is known of each particle, if all are among those of the `others`."""
        rows = others[0]._rows
        if not rows or any(k._rows is not rows or k.setup != self.setup for k in others):
            return
        pool = np.hstack([other.values for other in others])
        order = pool[0].argsort()
        chosen = order.take(pool[0].searchsorted(self.values[0], sorter=order), mode="clip")
        if np.array_equal(pool[:, chosen], self.values):
            known = [(k._expected, k._latest, k._beside_rows) for k in others]
            self._expected, self._latest, self._beside_rows = _picked(known, chosen, {})
            self._rows = rows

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
                belief = self._see(rows[last], is_last=last == len(rows) - 1)
            else:
                belief, last = self._first_belief(rows[0]), -1
            block = max(1, CACHE_SIZED_BLOCK // self._energy.size)
            for start in range(last + 1, len(rows), block):
                later = rows[start : start + block]
                for row, *decay in zip(later, *self._decay(belief.n, later), strict=True):
                    self._expected = self._predict(belief, row.n, Decay(*decay))
                    belief = self._see(row, is_last=row is rows[-1])
            if last + 1 < len(rows):
                unlikely_loss = 2 * np.log1p((belief.decay.lost / USUAL_MOST_LOST) ** 4)
                self._beside_rows = unlikely_loss + priors.deviance_from_first_draws(self.values)
        self._rows, self._latest = rows, belief
        return belief

    def _first_belief(self, first: Row) -> Belief:
        half, setup, settings = self._half, self.setup, self._settings
        lag = excess(self._energy) * (math.pi * math.sqrt(settings.length / settings.prior_mean))
        slack = priors.amplitude_prior(settings, setup.prompted).slack
        parts: list[tuple[Array | float, Array | float]] = [
            (half - lag, H_SD * half),
            (first.t - half * first.n, half * (1 + setup.stride + first.n)),
            (lag, slack * lag),
            (first.level or 0, LEVEL_SD) if setup.gated else (DELAY_MEAN * half, DELAY_SD * half),
            # Seen from one side only, a lead shows no more than a delay does.
            (0, (LEAD_SD if setup.stride % 2 else UNSEEN_LEAD_SD) * half),
        ]
        zeros = np.zeros(lag.size)
        state = Gaussian.independent(parts if first.side else parts[:LEAD], lag.size)
        return Belief(0.0, state, zeros, zeros, Decay(*[zeros] * len(Decay._fields)))

    def _decay(self, start: float, rows: Sequence[Row]) -> Decay:
        """The amplitude falls as dA/dn = -linear drag * A * (1 + quadratic_ratio * A / A[0])."""
        nodes = [start]
        for row in rows:
            nodes += (nodes[-1] + row.n) / 2, row.n
        ns = np.array(nodes)[:, None]
        viscous = np.expm1(np.minimum(self._linear_drag * ns, 30)) * self._one_and_ratio + 1
        # Dry friction takes a fixed share of the first amplitude, and so ever more of what is left.
        left = np.maximum(1 - self.physics.friction * (viscous - 1), LEAST_LEFT)
        shrunk = viscous / left
        excesses = excess(self._energy / (shrunk * shrunk))
        before, middle, after = excesses[:-1:2], excesses[1::2], excesses[2::2]
        arrived, growth = shrunk[2::2], shrunk[2::2] / shrunk[:-1:2]
        area = (before + 4 * middle + after) / before * ((ns[2::2] - ns[:-1:2]) / 6)
        rate = 2 * self._linear_drag * (1 + self.physics.quadratic_ratio / viscous[2::2])
        rate *= 1 + self.physics.friction * arrived * (left[2::2] > LEAST_LEFT)
        elasticity, logs = 1 + 2.25 * after, np.log(shrunk[::2])
        changes = 2 * (logs[1:] - logs[:-1]), after / before, np.minimum(growth, MOST_GROWTH)
        return Decay(logs[1:], *changes, area, rate, rate * elasticity, elasticity)

    def _predict(self, belief: Belief, n: float, decay: Decay) -> Belief:
        span, gated = n - belief.n, self.setup.gated
        state = belief.state.first(LEAD if belief.shown else LEAD + 1)
        lagged = decay.area * state.mean[D]
        state.replace(T, {T: None, H: span, D: decay.area})
        state.replace(D, {D: decay.kept})
        if gated:
            state.mean[LEVEL] = state.mean[LEVEL] - decay.fade
        else:
            state.replace(DELAY, {DELAY: decay.growth})
        if len(state.mean) > LEAD:
            state.replace(LEAD, {LEAD: decay.growth})
            if self.setup.stride % 2:
                error = LEAD_GROWTH_ERROR / 2 * decay.fade * state.mean[LEAD]
                state.add_noise(LEAD, LEAD, error * error)

        # A random walk also moves t: by half its step over the span, and a third in variance.
        # The law error is one in log(energy), and goes on as energy is lost.
        law, wander = self._law * decay.fade, self._wander * span
        on_t, on_d = lagged * decay.elasticity, state.mean[D] * decay.elasticity
        law_t, law_d = law * on_t, law * on_d
        state.add_noise(H, H, wander)
        state.add_noise(T, H, wander * (span / 2))
        state.add_noise(T, T, (wander * span**2 + law_t * on_t) / 3 + self._walk * span)
        law_t /= 2
        state.add_noise(T, D, law_t * on_d)
        state.add_noise(D, D, law_d * on_d)
        if gated:
            for index, covariance in ((T, law_t), (D, law_d), (LEVEL, law)):
                state.add_noise(LEVEL, index, covariance)
        return Belief(n, state, belief.deviance, belief.lagged + lagged, decay, belief.shown)

    def _see(self, row: Row, is_last: bool) -> Belief:
        """A row that is not full lies off its n, so the state is taken there along its slopes."""
        n, state, deviance, lagged, decay, shown = self._expected
        state, gated, offset = state.first(LEAD + 1), self.setup.gated, row.offset
        if gated and row.level is not None:
            level = row.level + offset * decay.rate if offset else row.level
            noise = self._level_noise * row.level_share
            deviance = deviance + state.measure({LEVEL: None}, level, noise)
        if row.lag is not None:
            lag = row.lag * np.exp(row.lag_offset * decay.slope)
            noise = lag * lag * (self._level_noise * row.lag_share + row.lag_error**2)
            deviance = deviance + state.measure({D: None}, lag, noise)

        t: Array | float = row.t
        noise = self._noise * row.share
        noise += (LEAST_RATE_ERROR * self._half) ** 2 * row.spread
        growth = 1 + offset / 2 * decay.rate if offset and (row.side or not gated) else None
        weights: dict[int, Array | float | None] = {T: None, H: offset} if offset else {T: None}
        if row.spread:  # The times bend as d falls.
            weights[D] = offset - row.spread / 2 * decay.slope
        if not gated:
            weights[DELAY] = growth
        if not row.side:
            shown = row.lead, noise, decay.lost
            if row.tilt:
                # A growing lead does not quite cancel, and a large one outgrows 1 / amplitude.
                uncancelled = row.lead * row.tilt / 2 * decay.rate
                error = uncancelled * (2 * (math.pi * row.lead / self._half) ** 2)
                t, noise = t - uncancelled, noise + error * error
        elif shown:
            lead, lead_noise, lost = shown
            grown = np.expm1(np.minimum(decay.lost - lost + offset / 2 * decay.rate, 2))
            error = (
                LEAD_CARRY_ERROR * (abs(lead) + state.mean[D])
                + LEAD_GROWTH_ERROR * abs(lead) * grown
            )
            t, noise = t - row.side * lead * (1 + grown), noise + lead_noise + error * error
        else:
            weights[LEAD] = row.side if growth is None else row.side * growth
        # Of the last row only h and d are read. It is seen again in full once another follows.
        deviance = deviance + state.measure(weights, t, noise, (H, D) if is_last else ())
        return Belief(n, state, deviance, lagged, decay, shown)


def _picked(alike: Sequence[Any], chosen: Any, done: dict[tuple[int, ...], Any]) -> Any:
    """Joins structures of arrays, and picks particles from each array. Shared parts stay so."""
    first = alike[0]
    if isinstance(first, np.ndarray):
        if (key := (id(first), id(alike[-1]))) not in done:
            done[key] = np.concatenate(alike).take(chosen)
        return done[key]
    if not isinstance(first, tuple) and not isinstance(first, list):
        return first
    parts = [_picked(each, chosen, done) for each in zip(*alike, strict=True)]
    return getattr(first, "_make", type(first))(parts)
