"""Reads one recording in a process of its own, so that no file can harm the daemon.

It takes a line of JSON with `path`, `options` and `settings`. It writes lines with `progress`, and
a last one with `error`, or else with `description`, `crossings` and `picture`.
"""

import base64
import contextlib
import dataclasses
import json
import os
import sys
from pathlib import Path
from typing import Any

from penduwatch.errors import InputError

MAX_MEMORY = 1500 * 2**20
MAX_CPU_SECONDS = 1800
MAX_CROSSINGS = 50_000
# The daemon's acks and updates come first.
NICENESS = 10


def _read(path: Path, options: dict[str, Any], settings: dict[str, Any]) -> dict[str, Any]:
    from penduwatch.pendulum.events.crossing import to_json
    from penduwatch.recordings.layouts.request import Request
    from penduwatch.recordings.options import ReadOptions
    from penduwatch.recordings.reading import read_recordings

    reported = 0.0

    def report(share: float) -> None:
        nonlocal reported
        if share >= reported + 0.01:
            reported = share
            print(json.dumps({"progress": share}), flush=True)

    (recording,) = read_recordings([path], Request.of(ReadOptions(**options), settings), report)
    if len(recording.crossings) > MAX_CROSSINGS:
        raise InputError(
            f"An upload may hold {MAX_CROSSINGS:,} crossings. Use `penduwatch replay`."
        )
    return {
        "description": recording.description,
        "crossings": [to_json(dataclasses.replace(c, replay=True)) for c in recording.crossings],
        "picture": recording.picture and base64.b64encode(recording.picture).decode(),
    }


def _limit_resources() -> None:
    with contextlib.suppress(ImportError, ValueError, OSError):
        import resource

        os.nice(NICENESS)
        resource.setrlimit(resource.RLIMIT_CPU, (MAX_CPU_SECONDS, MAX_CPU_SECONDS))
        resource.setrlimit(resource.RLIMIT_DATA, (MAX_MEMORY, MAX_MEMORY))


def _main() -> None:
    _limit_resources()
    job = json.loads(sys.stdin.readline())
    path = Path(job["path"])
    try:
        answer = _read(path, job["options"], job["settings"])
    except InputError as error:
        answer = {"error": str(error).removeprefix(f"{path}: ")}
    print(json.dumps(answer), flush=True)


if __name__ == "__main__":
    _main()
