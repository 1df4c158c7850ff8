"""An axis of dates, in this machine's time zone."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from penduwatch.pendulum.timeline import DAY, FIRST_DATE, HOUR, MINUTE
from penduwatch.views.chart import Axis

MOST_TICKS = 4.5
STEPS = (
    *(n * MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * HOUR for n in (1, 2, 3, 6, 12)),
    *(n * DAY for n in (1, 2, 4, 7, 14)),
)
MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240)


class DateAxis(Axis):
    def ticks(self) -> list[tuple[float, str]]:
        inside = [(date, text) for date, text in self._marks() if self.low <= date <= self.high]
        return [(self.place(date), text) for date, text in inside]

    def _marks(self) -> Iterator[tuple[float, str]]:
        first, least = local(self.low), (self.high - self.low) / MOST_TICKS
        if step := next((step for step in STEPS if step > least), None):
            # With no time zone, so that ticks stay round across a change to summer time.
            midnight = datetime(first.year, first.month, first.day)
            passed = (first.replace(tzinfo=None) - midnight).total_seconds()
            for count in range(
                int(passed // step), int((passed + self.high - self.low) // step) + 2
            ):
                date = midnight + timedelta(seconds=count * step)
                is_day = not (date.hour or date.minute)
                yield date.timestamp(), f"{date.day} {date:%b}" if is_day else f"{date:%H:%M}"
            return
        months = next((n for n in MONTH_STEPS if n * 30 * DAY > least), MONTH_STEPS[-1])
        for count in range(
            first.year * 12 // months * months, local(self.high).year * 12 + 12, months
        ):
            date = datetime(count // 12, count % 12 + 1, 1)
            yield date.timestamp(), f"{date:%b}" if count % 12 else str(date.year)


def local(date: float) -> datetime:
    return datetime.fromtimestamp(date).astimezone()


def date_axis(first: float, last: float) -> tuple[Axis, float]:
    """With the seconds in one of its units. Times that are no dates count from the first swing."""
    if first > FIRST_DATE:
        room = max(0.02 * (last - first), MINUTE)
        label = f"Date, up to {local(last):%Y-%m-%d %H:%M %Z}"
        return DateAxis(label, first - room, last + room), 1
    unit, word = (HOUR, "Hours") if last - first > 3 * HOUR else (MINUTE, "Minutes")
    return Axis.around(f"{word} of swinging", (first / unit, last / unit), 0.02), unit
