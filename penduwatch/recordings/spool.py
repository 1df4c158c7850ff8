"""A recording's crossings, kept on disk once they are many, and named after their content."""

import json
import tempfile
import weakref
from collections.abc import Collection, Iterable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

from penduwatch.pendulum.events.crossing import Crossing, field_values
from penduwatch.recordings.layouts.request import ONLY_RUN, LabelledCrossing
from penduwatch.recordings.naming import HASHED_TIMES, run_name

BATCH = 10_000

# A run's label, and a crossing's fields in their order.
_Row = tuple[str | None, tuple[Any, ...]]


class Spool(Collection[Crossing]):
    """All the crossings of one file, which can be gone through again and again.

    Reading all of a file before any of it is used means that a bad line changes nothing. `runs`,
    `units` and `kinds` say what it holds.
    """

    def __init__(self, crossings: Iterable[LabelledCrossing]) -> None:
        self.units: set[str | None] = set()
        self.kinds: set[str] = set()
        self._size = 0
        self._first_times: dict[str, list[float]] = {}
        self._given_names: set[str] = set()
        self._last_batch: list[_Row] = []
        self._path: Path | None = None
        rows = map(self._register, crossings)
        while batch := list(islice(rows, BATCH)):
            self._flush()
            self._last_batch = batch
        self._names = {label: run_name(label, times) for label, times in self._first_times.items()}
        self.runs = self._given_names | set(self._names.values())

    def __len__(self) -> int:
        return self._size

    def __contains__(self, item: object) -> bool:
        return any(item == crossing for crossing in self)

    def __iter__(self) -> Iterator[Crossing]:
        seqs = {label: count() for label in self._names}
        for label, (t, run, seq, *others) in self._rows():
            if label is not None:
                run = self._names[label]
                seq = next(seqs[label]) if seq is None else seq
            yield Crossing(t, run, seq, *others)

    def _register(self, labelled: LabelledCrossing) -> _Row:
        """Counts a crossing, and returns its label and fields for storing."""
        label, crossing = labelled
        if crossing.run is not None:
            self._given_names.add(crossing.run)
        else:
            label = label or ONLY_RUN
            first_times = self._first_times.setdefault(label, [])
            if len(first_times) < HASHED_TIMES:
                first_times.append(crossing.t)
        self._size += 1
        self.units.add(crossing.unit)
        if crossing.edge:
            self.kinds.add("edge")
        else:
            self.kinds.add("time" if crossing.trial_periods is None else "trial")
        return label, field_values(crossing)

    def _flush(self) -> None:
        if not self._last_batch:
            return
        if not self._path:
            folder = tempfile.TemporaryDirectory(prefix="penduwatch-")
            weakref.finalize(self, folder.cleanup)
            self._path = Path(folder.name, "crossings")
        with self._path.open("a") as file:
            print(json.dumps(self._last_batch), file=file)

    def _rows(self) -> Iterator[_Row]:
        if self._path:
            with self._path.open() as file:
                for line in file:
                    yield from json.loads(line)
        yield from self._last_batch
