"""Reads recordings for a command, with what its settings say of the pendulum."""

import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from penduwatch.cli.options import Given, pick
from penduwatch.cli.terminal import progress_bar
from penduwatch.pendulum.settings import Settings
from penduwatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from penduwatch.recordings.reading import Recording


def read_files(files: Sequence[Path], given: Given, stated: Given) -> list["Recording"]:
    """Reads recordings, with a progress bar.

    `given` are the flags. `stated` are the pendulum's settings, from those and the settings file.
    """
    from penduwatch.recordings.layouts.request import Request
    from penduwatch.recordings.reading import read_recordings

    values = pick(Settings, stated)
    # A header knows its own file better than a settings file does; only the flag beats it.
    if "time_unit" not in given:
        values = {key: value for key, value in values.items() if key != "time_unit"}
    request = Request.of(ReadOptions(**pick(ReadOptions, given)), values)
    with progress_bar("Reading", 100 * len(files)) as advance:
        shown = 0

        def show(done: float) -> None:
            nonlocal shown
            step = max(round(100 * done) - shown, 0)
            advance(step)
            shown += step

        return read_recordings(files, request, show)


def hint_text(files: Sequence[Path], given: Given, stated: Given, config: Path | None) -> str:
    """Returns commands that would read a single file so that it gives the expected g, or ""."""
    from penduwatch.recordings.hints import find_hints
    from penduwatch.views.text import plus_minus

    if len(files) != 1:
        return ""
    lines = []
    for hint in find_hints(files[0], pick(ReadOptions, given), pick(Settings, stated)):
        words = ["penduwatch", "fit", str(files[0]), *(["--config", str(config)] if config else [])]
        for key, value in {**given, **hint.flags}.items():
            flag = f"--{key.replace('_', '-')}"
            words += [flag] * value if isinstance(value, bool) else [flag, str(value)]
        lines.append(f"  {shlex.join(words)}   # g = {plus_minus(hint.g, hint.sd)}")
    heading = "\nThese readings give the g to expect. Take one only if it is what you measured:\n"
    return heading + "\n".join(lines) if lines else ""
