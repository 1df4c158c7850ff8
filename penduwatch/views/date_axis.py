"""An axis of dates, in this machine's time zone."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from penduwatch.pendulum.events.dating import FIRST_DATE
from penduwatch.pendulum.history.timeline import DAY, HOUR, MINUTE
from penduwatch.views.chart import Axis

MAX_TICKS = 4.5
STEPS = (
    *(n * MINUTE for n in (1, 2, 5, 10, 15, 30)),
    *(n * HOUR for n in (1, 2, 3, 6, 12)),
    *(n * DAY for n in (1, 2, 4, 7, 14)),
)
MONTH_STEPS = (1, 2, 3, 6, 12, 24, 60, 120, 240)


class DateAxis(Axis):
    """An axis of Unix seconds, with ticks at round local times and dates."""

    def ticks(self) -> list[tuple[float, str]]:
        """Return the positions and labels of a few round dates."""
        min_step = (self.high - self.low) / MAX_TICKS
        step = next((step for step in STEPS if step > min_step), None)
        dates = self._clock_ticks(step) if step else self._month_ticks(min_step)
        return [(self.place(date), text) for date, text in dates if self.low <= date <= self.high]

    def _clock_ticks(self, step: float) -> Iterator[tuple[float, str]]:
        # With no time zone, so that ticks stay round across a change to summer time.
        start = local(self.low).replace(tzinfo=None)
        midnight = datetime(start.year, start.month, start.day)
        since_midnight = (start - midnight).total_seconds()
        first = int(since_midnight // step)
        last = int((since_midnight + self.high - self.low) // step) + 1
        for count in range(first, last + 1):
            date = midnight + timedelta(seconds=count * step)
            is_day = not (date.hour or date.minute)
            yield date.timestamp(), f"{date.day} {date:%b}" if is_day else f"{date:%H:%M}"

    def _month_ticks(self, min_step: float) -> Iterator[tuple[float, str]]:
        step = next((n for n in MONTH_STEPS if n * 30 * DAY > min_step), MONTH_STEPS[-1])
        # Months are counted from January of the year 0.
        first = local(self.low).year * 12 // step * step
        end = (local(self.high).year + 1) * 12
        for count in range(first, end, step):
            year, month = divmod(count, 12)
            date = datetime(year, month + 1, 1)
            yield date.timestamp(), f"{date:%b}" if month else str(year)


def local(date: float) -> datetime:
    """Convert Unix seconds to a datetime in this machine's time zone."""
    return datetime.fromtimestamp(date).astimezone()


def date_axis(first: float, last: float) -> tuple[Axis, float]:
    """Return an axis from `first` to `last`, and the seconds in one of its units.

    Times that are no dates count from the first swing, in minutes or hours.
    """
    if first > FIRST_DATE:
        padding = max(0.02 * (last - first), MINUTE)
        label = f"Date, up to {local(last):%Y-%m-%d %H:%M %Z}"
        return DateAxis(label, first - padding, last + padding), 1
    unit, word = (HOUR, "Hours") if last - first > 3 * HOUR else (MINUTE, "Minutes")
    return Axis.around(f"{word} of swinging", (first / unit, last / unit), 0.02), unit
