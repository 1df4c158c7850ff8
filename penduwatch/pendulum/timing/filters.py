"""The particle filters of the runs that are likely to go on."""

import io
import zipfile
from collections.abc import Sequence

from penduwatch.pendulum.bob import as_simple
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing.fit import RunFilter
from penduwatch.pendulum.timing.run import Run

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
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for number, particles in sorted(self._by_run.items()):
                archive.writestr(zipfile.ZipInfo(str(number)), particles.save())
        return buffer.getvalue()

    def restore(self, saved: bytes, runs: Sequence[Run]) -> None:
        try:
            with zipfile.ZipFile(io.BytesIO(saved)) as archive:
                for run in runs:
                    if str(run.number) in archive.namelist():
                        self.make(run).restore(archive.read(str(run.number)))
        except (zipfile.BadZipFile, EOFError):
            raise ValueError("The saved state is damaged.") from None
