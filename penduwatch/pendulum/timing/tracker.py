"""Numbers the swings. Rival readings of the latest events compete until those are settled."""

import math
import operator
from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.analysis import Passage
from penduwatch.pendulum.timing.rhythm import MOST_ERROR, Expectation, Rhythm, beginnings, follow

WINDOW = 24
MOST_READINGS = 48
HOPELESS = 14.0
# In half periods, and events per half period.
DOUBLED_WITHIN = 0.15
STRAY_RATE, DOUBLED_RATE = 0.03, 0.5
LATER_OF_A_PAIR = -0.5
_SCORE = operator.itemgetter(0)


class Reading(NamedTuple):
    """`swings` has the swing number of each event in the window, or None for a stray."""

    score: float
    rhythm: Rhythm | None
    swings: tuple[int | None, ...]


@dataclass
class Tracker:
    expectation: Expectation
    window: list[Passage] = field(default_factory=list)
    readings: list[Reading] = field(default_factory=lambda: [Reading(0.0, None, ())])
    settled: Rhythm | None = None
    settled_until: float | None = None
    resting: bool = False

    @property
    def rhythm(self) -> Rhythm | None:
        return self.readings[0].rhythm

    @property
    def used(self) -> int:
        return rhythm.used if (rhythm := self.readings[0].rhythm) else 0

    def numbered(self) -> list[tuple[Passage, int | None]]:
        return list(zip(self.window, self.readings[0].swings, strict=True))

    def can_place(self, t: float) -> bool:
        """Whether a time is near enough to belong to this rhythm, and not yet settled."""
        if self.settled_until is not None and t <= self.settled_until:
            return False
        if not (rhythm := self.rhythm) or not self.window:
            return True
        reach = (rhythm.reach(self.expectation) + 0.5) * rhythm.step
        if rhythm.used < 3:  # The stride is not known yet.
            reach = max(reach, 32 * self.expectation.half_period)
        return self.window[0].t - reach < t < rhythm.phase + reach

    def add(self, event: Passage) -> None:
        position = len(self.window)
        while position and self.window[position - 1].t > event.t:
            position -= 1
        self.window.insert(position, event)
        if self.resting or position < len(self.window) - 1:
            self._reread()
        else:
            self._extend(position)

    def expect_slips(self, tick: float) -> None:
        self.expectation = self.expectation._replace(tick=tick)
        self._reread()

    def remove(self, events: list[Passage]) -> None:
        self.window = [event for event in self.window if event not in events]
        self._reread()

    def settle(self) -> tuple[Passage, int | None] | None:
        """Makes the oldest verdict final, if the window is over full."""
        if len(self.window) <= WINDOW:
            return None
        event, (_, best, swings) = self.window.pop(0), self.readings[0]
        swing, self.settled_until = swings[0], event.t
        if swing is not None and self.settled:
            followed = follow(
                self.settled, event, swing - self.settled.swing, self.expectation.tick
            )
            assert followed
            self.settled = followed[0]
        elif swing is not None and best:
            starts = beginnings(self.expectation, event)
            self.settled = next(start for start, _ in starts if start[:2] == best[:2])
        self.readings = [
            Reading(score, rhythm, others[1:])
            for score, rhythm, others in self.readings
            if others[0] == swing
            and (swing is None or (rhythm and best and rhythm[:2] == best[:2]))
        ]
        return event, swing

    def rest(self) -> None:
        """Drops the rival readings of a run that may be over. They can be worked out again."""
        del self.readings[1:]
        self.resting = True

    def doubt(self) -> float:
        """The relative variance of the period between readings that number the swings otherwise."""
        best = self.rhythm
        if self.settled or not best:
            return 0.0
        total = spread = 0.0
        for score, rhythm, _ in self.readings:
            weight = math.exp(score)
            total += weight
            if rhythm:
                gap = rhythm.step * best.stride / (best.step * rhythm.stride) - 1
                spread += weight * gap**2 * (abs(gap) > 0.03)
        return spread / total

    def _reread(self) -> None:
        self.readings, self.resting = [Reading(0.0, self.settled, ())], False
        for position in range(len(self.window)):
            self._extend(position)

    def _extend(self, position: int) -> None:
        event, expectation = self.window[position], self.expectation
        half = expectation.half_period
        close = position > 0 and event.t - self.window[position - 1].t < DOUBLED_WITHIN * half
        unused = math.log((DOUBLED_RATE if close else STRAY_RATE) / half)
        rivals: list[tuple[float, Rhythm | None, tuple[int | None, ...], int | None]] = []
        # Of readings that give this event the same number, only the likeliest goes on.
        best: dict[tuple[int, ...], tuple[float, Rhythm, tuple[int | None, ...], int]] = {}
        for score, rhythm, swings in self.readings:
            rivals.append((score + unused, rhythm, swings, None))
            # The second of a pair may be the true one, though seldom.
            if close and swings[-1] is None:
                score += LATER_OF_A_PAIR
            for successor, gain in _successors(rhythm, event, expectation):
                key = *successor[:3], min(successor.used, 4)
                rival = best.get(key)
                if rival is None or score + gain > rival[0]:
                    best[key] = score + gain, successor, swings, successor.swing
        rivals += best.values()
        rivals.sort(key=_SCORE, reverse=True)
        top = rivals[0][0]
        self.readings = [
            Reading(score - top, rhythm, (*swings, swing))
            for score, rhythm, swings, swing in rivals[:MOST_READINGS]
            if score > top - HOPELESS
        ]


def _successors(
    rhythm: Rhythm | None, event: Passage, expectation: Expectation
) -> list[tuple[Rhythm, float]]:
    if rhythm is None:
        anywhere = -math.log(expectation.half_period)
        return [(start, prior + anywhere) for start, prior in beginnings(expectation, event)]
    ahead, found = (event.t - rhythm.phase) / rhythm.step, []
    below, leeway = math.floor(ahead), MOST_ERROR + abs(rhythm.lead) / rhythm.step
    for steps in (below, below + 1):
        is_near = abs(ahead - steps) <= leeway and 0 < steps <= rhythm.reach(expectation)
        if is_near and (option := follow(rhythm, event, steps, expectation.tick)):
            found.append(option)
    return found
