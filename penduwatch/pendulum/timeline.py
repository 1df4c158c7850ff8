"""A pendulum's past against the date. Each resolution keeps only so much, which bounds it."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import groupby
from typing import NamedTuple

MINUTE, HOUR, DAY = 60, 3600, 86_400
# Dates are Unix times. Those before this one only count seconds of swinging.
FIRST_DATE = 1e9
MOST_POINTS = 800


class Resolution(NamedTuple):
    name: str
    seconds: int
    kept: int


RESOLUTIONS = (
    Resolution("minute", MINUTE, 6 * 60),
    Resolution("5min", 5 * MINUTE, 50 * 12),
    Resolution("hour", HOUR, 35 * 24),
    Resolution("day", DAY, 2 * 370),
    Resolution("month", 31 * DAY, 20 * 12),
    Resolution("year", 366 * DAY, 100),
)


class Span(NamedTuple):
    """Between two dates, `halves` half periods were timed, and took `seconds` ± √`variance`.

    `opening` is the part of that variance which belongs to the first time. Four means follow, of
    which `size` is the amplitude in any unit, and then g as it stood at the end.
    """

    first: float
    last: float
    seconds: float
    halves: float
    variance: float
    opening: float
    noise_square: float | None = None
    size: float | None = None
    amplitude: float | None = None
    quality_factor: float | None = None
    g: float | None = None
    g_sd: float | None = None

    @property
    def period(self) -> tuple[float, float]:
        """With its sd."""
        return 2 * self.seconds / self.halves, 2 * math.sqrt(self.variance) / self.halves

    def then(self, later: "Span") -> "Span":
        """Where one ends as the other begins, the error of that time cancels."""
        seconds, halves = self.seconds + later.seconds, self.halves + later.halves
        cancelled = min(later.opening, self.variance) * (self.last == later.first)
        variance, share = self.variance + later.variance - 2 * cancelled, later.seconds / seconds
        means = [
            new if old is None else old if new is None else old + share * (new - old)
            for old, new in zip(self[6:10], later[6:10], strict=True)
        ]
        sums = seconds, halves, variance, self.opening
        return Span._make((self.first, later.last, *sums, *means, later.g, later.g_sd))


class Excerpt(NamedTuple):
    """Each span with the start of its interval, by date. `size` 1 is the first amplitude seen."""

    resolution: Resolution
    spans: Sequence[tuple[int, Span]] = ()
    first_size: float | None = None


@dataclass
class Timeline:
    """For each resolution, a span for the start of each interval, in the order that they came."""

    tiers: list[dict[int, Span]] = field(default_factory=lambda: [{} for _ in RESOLUTIONS])
    latest: float = 0.0
    first_size: float | None = None

    def add(self, span: Span) -> None:
        self.latest, self.first_size = span.last, self.first_size or span.size
        middle = int(span.first + span.last) // 2
        for tier, resolution in zip(self.tiers, RESOLUTIONS, strict=True):
            start = _start(middle, resolution)
            tier[start] = tier[start].then(span) if start in tier else span
            if len(tier) > resolution.kept:
                del tier[next(iter(tier))]

    def extend(self, spans: Iterable[Span]) -> None:
        """Those of one minute are joined first, which is quicker."""
        for _, alike in groupby(spans, lambda span: (span.first + span.last) // (2 * MINUTE)):
            self.add(functools.reduce(Span.then, alike))

    def including(self, spans: Iterable[Span]) -> "Timeline":
        copy = Timeline([dict(tier) for tier in self.tiers], self.latest, self.first_size)
        copy.extend(spans)
        return copy

    def excerpt(
        self,
        since: float = -math.inf,
        until: float = math.inf,
        resolution: Resolution | None = None,
    ) -> Excerpt:
        """By default at the finest resolution that reaches back so far, and is not too dense."""
        if self.latest > FIRST_DATE:
            since = max(since, FIRST_DATE)
        years = [span for span in self.tiers[-1].values() if span.last >= since]
        begins = max(since, min((span.first for span in years), default=0))
        ends = min(until, max((span.last for span in years), default=0))
        for tier, each in zip(self.tiers, RESOLUTIONS, strict=True):
            reaches = len(tier) < each.kept or next(iter(tier)) <= begins
            suits = reaches and ends - begins < MOST_POINTS * each.seconds
            if each == resolution if resolution else suits:
                break
        inside = [(at, span) for at, span in tier.items() if since < span.last and at < until]
        return Excerpt(each, sorted(inside), self.first_size)


def _start(date: int, resolution: Resolution) -> int:
    if resolution.seconds <= DAY:
        return date - date % resolution.seconds
    return _calendar_start(date // DAY, resolution.name == "year")


@functools.lru_cache(maxsize=16)
def _calendar_start(day: int, of_year: bool) -> int:
    date = datetime.fromtimestamp(day * DAY, UTC)
    return int(date.replace(month=1 if of_year else date.month, day=1).timestamp())
