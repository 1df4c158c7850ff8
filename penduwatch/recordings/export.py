"""Our own CSV export, which `fit` and `replay` read back without loss."""

import csv
from collections.abc import Iterable
from typing import TextIO

from penduwatch.pendulum.crossing import Crossing

HEADER = ["run", "seq", "t", "unit", "edge", "blocked", "release", "arrival"]
# Spreadsheets take the first four for a formula, and our reader takes "#" for a comment and trims
# spaces. The guard itself is guarded, so that removing one is always right.
_GUARD = "'"
_NEEDS_GUARD = ("=", "+", "-", "@", "#", " ", _GUARD)


def write_csv(stream: TextIO, rows: Iterable[tuple[Crossing, float | None]]) -> None:
    """Writes each crossing with its Unix arrival time."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(HEADER)
    for c, arrival in rows:
        run = _GUARD + c.run if c.run and c.run.startswith(_NEEDS_GUARD) else c.run
        writer.writerow([run, c.seq, c.t, c.unit, c.edge, c.blocked, c.release, arrival])
