"""A pendulum's past against the date. Each resolution keeps only so much, which bounds it."""

import functools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from itertools import groupby
from typing import NamedTuple

from penduwatch.pendulum.events.dating import FIRST_DATE
from penduwatch.pendulum.models.result import Measured

MINUTE, HOUR, DAY = 60, 3600, 86_400
# In an excerpt whose resolution is not given.
MAX_POINTS = 800


class Resolution(NamedTuple):
    """The length of an interval, and how many of the latest intervals are kept."""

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
    def period(self) -> Measured:
        """The mean period, in seconds."""
        return Measured(2 * self.seconds / self.halves, 2 * math.sqrt(self.variance) / self.halves)

    def then(self, later: "Span") -> "Span":
        """Joins a later span to this one. If they meet, the error of that time cancels."""
        seconds = self.seconds + later.seconds
        cancelled = min(later.opening, self.variance) if self.last == later.first else 0.0
        share = later.seconds / seconds
        return Span(
            first=self.first,
            last=later.last,
            seconds=seconds,
            halves=self.halves + later.halves,
            variance=self.variance + later.variance - 2 * cancelled,
            opening=self.opening,
            noise_square=_mean(self.noise_square, later.noise_square, share),
            size=_mean(self.size, later.size, share),
            amplitude=_mean(self.amplitude, later.amplitude, share),
            quality_factor=_mean(self.quality_factor, later.quality_factor, share),
            g=later.g,
            g_sd=later.g_sd,
        )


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
        """Adds a span, at each resolution, to the interval that holds its middle."""
        self.latest = span.last
        self.first_size = self.first_size or span.size
        middle = int(span.first + span.last) // 2
        for tier, resolution in zip(self.tiers, RESOLUTIONS, strict=True):
            start = _start(middle, resolution)
            tier[start] = tier[start].then(span) if start in tier else span
            if len(tier) > resolution.kept:
                del tier[next(iter(tier))]

    def extend(self, spans: Iterable[Span]) -> None:
        """Adds several spans. Those of one minute are joined first, which is quicker."""
        for _, alike in groupby(spans, lambda span: (span.first + span.last) // (2 * MINUTE)):
            self.add(functools.reduce(Span.then, alike))

    def including(self, spans: Iterable[Span]) -> "Timeline":
        """Returns a copy with these spans added."""
        copy = Timeline([dict(tier) for tier in self.tiers], self.latest, self.first_size)
        copy.extend(spans)
        return copy

    def excerpt(
        self,
        since: float = -math.inf,
        until: float = math.inf,
        resolution: Resolution | None = None,
    ) -> Excerpt:
        """Returns the spans between two dates, by default as finely as is kept and can be drawn."""
        if self.latest > FIRST_DATE:
            since = max(since, FIRST_DATE)
        resolution = resolution or self._finest_for(since, until)
        tier = self.tiers[RESOLUTIONS.index(resolution)]
        inside = [(at, span) for at, span in tier.items() if since < span.last and at < until]
        return Excerpt(resolution, sorted(inside), self.first_size)

    def _finest_for(self, since: float, until: float) -> Resolution:
        years = [span for span in self.tiers[-1].values() if span.last >= since]
        begins = max(since, min((span.first for span in years), default=0))
        ends = min(until, max((span.last for span in years), default=0))
        for tier, resolution in zip(self.tiers, RESOLUTIONS, strict=True):
            reaches_back = len(tier) < resolution.kept or next(iter(tier)) <= begins
            if reaches_back and ends - begins < MAX_POINTS * resolution.seconds:
                return resolution
        return RESOLUTIONS[-1]


def _mean(old: float | None, new: float | None, share_of_new: float) -> float | None:
    if old is None:
        return new
    return old if new is None else old + share_of_new * (new - old)


def _start(date: int, resolution: Resolution) -> int:
    if resolution.seconds <= DAY:
        return date - date % resolution.seconds
    return _calendar_start(date // DAY, resolution.name == "year")


@functools.lru_cache(maxsize=16)
def _calendar_start(day: int, of_year: bool) -> int:
    date = datetime.fromtimestamp(day * DAY, UTC)
    return int(date.replace(month=1 if of_year else date.month, day=1).timestamp())
