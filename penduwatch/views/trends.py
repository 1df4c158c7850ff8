"""A pendulum's history against the date: as rows for programs, and as charts."""

import csv
import io
import math
import statistics
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from itertools import pairwise
from typing import Any, NamedTuple

from penduwatch.pendulum.events.dating import FIRST_DATE
from penduwatch.pendulum.history.timeline import DAY, HOUR, Excerpt, Timeline
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import rate
from penduwatch.views.chart import Axis, Chart, Layer
from penduwatch.views.date_axis import date_axis
from penduwatch.views.text import time_scale

# Seconds back from the latest crossing.
RANGES = {
    "hour": HOUR,
    "day": DAY,
    "week": 7 * DAY,
    "month": 31 * DAY,
    "year": 366 * DAY,
    "all": math.inf,
}
# Up to this many points each get a dot and a bar; more get a line and a band.
MAX_DOTS = 100


class HistoryRecord(NamedTuple):
    """One interval of the history, which begins at `time`. docs/history.md has the fields."""

    time: int
    date: str | None
    seconds: float
    period: float
    period_sd: float
    rate: float | None
    rate_sd: float | None
    amplitude: float | None
    relative_amplitude: float | None
    noise: float | None
    quality_factor: float | None
    g: float | None
    g_sd: float | None


class _Sample(NamedTuple):
    """A value and its error, at the position `x` on a chart's date axis."""

    x: float
    value: float
    sd: float


def latest(timeline: Timeline, range_name: str = "all") -> Excerpt:
    """Return the part of the history that lies within one of `RANGES` of its latest crossing."""
    return timeline.excerpt(timeline.latest - RANGES[range_name])


def duration(excerpt: Excerpt) -> float:
    """Return how many seconds of swinging the excerpt holds."""
    return sum(span.seconds for _, span in excerpt.spans)


def readings(excerpt: Excerpt, settings: Settings) -> list[HistoryRecord]:
    """Return a record for each interval of the excerpt, oldest first."""
    records = []
    nominal = settings.nominal_period
    for time, span in excerpt.spans:
        period, period_sd = span.period
        is_dated = time > FIRST_DATE / 2
        relative = span.size / excerpt.first_size if span.size and excerpt.first_size else None
        record = HistoryRecord(
            time=time,
            date=datetime.fromtimestamp(time, UTC).isoformat() if is_dated else None,
            seconds=span.seconds,
            period=period,
            period_sd=period_sd,
            rate=rate(settings, period),
            rate_sd=nominal and DAY * nominal * period_sd / period**2,
            amplitude=span.amplitude,
            relative_amplitude=relative,
            noise=span.noise_square and math.sqrt(span.noise_square),
            quality_factor=span.quality_factor,
            g=span.g,
            g_sd=span.g_sd,
        )
        records.append(record)
    return records


def as_json(excerpt: Excerpt, settings: Settings) -> dict[str, Any]:
    """Return the excerpt's resolution and records, ready for `json.dumps`."""
    points = [record._asdict() for record in readings(excerpt, settings)]
    return {"resolution": excerpt.resolution.name, "points": points}


def as_csv(excerpt: Excerpt, settings: Settings) -> str:
    """Return the excerpt's records as CSV, with a header."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(HistoryRecord._fields)
    writer.writerows(readings(excerpt, settings))
    return stream.getvalue()


def charts(excerpt: Excerpt, settings: Settings) -> Iterator[Chart]:
    """Yield a chart against the date for each quantity that is known, the period first."""
    spans = [span for _, span in excerpt.spans]
    if not spans:
        return
    records = readings(excerpt, settings)
    x, unit = date_axis(min(span.first for span in spans), max(span.last for span in spans))
    max_gap = 2 * excerpt.resolution.seconds / unit
    interval = excerpt.resolution.name.replace("5min", "5 minutes")
    noise_scale, noise_unit = time_scale(max(record.noise or 0 for record in records))
    amplitude = "Amplitude", "Degrees", "amplitude", 1
    if any(record.relative_amplitude and not record.amplitude for record in records):
        amplitude = "Amplitude", "% of the first", "relative_amplitude", 100
    for title, label, field, factor in (
        (f"Period as measured, each {interval}", "Seconds", "period", 1),
        ("Rate", "Seconds gained a day", "rate", 1),
        amplitude,
        ("Timing noise", noise_unit, "noise", noise_scale),
        ("Q of the run so far", "Q", "quality_factor", 1),
        ("g as it stood", "g (m/s²)", "g", 1),
    ):
        samples = [
            _Sample(
                x=(span.first + span.last) / 2 / unit,
                value=value * factor,
                sd=getattr(record, f"{field}_sd", 0),
            )
            for span, record in zip(spans, records, strict=True)
            if (value := getattr(record, field)) is not None
        ]
        if len(samples) < min(len(spans), 2):
            continue
        is_as_told = statistics.median(sample.value for sample in samples) == settings.angle
        if not (field == "amplitude" and is_as_told):
            yield _chart(title, x, label, samples, max_gap)


def _chart(title: str, x: Axis, label: str, samples: Sequence[_Sample], max_gap: float) -> Chart:
    """Draw dots with bars, or for many samples a line and a band that break at each gap."""
    # One wide bar must not flatten the rest.
    max_sd = 3 * statistics.median(sample.sd for sample in samples)
    ends = [s.value + side * min(s.sd, max_sd) for s in samples for side in (-1, 1)]
    y = Axis.around(label, ends)
    error_label = "± 1 sd" if max_sd else ""
    if len(samples) <= MAX_DOTS:
        dots = [(s.x, s.value) for s in samples]
        return Chart(title, x, y, [Layer("dots", "main", "", dots, [s.sd for s in samples])])

    line: list[tuple[float, float | None]] = []
    band: list[tuple[float, float | None]] = []
    for stretch in _split_at_gaps(samples, max_gap):
        line += [(s.x, s.value) for s in stretch]
        line.append((0, None))
        band += [(s.x, s.value - s.sd) for s in stretch]
        band += [(s.x, s.value + s.sd) for s in reversed(stretch)]
        band.append((0, None))
    layers = [
        Layer("area", "main", error_label, band if max_sd else []),
        Layer("line", "main", "", line),
    ]
    return Chart(title, x, y, layers)


def _split_at_gaps(samples: Sequence[_Sample], max_gap: float) -> list[list[_Sample]]:
    stretches = [[samples[0]]]
    for previous, sample in pairwise(samples):
        if sample.x - previous.x > max_gap:
            stretches.append([])
        stretches[-1].append(sample)
    return stretches
