"""The particle filters of the runs that are likely to go on."""

import json
from collections.abc import Sequence

from penduwatch.pendulum.bob import as_simple
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing.run import Run
from penduwatch.pendulum.timing.run_filter import RunFilter

# Beyond these, only runs that are being interleaved keep theirs. Any other gets a new one, from
# the prior and its rows, should it go on after all.
LATEST_RUNS = 2


class Filters:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._by_run: dict[int, RunFilter] = {}

    def find(self, run: Run) -> RunFilter | None:
        return self._by_run.get(run.number)

    def make(self, run: Run) -> RunFilter:
        self._by_run[run.number] = RunFilter(as_simple(self._settings, run.length), run.number)
        return self._by_run[run.number]

    def keep_for(self, runs: Sequence[Run]) -> None:
        if len(runs) > LATEST_RUNS:
            kept = [*(run for run in runs if run.resumed and run.name), *runs[-LATEST_RUNS:]]
            for number in self._by_run.keys() - {run.number for run in kept}:
                del self._by_run[number]

    def save(self) -> bytes:
        """A line with each run's number and size, then their bytes."""
        saved = {number: self._by_run[number].save() for number in sorted(self._by_run)}
        sizes = json.dumps([(number, len(data)) for number, data in saved.items()])
        return b"".join([sizes.encode(), b"\n", *saved.values()])

    def restore(self, saved: bytes, runs: Sequence[Run]) -> None:
        line, rest = saved.split(b"\n", 1)
        sizes, by_number = dict(json.loads(line)), {run.number: run for run in runs}
        if sum(sizes.values()) != len(rest) or not sizes.keys() <= by_number.keys():
            raise ValueError("The saved state is damaged.")
        for number, size in sizes.items():
            self.make(by_number[number]).restore(rest[:size])
            rest = rest[size:]
