"""Carries what the runs' meters measure into the timeline, with the results of the moment."""

import copy
import math
from collections.abc import Callable, Iterator, Sequence

from penduwatch.pendulum.history.measurements import MeasuredRun
from penduwatch.pendulum.history.meter import PeriodMeter
from penduwatch.pendulum.history.timeline import Span, Timeline
from penduwatch.pendulum.models.result import GravityEstimate
from penduwatch.pendulum.runs.run import SettledEvent


def record(
    timeline: Timeline,
    ended: Sequence[MeasuredRun],
    going: Sequence[MeasuredRun],
    gravity: Callable[[], GravityEstimate],
) -> None:
    """Adds the runs' new spans to the timeline. `gravity` is called only if there are any."""
    for each in ended:
        _add_unsettled(each, each.measurements.meter)
    for each in (*ended, *going):
        if spans := _take_spans(each, each.measurements.meter, timeline.latest):
            timeline.extend(_with_results(each, spans, gravity()))


def up_to_now(timeline: Timeline, current: MeasuredRun, gravity: GravityEstimate) -> Timeline:
    """Returns a copy of the timeline, with the current run's events that are not yet settled."""
    meter = copy.deepcopy(current.measurements.meter)
    _add_unsettled(current, meter)
    spans = _take_spans(current, meter, timeline.latest)
    return timeline.including(_with_results(current, spans, gravity))


def _add_unsettled(measured: MeasuredRun, meter: PeriodMeter) -> None:
    tracker = measured.run.tracker
    if measured.fit and (best := tracker.best):
        for event, swing in tracker.numbered():
            if swing is not None:
                meter.add(SettledEvent(event, swing, best.stride, best.half_period))


def _take_spans(measured: MeasuredRun, meter: PeriodMeter, latest_date: float) -> list[Span]:
    if not measured.fit:  # What shows no period leaves no history.
        del meter.knots[:-1]
    return meter.take_spans(measured.noise or 0, measured.run.clock.tick, latest_date)


def _with_results(
    measured: MeasuredRun, spans: Sequence[Span], gravity: GravityEstimate
) -> Iterator[Span]:
    """Adds g, Q and the amplitude. The model's is the present one, so older spans scale it."""
    present = measured.amplitude
    levels = measured.measurements.levels
    quality_factor = measured.fit.quality_factor if measured.fit else None
    g, g_sd = (gravity.g["mean"], gravity.g["sd"]) if gravity.errors else (None, None)
    for span in spans:
        amplitude = span.amplitude
        if amplitude is None and present and span.size and levels:
            amplitude = present * span.size / math.exp(levels.latest / 2)
        elif amplitude is None and span is spans[-1]:
            amplitude = present
        yield span._replace(amplitude=amplitude, quality_factor=quality_factor, g=g, g_sd=g_sd)
