"""The period as measured, with no model: the time between knots, over the swings between them.

A knot is the mean time of a few events, with both directions counting equally.
"""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.analysis import Passage
from penduwatch.pendulum.physics import amplitude_at_gate, amplitude_for_excess
from penduwatch.pendulum.timeline import Span
from penduwatch.pendulum.timing.rows import Sums

KNOT_SECONDS, KNOT_EVENTS = 9.5, 4
# Together, these spans make about a minute.
RECENT_SPANS = 6
# The noise is a running mean, in which each knot leaves this much of those before it. The run's
# own figure counts as a few events.
MEMORY, FALLBACK_EVENTS = 0.95, 3
# An excess that is mere chance must not count, since it would add up over a whole day. The
# margin is wider while few spans have been compared.
WALK_MARGIN = 3
ONE_ROW = 2**20


class Knot(NamedTuple):
    """`share` is its variance over one event's. `squares` sums `estimates` of the latter."""

    n: float
    t: float
    date: float | None
    share: float
    squares: float
    estimates: int
    level: float | None
    amplitude: float | None


@dataclass
class _OpenKnot:
    swing: int
    t: float
    date: float | None
    sums: Sums = field(default_factory=lambda: Sums(ONE_ROW))
    events: int = 0
    has_odd: bool = False
    squares: float = 0.0
    count: int = 0


@dataclass
class Meter:
    """`gate_angle` is the gate's width in radians. Undated, `origin` + t stands in for a date."""

    gate_angle: float | None = None
    origin: float | None = None
    until: float | None = None
    open: _OpenKnot | None = None
    knots: list[Knot] = field(default_factory=list)
    opening: float | None = None
    squares: float = 0.0
    count: float = 0.0
    # Running sums over successive spans: how much they differ, and what the noise would explain.
    differences: float = 0.0
    explained: float = 0.0
    compared: float = 0.0
    recent: list[Span] = field(default_factory=list)
    recent_period: tuple[float, float] | None = None
    whole: Span | None = None

    def add(
        self, event: Passage, swing: int, stride: int, half: float, square: float | None = None
    ) -> None:
        """`half` is needed only roughly. `square` is an estimate of this event's variance."""
        if self.until is not None and event.t <= self.until:
            return
        self.until, self.open = event.t, self.open or _OpenKnot(swing, event.t, event.date)
        knot = self.open
        knot.sums.add(event, swing - knot.swing)
        knot.events += 1
        knot.has_odd |= (swing - knot.swing) % 2 == 1
        if square is not None:
            knot.squares, knot.count = knot.squares + square, knot.count + 1
        is_full = knot.events >= KNOT_EVENTS and event.t + stride * half - knot.t > KNOT_SECONDS
        if is_full and (knot.has_odd or stride % 2 == 0):
            self.knots.append(self._closed(knot, event, stride, half))
            self.open = None

    def take(self, noise: float, tick: float, latest_date: float) -> list[Span]:
        """The spans that are new. `noise` stands in until the events show theirs."""
        spans = []
        if self.origin is None:
            self.origin = latest_date - self.knots[0].t
        while len(self.knots) > 1:
            early, late = self.knots.pop(0), self.knots[0]
            self.squares = MEMORY * self.squares + late.squares
            self.count = MEMORY * self.count + late.estimates
            square = (self.squares + FALLBACK_EVENTS * noise**2) / (self.count + FALLBACK_EVENTS)
            # A false rhythm rounds all of a knot's events alike.
            opening, closing = (square * knot.share + tick**2 / 12 for knot in (early, late))
            opening, self.opening = self.opening or opening, closing
            first, last = (knot.date or self.origin + knot.t for knot in (early, late))
            span = Span(
                *(first, last, late.t - early.t, late.n - early.n, opening + closing, opening),
                noise_square=late.squares / late.estimates if late.estimates else None,
                size=_middle(*(k.level and math.exp(k.level / 2) for k in (early, late))),
                amplitude=_middle(early.amplitude, late.amplitude),
            )
            span = span._replace(variance=span.variance + self._walk(span))
            spans.append(span)
            self.recent = [*self.recent[1 - RECENT_SPANS :], span]
            self.whole = self.whole.then(span) if self.whole else span
        if spans:
            self.recent_period = functools.reduce(Span.then, self.recent).period
        return spans

    def _walk(self, span: Span) -> float:
        """Errors that add up, as in periods timed one by one, show as spans that differ more."""
        if not self.recent:
            return 0.0
        before = self.recent[-1]
        difference = span.seconds - before.seconds * span.halves / before.halves
        self.differences = MEMORY * self.differences + difference**2
        self.explained = MEMORY * self.explained + 3 * span.variance
        self.compared = MEMORY * self.compared + 1
        is_plain = self.differences > WALK_MARGIN * (1 + 3 / self.compared) * self.explained
        return (self.differences - self.explained) / self.compared * is_plain

    def _closed(self, knot: _OpenKnot, event: Passage, stride: int, half: float) -> Knot:
        row = knot.sums.rows(stride, half)[0]
        amplitude = None
        if row.lag:
            amplitude = math.degrees(amplitude_for_excess(row.lag / (half - row.lag)))
        elif self.gate_angle and event.blocked and row.level:
            amplitude = math.degrees(amplitude_at_gate(row.level, self.gate_angle))
        n, date = stride * knot.swing + row.n + row.offset, _middle(knot.date, event.date)
        return Knot(n, row.t, date, row.share, knot.squares, knot.count, row.level, amplitude)


def _middle(one: float | None, other: float | None) -> float | None:
    return None if one is None or other is None else (one + other) / 2
