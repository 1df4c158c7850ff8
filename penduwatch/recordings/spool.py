"""A recording's crossings, kept on disk once they are many, and named after their content."""

import json
import tempfile
import weakref
from collections.abc import Collection, Iterable, Iterator
from itertools import count, islice
from pathlib import Path
from typing import Any

from penduwatch.pendulum.crossing import Crossing, to_json
from penduwatch.recordings.naming import DIGESTED, ONLY_RUN, run_name

# A crossing, and the label of its run unless it has a name already.
Event = tuple[str | None, Crossing]

BATCH = 10_000


class Spool(Collection[Crossing]):
    """Reading all of a file before any of it is used means that a bad line changes nothing."""

    def __init__(self, events: Iterable[Event]) -> None:
        self.units: set[str | None] = set()
        self.kinds: set[str] = set()
        self._size = 0
        self._starts: dict[str, list[float]] = {}
        self._given: set[str] = set()
        self._latest: list[tuple[str | None, dict[str, Any]]] = []
        self._path: Path | None = None
        rows = map(self._note, events)
        while batch := list(islice(rows, BATCH)):
            self._shelve()
            self._latest = batch
        self._names = {label: run_name(label, times) for label, times in self._starts.items()}
        self.runs = self._given | set(self._names.values())

    def __len__(self) -> int:
        return self._size

    def __contains__(self, item: object) -> bool:
        return any(item == crossing for crossing in self)

    def __iter__(self) -> Iterator[Crossing]:
        seqs = {label: count() for label in self._names}
        for label, fields in self._rows():
            if label is not None:
                seq = fields["seq"] if "seq" in fields else next(seqs[label])
                fields = {**fields, "run": self._names[label], "seq": seq}
            yield Crossing(**fields)

    def _note(self, event: Event) -> tuple[str | None, dict[str, Any]]:
        label, crossing = event
        if crossing.run is not None:
            self._given.add(crossing.run)
        elif len(start := self._starts.setdefault(label := label or ONLY_RUN, [])) < DIGESTED:
            start.append(crossing.t)
        self._size += 1
        self.units.add(crossing.unit)
        self.kinds.add(
            "edge" if crossing.edge else "time" if crossing.trial_periods is None else "trial"
        )
        return label, to_json(crossing)

    def _shelve(self) -> None:
        if not self._latest:
            return
        if not self._path:
            folder = tempfile.TemporaryDirectory(prefix="penduwatch-")
            weakref.finalize(self, folder.cleanup)
            self._path = Path(folder.name, "crossings")
        with self._path.open("a") as file:
            print(json.dumps(self._latest), file=file)

    def _rows(self) -> Iterator[tuple[str | None, dict[str, Any]]]:
        if self._path:
            with self._path.open() as file:
                for line in file:
                    yield from json.loads(line)
        yield from self._latest
