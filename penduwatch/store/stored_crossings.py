"""Takes a pendulum's past out of a state directory."""

import dataclasses
from collections.abc import Iterator

from penduwatch.pendulum.crossing import Crossing
from penduwatch.pendulum.sensor import Sensor
from penduwatch.store.bodies import from_body
from penduwatch.store.database import Series, Store


def stored_crossings(store: Store, series: Series) -> Iterator[tuple[Crossing, float]]:
    """Each crossing once, with its arrival time, its unit, and a name for its run."""
    sensor = Sensor()
    unnamed_run = f"{series.name}-{series.start}"
    for entry in store.entries(store.frozen(series)):
        message = from_body(entry.body)
        if isinstance(message, str):
            sensor.new_run()
            unnamed_run = f"{series.name}-{entry.id}"
            continue
        for crossing in message:
            if not sensor.is_repeat(crossing, series.settings.time_unit):
                unit = crossing.unit or series.settings.time_unit or "s"
                named = dataclasses.replace(crossing, run=crossing.run or unnamed_run, unit=unit)
                yield named, entry.arrival
