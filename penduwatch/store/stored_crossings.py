"""Reads a pendulum's crossings back out of the journal, for an export."""

import dataclasses
from collections.abc import Iterator

from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.pendulum.events.sensor import Sensor
from penduwatch.store.bodies import NewRun
from penduwatch.store.damage import Salvage
from penduwatch.store.database import Segment


def stored_crossings(salvage: Salvage, segment: Segment) -> Iterator[tuple[Crossing, float]]:
    """Yields each crossing once, with its unit and run filled in, and its arrival time."""
    sensor = Sensor()
    unnamed_run = f"{segment.name}-{segment.start}"
    # The length that a command gave belongs to the next run that begins.
    next_length = None
    begun = set()
    for _, _, entry, message in salvage.rows(segment.start, segment.end, segment.pendulum):
        if not isinstance(message, list):
            sensor.new_run()
            unnamed_run = f"{segment.name}-{entry.id}"
            next_length = message.length_m if isinstance(message, NewRun) else None
            continue
        for crossing in message:
            if not entry.has_no_repeats and sensor.is_repeat(crossing, segment.settings.time_unit):
                continue
            run = crossing.run or unnamed_run
            is_trial = crossing.trial_periods is not None
            length = next_length if is_trial or run not in begun else None
            if run not in begun and not is_trial:
                next_length = None
            begun.add(run)
            completed = dataclasses.replace(
                crossing,
                run=run,
                unit=crossing.unit or segment.settings.time_unit or "s",
                length_m=crossing.length_m or length,
            )
            yield completed, entry.arrival
