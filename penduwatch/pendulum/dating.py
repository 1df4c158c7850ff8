"""Gives each passage a date: its own time if that is a Unix time, and else from its arrival."""

from collections.abc import Sequence
from dataclasses import dataclass

from penduwatch.pendulum.analysis import Passage
from penduwatch.pendulum.timeline import FIRST_DATE

LAST_DATE = 4e9
# A sensor's clock may lose this share. Any more delay is a backlog, and does not move the dates.
MOST_SLOWNESS = 0.01


@dataclass
class Dating:
    """Remembers the latest passage that was dated by its arrival."""

    run: str | None = None
    t: float | None = None
    arrival: float = 0.0
    date: float = 0.0

    def dated(self, passages: Sequence[Passage], arrival: float | None) -> list[Passage]:
        later, found = passages[-1], []
        date = self._of_latest(later, arrival) if arrival and _is_date(arrival) else None
        for passage in reversed(passages):
            if date and passage.run == later.run:
                date -= max(later.t - passage.t, 0)
            own = passage.t if _is_date(passage.t) else date if date and _is_date(date) else None
            found.append(Passage._make((*passage[:-1], own)) if own else passage)
            later = passage
        return found[::-1]

    def _of_latest(self, passage: Passage, arrival: float) -> float:
        date = arrival
        if self.t is not None and passage.run == self.run and (gap := passage.t - self.t) > 0:
            keeps_pace = abs(arrival - self.arrival - gap) < gap / 2
            if not keeps_pace:
                date = min(arrival, self.date + gap * (1 + MOST_SLOWNESS))
        self.run, self.t, self.arrival, self.date = passage.run, passage.t, arrival, date
        return date


def _is_date(seconds: float) -> bool:
    return FIRST_DATE < seconds < LAST_DATE
