"""Spots a new release that nobody announced, from events that no longer fit their run."""

from dataclasses import dataclass, field
from itertools import pairwise

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.runs.tracker import DOUBLED_WITHIN, Tracker

# Fewer events fit any period.
MIN_EVENTS = 3
MAX_MISFITS = 16
# What an event adds to the score if it does not fit, or is far off or out of order, and what it
# takes away if it fits. So three events far off, or five that merely do not fit, are looked into.
MISFIT_SCORE, FAR_OFF_SCORE, FIT_SCORE = 1.0, 1.5, 0.5
RELEASE_SCORE = 4.5
# After a false alarm, this many misfits are kept, each with a score of 1.
KEPT_AFTER_ALARM = 2
# A new release must use this share of the misfits, doubled ones counted once.
MIN_SHARE_USED = 0.75
# While a run has fewer events, its own rival hypotheses deal with a bad start.
ESTABLISHED_AFTER = 5


@dataclass
class ReleaseDetector:
    """A cumulative sum of how badly the latest events fit, and the events since it was zero."""

    misfits: list[Event] = field(default_factory=list)
    score: float = 0.0

    @property
    def is_alarmed(self) -> bool:
        """Whether the misfits are worth trying as a run of their own."""
        return self.score >= RELEASE_SCORE

    def count_fit(self, gained: int) -> None:
        """Lowers the score for an event with which the run gained so many used ones."""
        self.score = max(0.0, self.score - FIT_SCORE - (gained - 1))

    def count_misfit(self, is_near: bool) -> None:
        """Raises the score for an event that the run could not use."""
        self.score += MISFIT_SCORE if is_near else FAR_OFF_SCORE

    def keep_latest(self, count: int) -> list[Event]:
        """Forgets all but so many misfits, and returns the others."""
        forgotten = self.misfits[: max(len(self.misfits) - count, 0)]
        del self.misfits[: len(forgotten)]
        return forgotten

    def dismiss(self) -> list[Event]:
        """Ends a false alarm, and returns the misfits that are forgotten."""
        self.score = KEPT_AFTER_ALARM * MISFIT_SCORE
        return self.keep_latest(KEPT_AFTER_ALARM)

    def split_off(self, tracker: Tracker) -> Tracker | None:
        """Returns the run's tracker without the misfits, if those are a new release."""
        fresh = Tracker(tracker.expectation)
        for event in self.misfits:
            if fresh.can_place(event.t):
                fresh.add(event)
        times = sorted(event.t for event in self.misfits)
        apart = DOUBLED_WITHIN * tracker.expectation.half_period
        bursts = 1 + sum(later - earlier >= apart for earlier, later in pairwise(times))
        if fresh.used < max(MIN_EVENTS, MIN_SHARE_USED * bursts):
            return None
        in_window = [event for event in self.misfits if event in tracker.window]
        rest = tracker.without(in_window)
        if rest.used < ESTABLISHED_AFTER and len(in_window) == len(self.misfits):
            return None
        lost = tracker.used - rest.used
        return rest if fresh.used >= lost + MIN_EVENTS else None
