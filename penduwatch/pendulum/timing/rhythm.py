"""One reading of a run's rhythm: a Kalman filter for when the next event is due."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from penduwatch.pendulum.analysis import Passage

# Half periods per event, and how common each habit is.
STRIDES = {1: 0.6, 2: 0.3, 3: 0.01, 4: 0.09}
# The starting noise as a share of the step, and the step's drift per event as a share of that:
# a gate, a fast-dying swing, a camera, a hand.
KINDS = ((0.001, 0.6), (0.01, 0.3), (0.015, 0.03), (0.06, 0.02))
LEAST_NOISE, MOST_NOISE, LEAST_DRIFT = 5e-4, 0.15, 2e-4
# A slip by one tick must be no surprise.
NOISE_PER_TICK = 0.45
ASYMMETRY_SD, MOST_ASYMMETRY = 0.06, 0.3
MISS_CHANCE = 0.06
SHORT_GAP, LONG_GAP = 8, 30
SETTLED = 8
# In steps. Any further, and the event is nearer to another swing.
MOST_ERROR = 0.6


class Expectation(NamedTuple):
    """What the settings say before any event. `spread` is the relative sd of `half_period`.

    `tick` is the step of the clock, as far as it is known.
    """

    half_period: float
    spread: float
    stride: int | None
    named: bool
    tick: float = 0.0


class Rhythm(NamedTuple):
    """Event `swing + k` is due at `phase + k * step`, plus `lead` if even and minus it if odd."""

    stride: int
    kind: int
    swing: int
    used: int
    phase: float
    step: float
    lead: float
    covariance: tuple[float, float, float, float, float, float]
    noise: float
    log_blocked: float | None
    blocked_variance: float

    def reach(self, expectation: Expectation) -> int:
        """The most steps it bridges. Noisy clicks would fit a new release by chance."""
        return LONG_GAP if expectation.named or self.noise < 0.01 * self.step else SHORT_GAP


def beginnings(expectation: Expectation, first: Passage) -> Iterator[tuple[Rhythm, float]]:
    """Every rhythm that could start at this event, with its log prior."""
    log_blocked = math.log(first.blocked) if first.blocked else None
    for stride, chance in ({expectation.stride: 1.0} if expectation.stride else STRIDES).items():
        step = stride * expectation.half_period
        lead = (ASYMMETRY_SD * expectation.half_period) ** 2 * (stride % 2)
        for kind, (share, _) in enumerate(KINDS):
            noise = share * step
            covariance = noise**2 + lead, 0.0, -lead, (expectation.spread * step) ** 2, 0.0, lead
            rhythm = Rhythm(
                stride, kind, 0, 1, first.t, step, 0.0, covariance, noise, log_blocked, 0.15**2
            )
            yield rhythm, math.log(chance / len(KINDS))


def follow(rhythm: Rhythm, event: Passage, steps: int, tick: float) -> tuple[Rhythm, float] | None:
    """The rhythm if `event` came `steps` after its last, and the log density of that."""
    stride, kind, swing, used, phase, step, lead, covariance, noise, level, level_variance = rhythm
    sign = stride % 2 * (1 - 2 * ((swing + steps) % 2))
    error = event.t - phase - steps * step - sign * lead
    if abs(error) > MOST_ERROR * step:
        return None

    if tick:
        noise = max(noise, min(NOISE_PER_TICK * tick, MOST_NOISE * step))
    pp, ps, pl, ss, sl, ll = covariance
    drift = max(KINDS[kind][1] * noise, LEAST_DRIFT * step) ** 2 * steps
    pp += steps * (2 * ps + steps * (ss + drift / 3))
    ps += steps * (ss + drift / 2)
    pl += steps * sl
    ss += drift
    ll += (0.01 * lead) ** 2 * steps
    p, s, l = pp + sign * pl, ps + sign * sl, pl + sign * ll  # noqa: E741
    variance = p + sign * l + noise * noise

    # Once settled, a gap does not widen the window much, or it would swallow a fresh push.
    widest = 36 * noise * noise
    window = widest if variance > widest and used >= SETTLED else variance
    surprise = error * error / window
    if surprise > 36:
        return None
    score = -0.5 * (surprise + math.log(math.tau * window))
    if steps > 1:
        score += math.log(MISS_CHANCE / (steps - 1) ** 2)

    # This runs several times for each event, and min() and max() are slow.
    rate = 1 / (used + 2) if used < 32 else 0.03
    if used >= 3:
        noise *= math.sqrt(1 + rate * (surprise - 1 if surprise < 9 else 8))
        least, most = LEAST_NOISE * step, MOST_NOISE * step
        noise = least if noise < least else most if noise > most else noise
    if event.blocked and level is None:
        level = math.log(event.blocked)
    elif event.blocked and level is not None:
        change = math.log(event.blocked) - level
        score += min(0, 2 - 0.5 * change**2 / (level_variance * steps))
        level += 0.7 * change
        level_variance = max(level_variance + 2 * rate * (change**2 - level_variance), 0.04**2)

    gain = error / variance
    phase, step, lead = phase + steps * step + p * gain, step + s * gain, lead + l * gain
    if abs(lead) > MOST_ASYMMETRY * step / stride:
        return None
    kp, ks = p / variance, s / variance
    covariance = (
        pp - kp * p,
        ps - kp * s,
        pl - kp * l,
        ss - ks * s,
        sl - ks * l,
        ll - l * l / variance,
    )
    fields = phase, step, lead, covariance, noise, level, level_variance
    return Rhythm._make((stride, kind, swing + steps, used + 1, *fields)), score
