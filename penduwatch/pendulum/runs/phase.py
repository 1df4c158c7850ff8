"""A small Kalman filter for when a run's next event is due."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from penduwatch.pendulum.events.event import Event


class SensorKind(NamedTuple):
    """The noise at the start as a share of the step, and the step's drift as a share of that."""

    noise: float
    drift: float


# Half periods per event, and how common each habit is.
STRIDES = {1: 0.6, 2: 0.3, 3: 0.01, 4: 0.09}
KINDS = (
    SensorKind(noise=0.001, drift=0.6),  # A gate.
    SensorKind(noise=0.01, drift=0.3),  # A fast-dying swing.
    SensorKind(noise=0.015, drift=0.03),  # A camera.
    SensorKind(noise=0.06, drift=0.02),  # A hand.
)
# As shares of the step.
MIN_NOISE, MAX_NOISE, MIN_DRIFT = 5e-4, 0.15, 2e-4
# A slip by one tick must be no surprise.
NOISE_PER_TICK = 0.45
# The lead of an off-centre sensor, in half periods, and the share by which it drifts in a step.
LEAD_SD, MAX_LEAD, LEAD_DRIFT = 0.06, 0.3, 0.01
MISS_CHANCE = 0.06
# The most steps from one event to the next. Noisy clicks would fit a new release by chance, so
# the long gap is only for named runs, and for noise below this share of the step.
SHORT_GAP, LONG_GAP, PRECISE_NOISE = 8, 30, 0.01
# After this many events the filter is locked.
LOCKED_AFTER = 8
# In steps. Any further, and the event is nearer to another swing.
MAX_INNOVATION = 0.6
# An innovation of over 6 sd is no fit.
MAX_CHI_SQUARE = 36
# The sd of the change in log(blocked time) from one event to the next, at first and at least.
FIRST_BLOCKED_SD, MIN_BLOCKED_SD = 0.15, 0.04


class Expectation(NamedTuple):
    """What the settings say before any event. `spread` is the relative sd of `half_period`.

    `tick` is the step of the clock, as far as it is known.
    """

    half_period: float
    spread: float
    stride: int | None
    named: bool
    tick: float = 0.0


class PhaseFilter(NamedTuple):
    """Event `swing + k` is due at `phase + k * step`, plus `lead` if even and minus it if odd.

    Events come every `stride` half periods, and `kind` indexes KINDS. `covariance` is the upper
    triangle of that of phase, step and lead, by rows.
    """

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

    @property
    def half_period(self) -> float:
        """The latest half period, in seconds."""
        return self.step / self.stride

    @property
    def is_by_hand(self) -> bool:
        """Whether the times are so rough that a new release could fit them by chance."""
        return self.noise >= PRECISE_NOISE * self.step

    def max_gap(self, expectation: Expectation) -> int:
        """Returns the most steps that may lie between two of its events."""
        return SHORT_GAP if self.is_by_hand and not expectation.named else LONG_GAP

    def started_as(self, other: "PhaseFilter") -> bool:
        """Tells whether both have the same stride and kind of sensor."""
        return self.stride == other.stride and self.kind == other.kind


def initial_filters(expectation: Expectation, first: Event) -> Iterator[tuple[PhaseFilter, float]]:
    """Yields every filter that could start at this event, with its log prior."""
    strides = {expectation.stride: 1.0} if expectation.stride else STRIDES
    for stride, chance in strides.items():
        step = stride * expectation.half_period
        step_variance = (expectation.spread * step) ** 2
        lead_variance = (LEAD_SD * expectation.half_period) ** 2 * (stride % 2)
        for index, kind in enumerate(KINDS):
            noise = kind.noise * step
            phase_variance = noise**2 + lead_variance
            start = PhaseFilter(
                stride=stride,
                kind=index,
                swing=0,
                used=1,
                phase=first.t,
                step=step,
                lead=0.0,
                covariance=(phase_variance, 0.0, -lead_variance, step_variance, 0.0, lead_variance),
                noise=noise,
                log_blocked=math.log(first.blocked) if first.blocked else None,
                blocked_variance=FIRST_BLOCKED_SD**2,
            )
            yield start, math.log(chance / len(KINDS))


def follow(
    old: PhaseFilter, event: Event, steps: int, tick: float
) -> tuple[PhaseFilter, float] | None:
    """Returns the filter if the event came `steps` after its last, and the log density of that.

    It is None if the event does not fit. This runs several times for each event, so it is written
    out in scalars: `ps` is the covariance of the phase and the step, and so on.
    """
    stride, kind, swing, used, phase, step, lead, covariance, noise, blocked, blocked_variance = old
    sign = stride % 2 * (1 - 2 * ((swing + steps) % 2))
    innovation = event.t - phase - steps * step - sign * lead
    if abs(innovation) > MAX_INNOVATION * step:
        return None

    # Predict.
    if tick:
        noise = max(noise, min(NOISE_PER_TICK * tick, MAX_NOISE * step))
    pp, ps, pl, ss, sl, ll = covariance
    drift = max(KINDS[kind].drift * noise, MIN_DRIFT * step) ** 2 * steps
    pp += steps * (2 * ps + steps * (ss + drift / 3))
    ps += steps * (ss + drift / 2)
    pl += steps * sl
    ss += drift
    ll += (LEAD_DRIFT * lead) ** 2 * steps
    with_phase = pp + sign * pl
    with_step = ps + sign * sl
    with_lead = pl + sign * ll
    variance = with_phase + sign * with_lead + noise * noise

    # Score. Once locked, a gap does not widen the window much, or it would swallow a fresh push.
    widest = MAX_CHI_SQUARE * noise * noise
    window = widest if variance > widest and used >= LOCKED_AFTER else variance
    chi_square = innovation * innovation / window
    if chi_square > MAX_CHI_SQUARE:
        return None
    score = -0.5 * (chi_square + math.log(math.tau * window))
    if steps > 1:
        score += math.log(MISS_CHANCE / (steps - 1) ** 2)

    # Learn the noise and the blocked time. Comparisons are quicker than min() and max().
    rate = 1 / (used + 2) if used < 32 else 0.03
    if used >= 3:
        noise *= math.sqrt(1 + rate * (chi_square - 1 if chi_square < 9 else 8))
        if noise < MIN_NOISE * step:
            noise = MIN_NOISE * step
        elif noise > MAX_NOISE * step:
            noise = MAX_NOISE * step
    if event.blocked and blocked is None:
        blocked = math.log(event.blocked)
    elif event.blocked and blocked is not None:
        change = math.log(event.blocked) - blocked
        score += min(0, 2 - 0.5 * change**2 / (blocked_variance * steps))
        blocked += 0.7 * change
        blocked_variance += 2 * rate * (change**2 - blocked_variance)
        blocked_variance = max(blocked_variance, MIN_BLOCKED_SD**2)

    # Update.
    scaled = innovation / variance
    phase = phase + steps * step + with_phase * scaled
    step += with_step * scaled
    lead += with_lead * scaled
    if abs(lead) > MAX_LEAD * step / stride:
        return None
    phase_gain = with_phase / variance
    step_gain = with_step / variance
    covariance = (
        pp - phase_gain * with_phase,
        ps - phase_gain * with_step,
        pl - phase_gain * with_lead,
        ss - step_gain * with_step,
        sl - step_gain * with_lead,
        ll - with_lead * with_lead / variance,
    )
    swing += steps
    used += 1
    new = PhaseFilter(
        stride, kind, swing, used, phase, step, lead, covariance, noise, blocked, blocked_variance
    )
    return new, score
