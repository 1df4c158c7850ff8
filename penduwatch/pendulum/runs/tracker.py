"""Numbers the swings by multiple hypothesis tracking over the latest events."""

import math
import operator
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.runs.phase import (
    MAX_INNOVATION,
    Expectation,
    PhaseFilter,
    follow,
    initial_filters,
)

# The latest events, whose numbers can still change. Older ones are settled.
WINDOW = 24
MAX_HYPOTHESES = 48
# A hypothesis whose log probability is this far below the best is dropped.
PRUNE_BELOW = 14.0
# In half periods.
DOUBLED_WITHIN = 0.15
# In events per half period.
STRAY_RATE, DOUBLED_RATE = 0.03, 0.5
# The log odds that the second of a doubled pair is the true one.
LATER_OF_A_PAIR = -0.5
# Until it has used so many events the stride is not known, and the gap may be so many half periods.
STRIDE_KNOWN_AFTER, MAX_EARLY_GAP = 3, 32
# Hypotheses whose periods differ by less than this share number the swings alike.
SAME_NUMBERING = 0.03

# An event and its swing number, or None for a stray.
Numbered = tuple[Event, int | None]
# A hypothesis as it is extended by one event: the score, filter, earlier swings and new swing.
_Candidate = tuple[float, PhaseFilter | None, tuple[int | None, ...], int | None]
_SCORE = operator.itemgetter(0)


class Hypothesis(NamedTuple):
    """One numbering of the window. `score` is its log probability less that of the best.

    `swings` has the swing number of each event, or None for a stray.
    """

    score: float
    filter: PhaseFilter | None
    swings: tuple[int | None, ...]


@dataclass
class Tracker:
    """Gives one run's events their swing numbers. `hypotheses` has the likeliest first.

    `settled` is the phase filter after the events that have left the window.
    """

    expectation: Expectation
    window: list[Event] = field(default_factory=list)
    hypotheses: list[Hypothesis] = field(default_factory=lambda: [Hypothesis(0.0, None, ())])
    settled: PhaseFilter | None = None
    settled_until: float | None = None
    suspended: bool = False

    @property
    def best(self) -> PhaseFilter | None:
        """The phase filter of the likeliest hypothesis."""
        return self.hypotheses[0].filter

    @property
    def used(self) -> int:
        """How many events have a swing number."""
        best = self.hypotheses[0].filter
        return best.used if best else 0

    @property
    def missed(self) -> int:
        """How many swings between the first and the last have no event."""
        best = self.best
        return best.swing + 1 - best.used if best else 0

    def numbered(self) -> list[Numbered]:
        """Returns the events of the window, as the likeliest hypothesis numbers them."""
        return list(zip(self.window, self.hypotheses[0].swings, strict=True))

    def can_place(self, t: float) -> bool:
        """Tells whether a time is near enough to belong to this run, and not yet settled."""
        if self.settled_until is not None and t <= self.settled_until:
            return False
        best = self.best
        if not best or not self.window:
            return True
        reach = (best.max_gap(self.expectation) + 0.5) * best.step
        if best.used < STRIDE_KNOWN_AFTER:
            reach = max(reach, MAX_EARLY_GAP * self.expectation.half_period)
        return self.window[0].t - reach < t < best.phase + reach

    def add(self, event: Event) -> None:
        """Puts an event into the window, in the order of time, and updates the hypotheses.

        While every event is plainly the next swing, the rivals are left until they are needed.
        """
        if self._is_flawless():
            for _, after in self.follow_steadily([event]):
                self.window.append(event)
                self.hypotheses = [
                    Hypothesis(0.0, after, (*self.hypotheses[0].swings, after.swing))
                ]
                self.suspended = True
                return
        position = len(self.window)
        while position and self.window[position - 1].t > event.t:
            position -= 1
        self.window.insert(position, event)
        if self.suspended or position < len(self.window) - 1:
            self._renumber()
        else:
            self._extend(position)

    def set_tick(self, tick: float) -> None:
        """Allows for a clock with this step, in seconds, from the start of the window."""
        self.expectation = self.expectation._replace(tick=tick)
        self._renumber()

    def without(self, events: list[Event]) -> "Tracker":
        """Returns a tracker that never had these events of the window."""
        other = replace(self, window=[event for event in self.window if event not in events])
        other._renumber()
        return other

    def follow_steadily(self, events: Iterable[Event]) -> Iterator[tuple[Event, PhaseFilter]]:
        """Yields each event with the filter after it, while it is plainly the very next swing."""
        latest, tick = self.best, self.expectation.tick
        as_stray = math.log(STRAY_RATE / self.expectation.half_period)
        for event in events:
            followed = latest and follow(latest, event, 1, tick)
            if not followed:
                return
            latest, score = followed
            if score < as_stray:
                return
            yield event, latest

    def settle_up_to(self, event: Event, after: PhaseFilter) -> None:
        """Goes on from what `follow_steadily` gave. The window must be empty."""
        self.settled = after
        self.settled_until = event.t
        self.hypotheses = [Hypothesis(0.0, after, ())]

    def settle(self, kept: int = WINDOW) -> Numbered | None:
        """Makes the oldest event's number final and returns it, if more than `kept` are open."""
        if len(self.window) <= kept:
            return None
        event = self.window.pop(0)
        best = self.best
        swing = self.hypotheses[0].swings[0]
        self.settled_until = event.t
        if swing is not None and self.settled:
            steps = swing - self.settled.swing
            followed = follow(self.settled, event, steps, self.expectation.tick)
            assert followed
            self.settled, _ = followed
        elif swing is not None and best:
            starts = initial_filters(self.expectation, event)
            self.settled = next(start for start, _ in starts if start.started_as(best))
        self.hypotheses = [
            Hypothesis(score, other, swings[1:])
            for score, other, swings in self.hypotheses
            if swings[0] == swing and (swing is None or (other and best and other.started_as(best)))
        ]
        return event, swing

    def suspend(self) -> None:
        """Drops the rival hypotheses of a run that may be over. They can be worked out again."""
        del self.hypotheses[1:]
        self.suspended = True

    def numbering_variance(self) -> float:
        """Returns the relative variance of the period between different numberings."""
        best = self.best
        if self.settled or not best:
            return 0.0
        total = 0.0
        spread = 0.0
        for score, other, _ in self.hypotheses:
            weight = math.exp(score)
            total += weight
            if other:
                gap = other.step * best.stride / (best.step * other.stride) - 1
                if abs(gap) > SAME_NUMBERING:
                    spread += weight * gap**2
        return spread / total

    def _is_flawless(self) -> bool:
        """Tells whether a precise sensor has filled the window, with no stray and no gap."""
        settled, best = self.settled, self.best
        if not (settled and best) or best.is_by_hand:
            return False
        return best.swing - settled.swing == best.used - settled.used == len(self.window) == WINDOW

    def _renumber(self) -> None:
        self.hypotheses = [Hypothesis(0.0, self.settled, ())]
        self.suspended = False
        for position in range(len(self.window)):
            self._extend(position)

    def _extend(self, position: int) -> None:
        """Branches every hypothesis on the event at this position, and keeps the likeliest."""
        event = self.window[position]
        half = self.expectation.half_period
        is_close = position > 0 and event.t - self.window[position - 1].t < DOUBLED_WITHIN * half
        as_stray = math.log((DOUBLED_RATE if is_close else STRAY_RATE) / half)
        candidates: list[_Candidate] = []
        # Of hypotheses that give this event the same number, only the likeliest goes on.
        likeliest: dict[tuple[int, ...], _Candidate] = {}
        for score, old, swings in self.hypotheses:
            candidates.append((score + as_stray, old, swings, None))
            if is_close and swings[-1] is None:
                score += LATER_OF_A_PAIR
            for new, gain in _successors(old, event, self.expectation):
                key = new.stride, new.kind, new.swing, min(new.used, 4)
                rival = likeliest.get(key)
                if rival is None or score + gain > _SCORE(rival):
                    likeliest[key] = score + gain, new, swings, new.swing
        candidates += likeliest.values()
        candidates.sort(key=_SCORE, reverse=True)
        top = _SCORE(candidates[0])
        self.hypotheses = [
            Hypothesis(score - top, phase_filter, (*swings, swing))
            for score, phase_filter, swings, swing in candidates[:MAX_HYPOTHESES]
            if score > top - PRUNE_BELOW
        ]


def _successors(
    old: PhaseFilter | None, event: Event, expectation: Expectation
) -> list[tuple[PhaseFilter, float]]:
    """Returns each way in which the event could be the next one used, with its log density."""
    if old is None:
        any_phase = -math.log(expectation.half_period)
        return [(start, prior + any_phase) for start, prior in initial_filters(expectation, event)]
    ahead = (event.t - old.phase) / old.step
    below = math.floor(ahead)
    leeway = MAX_INNOVATION + abs(old.lead) / old.step
    found = []
    for steps in (below, below + 1):
        is_near = abs(ahead - steps) <= leeway and 0 < steps <= old.max_gap(expectation)
        if is_near and (followed := follow(old, event, steps, expectation.tick)):
            found.append(followed)
    return found
