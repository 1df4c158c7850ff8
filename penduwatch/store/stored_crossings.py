"""Reads a pendulum's crossings back out of the journal, with their corrections, for an export."""

import bisect
import dataclasses
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

from penduwatch.pendulum.events.crossing import MAX_RUN_NAME, Crossing
from penduwatch.pendulum.events.sensor import Sensor
from penduwatch.pendulum.runs.corrections import Conditions, Correction, position_id, positions
from penduwatch.store.bodies import NewRun
from penduwatch.store.damage import Salvage
from penduwatch.store.database import Segment, Store
from penduwatch.store.reader import JournalReader

_NOT_GIVEN = 0.0


class StoredCrossing(NamedTuple):
    """A crossing with its unit, run, length and angle filled in. `arrival` is a Unix time."""

    crossing: Crossing
    arrival: float
    dropped: bool = False


class StoredCrossings:
    """A segment's crossings as they are now, each once. It can be gone through more than once."""

    def __init__(self, store: Store, segment: Segment) -> None:
        self.salvage = Salvage(store)
        self._segment = segment
        messages = (row.message for row in self.salvage.rows(*self._bounds))
        self._corrections = [each for each in messages if isinstance(each, Correction)]
        # By run name, the first crossing of each release. Only the estimator knows where one ends.
        self._starts: dict[str | None, list[int]] = defaultdict(list)
        if positions(self._corrections):
            reader = JournalReader(store, store.snapshot(segment), keep_all=True)
            reader.advance_to_end()
            for row in reader.estimator.run_table():
                self._starts[row.name].append(row.first)

    def __iter__(self) -> Iterator[StoredCrossing]:
        for number, (name, crossing, arrival) in enumerate(self._as_stated(), 1):
            starts = self._starts.get(name, [])
            index = bisect.bisect_right(starts, number) - 1
            first = starts[max(index, 0)] if starts else 0
            length, angle, dropped = Conditions(_NOT_GIVEN).corrected(
                self._corrections, name, first
            )
            changes: dict[str, Any] = {}
            if index > 0:
                suffix = f" {position_id(first)}"
                changes["run"] = f"{crossing.run}"[: MAX_RUN_NAME - len(suffix)] + suffix
            if length:
                changes["length_m"] = length
            if angle is not None:
                changes["amplitude_deg" if _is_trial(crossing) else "angle_deg"] = angle
            corrected = dataclasses.replace(crossing, **changes) if changes else crossing
            yield StoredCrossing(corrected, arrival, dropped)

    @property
    def _bounds(self) -> tuple[int, int, int]:
        return self._segment.start, self._segment.end, self._segment.pendulum

    def _as_stated(self) -> Iterator[tuple[str | None, Crossing, float]]:
        """Yields the name that each came with, and then itself filled in, and its arrival."""
        segment = self._segment
        sensor = Sensor()
        unnamed_run = f"{segment.name}-{segment.start}"
        # What a command gave belongs to the next run that begins, and holds for all of that.
        pending = NewRun()
        begun: dict[str, NewRun] = {}
        for _, _, entry, message in self.salvage.rows(*self._bounds):
            if isinstance(message, NewRun):
                sensor.new_run()
                unnamed_run = f"{segment.name}-{entry.id}"
                pending = message
            for crossing in message if isinstance(message, list) else ():
                unit = segment.settings.time_unit
                if not entry.has_no_repeats and sensor.is_repeat(crossing, unit):
                    continue
                run = crossing.run or unnamed_run
                is_first = run not in begun
                if is_first and not _is_trial(crossing):
                    begun[run] = pending
                    pending = NewRun()
                length, angle = pending if _is_trial(crossing) else begun[run]
                # The first crossing speaks for its run, unless a correction may cut that in two.
                if not (is_first or _is_trial(crossing) or self._corrections):
                    length = angle = None
                completed = dataclasses.replace(
                    crossing,
                    run=run,
                    unit=crossing.unit or unit or "s",
                    length_m=crossing.length_m or length,
                    angle_deg=angle if crossing.angle_deg is None else crossing.angle_deg,
                )
                yield crossing.run, completed, entry.arrival


def _is_trial(crossing: Crossing) -> bool:
    return crossing.trial_periods is not None
