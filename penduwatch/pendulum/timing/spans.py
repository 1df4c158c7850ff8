"""Carries what the runs' meters measure into the timeline, with the results of the moment."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence

from penduwatch.pendulum.analysis import Findings
from penduwatch.pendulum.timeline import Span, Timeline
from penduwatch.pendulum.timing.meter import Meter
from penduwatch.pendulum.timing.run import Run


def record(
    timeline: Timeline, ended: Sequence[Run], going: Sequence[Run], findings: Callable[[], Findings]
) -> None:
    """All meters are read before `findings` is asked, since it reports on them."""
    for run in ended:
        _add_unsettled(run, run.meter)
    found, latest = [], timeline.latest
    for run in (*ended, *going):
        if spans := _take(run, run.meter, latest):
            found.append((run, spans))
            latest = spans[-1].last
    for run, spans in found:
        timeline.extend(_with_results(run, spans, findings()))


def up_to_now(timeline: Timeline, going: Sequence[Run], findings: Findings) -> Timeline:
    spans: list[Span] = []
    for run in going:
        spans += _with_results(run, _as_if_ended(run, timeline.latest)[1], findings)
    return timeline.including(spans)


def whole(run: Run) -> Span | None:
    return _as_if_ended(run, 0)[0].whole


def _as_if_ended(run: Run, latest_date: float) -> tuple[Meter, list[Span]]:
    meter = copy.deepcopy(run.meter)
    _add_unsettled(run, meter)
    return meter, _take(run, meter, latest_date)


def _add_unsettled(run: Run, meter: Meter) -> None:
    if run.fit and (rhythm := run.tracker.rhythm):
        for event, swing in run.tracker.numbered():
            if swing is not None:
                meter.add(event, swing, rhythm.stride, rhythm.step / rhythm.stride)


def _take(run: Run, meter: Meter, latest_date: float) -> list[Span]:
    if not run.fit:
        del meter.knots[:-1]
    return meter.take(run.noise or 0, run.clock.tick, latest_date) if len(meter.knots) > 1 else []


def _with_results(run: Run, spans: Sequence[Span], found: Findings) -> Iterator[Span]:
    """The model's amplitude is the present one, so an older span needs its size to borrow it."""
    g = (found.g["mean"], found.g["sd"]) if found.informed else (None, None)
    now, quality = run.amplitude, run.fit and run.fit.quality_factor
    for span in spans:
        amplitude = span.amplitude
        if amplitude is None and now and span.size and run.levels:
            amplitude = now * span.size / math.exp(run.levels[1] / 2)
        elif amplitude is None and span is spans[-1]:
            amplitude = now
        yield Span._make((*span[:8], amplitude, quality, *g))
