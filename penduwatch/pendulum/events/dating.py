"""Gives each event a date: its own time if that is a Unix time, and else from its arrival."""

from collections.abc import Sequence
from dataclasses import dataclass

from penduwatch.pendulum.events.event import Event

# Dates are Unix times. A time outside this range only counts seconds of swinging.
FIRST_DATE, LAST_DATE = 1e9, 4e9
# A sensor's clock may lose this share. Any more delay is a backlog, and does not move the dates.
MAX_SLOWNESS = 0.01


@dataclass
class Dating:
    """Dates the events of each message. Its fields are of the latest event dated by its arrival."""

    run: str | None = None
    t: float | None = None
    arrival: float = 0.0
    date: float = 0.0

    def dated(self, events: Sequence[Event], arrival: float | None) -> list[Event]:
        """Returns one message's events with dates, counted back from the last of them."""
        later = events[-1]
        date = self._date_of_latest(later, arrival) if arrival and _is_date(arrival) else None
        found = []
        for event in reversed(events):
            if date and event.run == later.run:
                date -= max(later.t - event.t, 0)
            if _is_date(event.t):
                found.append(event._replace(date=event.t))
            elif date and _is_date(date):
                found.append(event._replace(date=date))
            else:
                found.append(event)
            later = event
        return found[::-1]

    def _date_of_latest(self, event: Event, arrival: float) -> float:
        date = arrival
        if self.t is not None and event.run == self.run and event.t > self.t:
            gap = event.t - self.t
            keeps_pace = abs(arrival - self.arrival - gap) < gap / 2
            if not keeps_pace:
                date = min(arrival, self.date + gap * (1 + MAX_SLOWNESS))
        self.run = event.run
        self.t = event.t
        self.arrival = arrival
        self.date = date
        return date


def _is_date(seconds: float) -> bool:
    return FIRST_DATE < seconds < LAST_DATE
