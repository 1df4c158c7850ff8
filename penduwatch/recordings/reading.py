"""Reads recordings into crossings. See docs/recordings.md."""

import hashlib
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from penduwatch.errors import InputError
from penduwatch.pendulum.crossing import Crossing, TimeUnit, from_json, parse_json
from penduwatch.recordings.options import ReadOptions


@dataclass
class Recording:
    path: Path
    crossings: list[Crossing]
    description: str


def read_recordings(
    paths: Sequence[Path], options: ReadOptions, time_unit: TimeUnit | None = None
) -> list[Recording]:
    return [_read(path, time_unit) for path in paths]


def parse_line(line: str) -> list[Crossing]:
    line = line.strip()
    return from_json(parse_json(line)) if line and not line.startswith("#") else []


def _read(path: Path, unit: TimeUnit | None) -> Recording:
    try:
        text = sys.stdin.read() if str(path) == "-" else path.read_text()
        lines = [line.split() for line in text.splitlines() if line[:1].isdigit()]
        rows = [[float(cell) for cell in line] for line in lines]
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
    runs = rows if any(len(row) > 2 for row in rows) else [[row[-1] for row in rows]]
    crossings = []
    for number, run in enumerate(runs, 1):
        name = f"run {number}#{hashlib.sha256(repr(run[:8]).encode()).hexdigest()[:8]}"
        crossings += [Crossing(t, name, seq, unit=unit) for seq, t in enumerate(run)]
    return Recording(path, crossings, f"Read {len(crossings)} times.")
