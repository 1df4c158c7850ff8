"""Gathers an estimator's warnings, in the order in which the summary lists them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from penduwatch.pendulum.diagnostics import result_checks, sensor_checks
from penduwatch.pendulum.diagnostics.catalog import POOR_FIT, Notice, kinds_of
from penduwatch.pendulum.diagnostics.drift import ClockDrift
from penduwatch.pendulum.diagnostics.scale import MAX_INTERVALS, Intervals
from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.events.sensor import Sensor
from penduwatch.pendulum.models.result import ModelResult
from penduwatch.pendulum.settings import Settings

# The factor by which events may come too fast or slowly: if the model is in trouble, and if it is
# the angle model, which takes any times. A timing model that fits has shown that the scale suits.
LEEWAY_IN_TROUBLE, LEEWAY_OF_ANGLE_MODEL = 1.2, 2.5
# A g that is far off, from under this share of the events, may come from a rhythm among them.
MIN_SHARE_USED = 0.8
# Even in runs of three, so many events give all the intervals that are kept.
LATEST_EVENTS = 3 * MAX_INTERVALS


@dataclass
class Diagnostics:
    """Watches the events for what no model sees: their bare intervals, and their arrivals."""

    intervals: Intervals = field(default_factory=Intervals)
    drift: ClockDrift = field(default_factory=ClockDrift)

    def add(self, events: Sequence[Event]) -> None:
        """Takes the events of one update."""
        crossings = [event for event in events if event.trial_periods is None]
        for event in crossings[-LATEST_EVENTS:]:
            self.intervals.add(event)

    def add_arrival(self, events: Sequence[Event], arrival: float) -> None:
        """Takes the events of one message that are from just now."""
        for event in events[-2:]:  # Two show that they came in a bunch.
            self.drift.add(event.t, arrival)

    def warnings(
        self, settings: Settings, sensor: Sensor, result: ModelResult, of_model: Sequence[Notice]
    ) -> list[Notice]:
        """Returns all warnings, with those that the model has given."""
        of_data = (
            self._wrong_scale(settings, result, of_model),
            self.drift.warning(settings.clock_rate),
            sensor_checks.unpaired_edges(sensor),
            *of_model,
        )
        found = [notice for notice in of_data if notice]
        is_in_doubt = bool(found) and any(kind.doubts_g for kind in kinds_of(found))
        others = (
            result_checks.no_result(settings, result, sensor),
            result_checks.gravity_mismatch(settings, result, is_in_doubt),
            result_checks.period_shift(result),
            result_checks.low_ess(settings, result),
            sensor_checks.messages_lost(sensor),
        )
        return found + [notice for notice in others if notice]

    def _wrong_scale(
        self, settings: Settings, result: ModelResult, of_model: Sequence[Notice]
    ) -> Notice | None:
        counts = result.counts
        kept = counts.received - counts.dropped
        if result.assumptions.paired or not kept:
            return None
        in_trouble = not result.informed or (of_model and POOR_FIT in kinds_of(of_model))
        if not in_trouble and counts.used < MIN_SHARE_USED * kept:
            in_trouble = bool(result_checks.gravity_mismatch(settings, result, is_in_doubt=False))
        if not in_trouble and settings.model != "angle":
            return None
        latest = settings.model_copy(update={"length": result.gravity.length})
        leeway = LEEWAY_IN_TROUBLE if in_trouble else LEEWAY_OF_ANGLE_MODEL
        return self.intervals.warning(latest, leeway)
