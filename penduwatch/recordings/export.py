"""Our own CSV export, which `fit` and `replay` read back without loss."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO

from penduwatch.pendulum.crossing import READINGS, Crossing

HEADER = ["run", "seq", "t", "unit", "edge", "blocked", "release", "arrival"]
# These follow only where they are used, so that other exports keep their columns.
OPTIONAL = tuple(READINGS)
GUARD = "'"


def write_csv(
    stream: TextIO, rows: Iterable[tuple[Crossing, float | None]], optional: Sequence[str] = ()
) -> None:
    """Writes each crossing with its Unix arrival time."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([*HEADER, *optional])
    for c, arrival in rows:
        run, more = c.run and guarded(c.run), (getattr(c, name) for name in optional)
        writer.writerow([run, c.seq, c.t, c.unit, c.edge, c.blocked, c.release, arrival, *more])


def guarded(run: str) -> str:
    """Keeps a spreadsheet from seeing a formula, and our reader a comment or spare spaces."""
    before = not run[0].isalnum() or " #" in run or " //" in run
    after = run.endswith((" ", GUARD))
    return GUARD * before + run + GUARD * after
