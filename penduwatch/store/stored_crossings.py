"""Takes a pendulum's past out of a state directory."""

import dataclasses
from collections.abc import Iterator

from penduwatch.pendulum.crossing import Crossing
from penduwatch.pendulum.sensor import Sensor
from penduwatch.store.bodies import NewRun, from_body
from penduwatch.store.database import Series, Store


def stored_crossings(store: Store, series: Series) -> Iterator[tuple[Crossing, float]]:
    """Each crossing once, with its arrival time, its unit, and a name for its run."""
    sensor, unnamed_run = Sensor(), f"{series.name}-{series.start}"
    # The length that a command gave belongs to the next run that begins.
    next_length, begun = None, set()
    for entry in store.entries(store.frozen(series)):
        message = from_body(entry.body)
        if not isinstance(message, list):
            sensor.new_run()
            unnamed_run = f"{series.name}-{entry.id}"
            next_length = message.length_m if isinstance(message, NewRun) else None
            continue
        for crossing in message:
            if sensor.is_repeat(crossing, series.settings.time_unit):
                continue
            run, unit = crossing.run or unnamed_run, crossing.unit or series.settings.time_unit
            length = next_length if run not in begun or crossing.trial_periods is not None else None
            if run not in begun and crossing.trial_periods is None:
                next_length = None
            begun.add(run)
            fields = {"run": run, "unit": unit or "s", "length_m": crossing.length_m or length}
            yield dataclasses.replace(crossing, **fields), entry.arrival  # type: ignore[arg-type]
