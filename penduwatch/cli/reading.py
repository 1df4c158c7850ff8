"""Reads recordings for a command, with what its settings say of the pendulum."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from penduwatch.cli.options import Given, pick
from penduwatch.cli.terminal import progress_bar
from penduwatch.pendulum.settings import Settings
from penduwatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from penduwatch.recordings.reading import Recording

# It stands in for a length that is not stated, so that the other settings can be checked.
_ANY_LENGTH = 10_000


def read_files(files: Sequence[Path], given: Given, stated: Given) -> list["Recording"]:
    """Reads recordings, with a progress bar.

    `given` are the flags. `stated` are the pendulum's settings, from those and the settings file.
    """
    from penduwatch.recordings.layouts.request import Request
    from penduwatch.recordings.reading import read_recordings

    known = Settings(**{"length": _ANY_LENGTH, **pick(Settings, stated)})
    request = Request(
        ReadOptions(**pick(ReadOptions, given)),
        # A header knows its own file better than a settings file does; only the flag beats it.
        time_unit=known.time_unit if "time_unit" in given else None,
        periods_per_event=known.periods_per_event,
        length=known.length if "length" in stated else None,
        g=known.prior_mean,
    )
    with progress_bar("Reading", 100 * len(files)) as advance:
        shown = 0

        def show(done: float) -> None:
            nonlocal shown
            step = max(round(100 * done) - shown, 0)
            advance(step)
            shown += step

        return read_recordings(files, request, show)
