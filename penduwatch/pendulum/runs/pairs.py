"""Learns that a sensor gives two events for each pass, and takes their midpoints.

A ring around the bottom does so, a switch that sends both ON and OFF, and a hand that taps at the
ends of the swing too. Either event alone moves as the swing dies; their midpoint does not.
"""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.runs.phase import MAX_LEAD, Expectation
from penduwatch.pendulum.runs.tracker import DOUBLED_WITHIN

# The pattern must hold for so many events.
EVENTS_TO_LEARN = 8
# The passes must suit the length to so many of its relative sds. Any looser, and a length in feet
# would pass for a right one with two events a pass.
MAX_SPREADS = 1.3
# How far a midpoint may be from when it is due, as a share of the time between passes.
MAX_OFF_BEAT = 0.2
# After so many passes with no pair, the next pair may come at any time.
MAX_PASSES_AHEAD = 4
# In half periods. Closer events are a bounce, or were held up on the way and came together.
MIN_GAP = 0.02
# Echoes at random delays would only add noise. Midpoints may scatter this many times as much as
# the first events do, and by a millisecond besides.
MAX_ADDED_SCATTER, HARMLESS_SCATTER = 2, 0.001
# After so many events in a row with no partner, the sensor gives one event a pass again.
MAX_SINGLES = 6


class Paired(NamedTuple):
    """What an event has completed: a midpoint, or else an earlier event that has no partner."""

    midpoint: Event | None = None
    single: Event | None = None


@dataclass
class Pairing:
    """Pairs one run's events. `interval` is the time between passes, and `gap` that within one."""

    interval: float
    gap: float
    last_midpoint: float
    waiting: Event | None = None
    singles: int = 0

    @property
    def has_ended(self) -> bool:
        """Whether the events have stopped coming in pairs."""
        return self.singles >= MAX_SINGLES

    def add(self, event: Event) -> Paired:
        """Pairs the event with the one before, or else lets it wait for the next."""
        first = self.waiting
        if first and self._is_pair(first.t, event.t):
            self.waiting = None
            self.singles = 0
            self.gap = event.t - first.t
            self.last_midpoint = (first.t + event.t) / 2
            return Paired(midpoint=event._replace(t=self.last_midpoint))
        self.waiting = event
        self.singles += first is not None
        return Paired(single=first)

    def _is_pair(self, first: float, second: float) -> bool:
        if abs(second - first - self.gap) > 2 * MAX_OFF_BEAT * self.interval or second <= first:
            return False
        passes = ((first + second) / 2 - self.last_midpoint) / self.interval
        if self.singles >= MAX_PASSES_AHEAD or not 0 <= passes < MAX_PASSES_AHEAD:
            return second - first < (0.5 + MAX_OFF_BEAT / 2) * self.interval
        return abs(passes - round(passes)) < MAX_OFF_BEAT


def learn_pairing(events: Sequence[Event], expectation: Expectation) -> Pairing | None:
    """Returns a pairing for all the events, if the latest show two for each pass."""
    if len(events) < EVENTS_TO_LEARN or events[-1].blocked:
        return None
    half = expectation.half_period
    if events[-1].t - events[-EVENTS_TO_LEARN].t > EVENTS_TO_LEARN * half * 0.87:
        return None  # This is the quick way out for one event a pass.
    times = [event.t for event in events[-EVENTS_TO_LEARN:]]
    intervals = [later - earlier for earlier, later in zip(times, times[2:], strict=False)]
    interval = statistics.fmean(intervals)
    stride = round(interval / half)
    if stride not in (1, 2) or expectation.stride not in (None, stride):
        return None
    is_regular = all(abs(each / interval - 1) < MAX_OFF_BEAT for each in intervals)
    if not is_regular or abs(math.log(interval / stride / half)) > MAX_SPREADS * expectation.spread:
        return None

    gaps = [later - earlier for earlier, later in pairwise(times)]
    first = 0 if statistics.fmean(gaps[::2]) <= statistics.fmean(gaps[1::2]) else 1
    gap = statistics.fmean(gaps[first::2])
    if stride == 2 and gap > (1 - 2 * MAX_LEAD) * half:
        return None  # It is one event for each pass, at a sensor off the centre.
    if gap < MIN_GAP * half:
        return None
    if gap < DOUBLED_WITHIN * half:
        own_scatter = statistics.pstdev(intervals[first::2])
        if statistics.pstdev(gaps[first::2]) > MAX_ADDED_SCATTER * own_scatter + HARMLESS_SCATTER:
            return None
    midpoint = times[first] + gap / 2
    passes_before = math.ceil((midpoint - events[0].t) / interval)
    return Pairing(interval, gap, last_midpoint=midpoint - passes_before * interval)
