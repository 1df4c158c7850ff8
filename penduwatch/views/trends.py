"""A pendulum's history against the date: as rows for programs, and as charts."""

import csv
import io
import math
import statistics
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from typing import Any, NamedTuple

from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import rate
from penduwatch.pendulum.timeline import DAY, FIRST_DATE, HOUR, Excerpt, Timeline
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
MOST_DOTS = 100


class Reading(NamedTuple):
    """One interval, which begins at `time`. docs/history.md explains the rest."""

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


def latest(timeline: Timeline, range_name: str = "all") -> Excerpt:
    return timeline.excerpt(timeline.latest - RANGES[range_name])


def readings(excerpt: Excerpt, settings: Settings) -> list[Reading]:
    found, nominal = [], settings.nominal_period
    for time, span in excerpt.spans:
        (period, sd), square = span.period, span.noise_square
        date = datetime.fromtimestamp(time, UTC).isoformat() if time > FIRST_DATE / 2 else None
        rates = rate(settings, period), nominal and DAY * nominal * sd / period**2
        relative = span.size / excerpt.first_size if span.size and excerpt.first_size else None
        swing = span.amplitude, relative, square and math.sqrt(square), span.quality_factor
        found.append(
            Reading(time, date, span.seconds, period, sd, *rates, *swing, span.g, span.g_sd)
        )
    return found


def as_json(excerpt: Excerpt, settings: Settings) -> dict[str, Any]:
    points = [reading._asdict() for reading in readings(excerpt, settings)]
    return {"resolution": excerpt.resolution.name, "points": points}


def as_csv(excerpt: Excerpt, settings: Settings) -> str:
    stream = io.StringIO()
    csv.writer(stream, lineterminator="\n").writerows(
        [Reading._fields, *readings(excerpt, settings)]
    )
    return stream.getvalue()


def charts(excerpt: Excerpt, settings: Settings) -> Iterator[Chart]:
    """The period first. One with nothing to show is left out."""
    if not (spans := [span for _, span in excerpt.spans]):
        return
    found, step = readings(excerpt, settings), excerpt.resolution
    x, unit = date_axis(min(span.first for span in spans), max(span.last for span in spans))
    scale, noise_unit = time_scale(max(reading.noise or 0 for reading in found))
    amplitude = "Degrees", "amplitude", 1
    if any(reading.relative_amplitude and not reading.amplitude for reading in found):
        amplitude = "% of the first", "relative_amplitude", 100
    for title, label, key, factor in (
        (
            f"Period as measured, each {step.name.replace('5min', '5 minutes')}",
            "Seconds",
            "period",
            1,
        ),
        ("Rate", "Seconds gained a day", "rate", 1),
        ("Amplitude", *amplitude),
        ("Timing noise", noise_unit, "noise", scale),
        ("Q of the run so far", "Q", "quality_factor", 1),
        ("g as it stood", "g (m/s²)", "g", 1),
    ):
        points = [
            ((span.first + span.last) / 2 / unit, value * factor, getattr(reading, f"{key}_sd", 0))
            for span, reading in zip(spans, found, strict=True)
            if (value := getattr(reading, key)) is not None
        ]
        if points:
            yield _chart(title, x, label, points, 2 * step.seconds / unit)


def _chart(
    title: str, x: Axis, label: str, points: Sequence[tuple[float, float, float]], gap: float
) -> Chart:
    # One wide bar must not flatten the rest.
    widest = 3 * statistics.median(sd for *_, sd in points)
    y = Axis.around(label, (v + side * min(sd, widest) for _, v, sd in points for side in (-1, 1)))
    error = "± 1 sd" if widest else ""
    if len(points) <= MOST_DOTS:
        bars = [(at, end) for at, v, sd in points if sd for end in (v - sd, v + sd, None)]
        dots = [(at, v) for at, v, _ in points]
        return Chart(
            title, x, y, [Layer("line", "main", error, bars), Layer("dots", "main", "", dots)]
        )
    stretches: list[list[tuple[float, float, float]]] = []
    for point in points:
        if not stretches or point[0] - stretches[-1][-1][0] > gap:
            stretches.append([])
        stretches[-1].append(point)
    line: list[tuple[float, float | None]] = []
    band = line.copy()
    for stretch in stretches:
        line += [*((at, v) for at, v, _ in stretch), (0, None)]
        band += [(at, v - sd) for at, v, sd in stretch]
        band += [*((at, v + sd) for at, v, sd in stretch[::-1]), (0, None)]
    layers = [Layer("area", "main", error, band if widest else []), Layer("line", "main", "", line)]
    return Chart(title, x, y, layers)
