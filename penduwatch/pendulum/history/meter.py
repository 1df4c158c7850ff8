"""The period as measured, with no model: the time between knots, over the swings between them.

A knot is the mean time of a few events, with both directions counting equally.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.history.timeline import Span
from penduwatch.pendulum.models.result import Measured
from penduwatch.pendulum.physics.period import amplitude_at_gate, amplitude_for_lag
from penduwatch.pendulum.runs.rows import Sums
from penduwatch.pendulum.runs.run import SettledEvent

# A knot covers at least so many seconds and events.
KNOT_SECONDS, KNOT_EVENTS = 9.5, 4
# Together, these spans make about a minute.
RECENT_SPANS = 6
# The noise is a running mean, in which each knot leaves this much of those before it. The run's
# own figure counts as a few events.
FORGETTING, FALLBACK_EVENTS = 0.95, 3
# An excess that is mere chance must not count, since it would add up over a whole day. The
# margin is wider while few spans have been compared.
WALK_MARGIN = 3
# A width at which all of a knot's events share one row.
ONE_ROW = 2**20


class Knot(NamedTuple):
    """A mean time. `share` is its variance over one event's.

    `squares` is the sum of so many `estimates` of one event's variance.
    """

    n: float
    t: float
    date: float | None
    share: float
    squares: float
    estimates: int
    level: float | None
    amplitude: float | None

    @property
    def size(self) -> float | None:
        """The amplitude in any unit."""
        return self.level and math.exp(self.level / 2)


@dataclass
class _OpenKnot:
    """The events of the next knot so far. `swing`, `t` and `date` are those of its first."""

    swing: int
    t: float
    date: float | None
    sums: Sums = field(default_factory=lambda: Sums(ONE_ROW))
    events: int = 0
    has_odd: bool = False
    squares: float = 0.0
    count: int = 0


@dataclass
class PeriodMeter:
    """Turns one run's events into knots, and those into spans.

    `gate_angle` is the gate's width in radians. Undated, `origin` + t stands in for a date.
    """

    gate_angle: float | None = None
    origin: float | None = None
    until: float | None = None
    open: _OpenKnot | None = None
    knots: list[Knot] = field(default_factory=list)
    opening: float | None = None
    # Running sums of the estimates of one event's variance.
    squares: float = 0.0
    count: float = 0.0
    # Running sums over successive spans: how much they differ, and what the noise would explain.
    differences: float = 0.0
    explained: float = 0.0
    compared: float = 0.0
    recent: list[Span] = field(default_factory=list)
    recent_period: Measured | None = None

    def add(self, settled: SettledEvent, square: float | None = None) -> None:
        """Adds an event to the open knot. `square` is an estimate of its variance."""
        event, swing, stride, half = settled
        if self.until is not None and event.t <= self.until:
            return
        self.until = event.t
        knot = self.open = self.open or _OpenKnot(swing, event.t, event.date)
        knot.sums.add(event, swing - knot.swing)
        knot.events += 1
        knot.has_odd |= (swing - knot.swing) % 2 == 1
        if square is not None:
            knot.squares += square
            knot.count += 1
        is_full = knot.events >= KNOT_EVENTS and event.t + stride * half - knot.t > KNOT_SECONDS
        if is_full and (knot.has_odd or stride % 2 == 0):
            self.knots.append(self._closed(knot, settled))
            self.open = None

    def take_spans(self, noise: float, tick: float, latest_date: float) -> list[Span]:
        """Returns the spans that are new. `noise` stands in until the events show theirs."""
        if len(self.knots) < 2:
            return []
        if self.origin is None:
            self.origin = latest_date - self.knots[0].t
        spans = []
        while len(self.knots) > 1:
            early = self.knots.pop(0)
            span = self._span(early, self.knots[0], noise, tick, self.origin)
            if of_walk := self._walk_variance(span):
                span = span._replace(variance=span.variance + of_walk)
            spans.append(span)
            self.recent = [*self.recent[1 - RECENT_SPANS :], span]
        self.recent_period = functools.reduce(Span.then, self.recent).period
        return spans

    def _span(self, early: Knot, late: Knot, noise: float, tick: float, origin: float) -> Span:
        self.squares = FORGETTING * self.squares + late.squares
        self.count = FORGETTING * self.count + late.estimates
        square = (self.squares + FALLBACK_EVENTS * noise**2) / (self.count + FALLBACK_EVENTS)
        # Between two slips, the clock rounds all of a knot's events alike.
        opening = self.opening or square * early.share + tick**2 / 12
        closing = square * late.share + tick**2 / 12
        self.opening = closing
        return Span(
            first=early.date or origin + early.t,
            last=late.date or origin + late.t,
            seconds=late.t - early.t,
            halves=late.n - early.n,
            variance=opening + closing,
            opening=opening,
            noise_square=late.squares / late.estimates if late.estimates else None,
            size=_middle(early.size, late.size),
            amplitude=_middle(early.amplitude, late.amplitude),
        )

    def _walk_variance(self, span: Span) -> float:
        """Errors that add up, as in periods timed one by one, show as spans that differ more."""
        if not self.recent:
            return 0.0
        before = self.recent[-1]
        difference = span.seconds - before.seconds * span.halves / before.halves
        self.differences = FORGETTING * self.differences + difference**2
        self.explained = FORGETTING * self.explained + 3 * span.variance
        self.compared = FORGETTING * self.compared + 1
        is_plain = self.differences > WALK_MARGIN * (1 + 3 / self.compared) * self.explained
        return (self.differences - self.explained) / self.compared if is_plain else 0.0

    def _closed(self, knot: _OpenKnot, last: SettledEvent) -> Knot:
        row = knot.sums.rows(last.stride, last.half_period)[0]
        amplitude = None
        if row.lag:
            amplitude = math.degrees(amplitude_for_lag(row.lag, last.half_period))
        elif self.gate_angle and last.event.blocked and row.level:
            amplitude = math.degrees(amplitude_at_gate(row.level, self.gate_angle))
        return Knot(
            n=last.stride * knot.swing + row.n + row.offset,
            t=row.t,
            date=_middle(knot.date, last.event.date),
            share=row.share,
            squares=knot.squares,
            estimates=knot.count,
            level=row.level,
            amplitude=amplitude,
        )


def _middle(one: float | None, other: float | None) -> float | None:
    return None if one is None or other is None else (one + other) / 2
