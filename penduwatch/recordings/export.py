"""Our own CSV export, which `fit` and `replay` read back without loss."""

import csv
from collections.abc import Iterable, Sequence
from typing import TextIO

from penduwatch.pendulum.events.crossing import READINGS, Crossing

HEADER = ["run", "seq", "t", "unit", "edge", "blocked", "release", "arrival"]
# These follow only where they are used, so that other exports keep their columns.
OPTIONAL = tuple(READINGS)
DROPPED_COLUMN = "dropped"
GUARD = "'"


def write_csv(
    stream: TextIO, rows: Iterable[tuple[Crossing, float | None, bool]], optional: Sequence[str]
) -> None:
    """Writes each crossing with its Unix arrival time, and whether its run was dropped."""
    writer = csv.writer(stream, lineterminator="\n")
    columns = [*HEADER, *optional]
    writer.writerow(columns)
    for crossing, arrival, dropped in rows:
        cells = {name: getattr(crossing, name, None) for name in columns}
        cells["run"] = crossing.run and guarded(crossing.run)
        cells["arrival"] = arrival
        cells[DROPPED_COLUMN] = 1 if dropped else None
        writer.writerow([cells[name] for name in columns])


def optional_columns(rows: Iterable[tuple[Crossing, float | None, bool]]) -> list[str]:
    """Returns the further columns that these rows need."""
    used: set[str] = set()
    for crossing, _, dropped in rows:
        used.update(name for name in OPTIONAL if getattr(crossing, name) is not None)
        if dropped:
            used.add(DROPPED_COLUMN)
    return [name for name in (*OPTIONAL, DROPPED_COLUMN) if name in used]


def guarded(run: str) -> str:
    """Escapes a name for a CSV cell.

    A spreadsheet then sees no formula in it, and our reader no comment and no spare spaces.
    """
    needs_prefix = not run[0].isalnum() or " #" in run or " //" in run
    prefix = GUARD if needs_prefix else ""
    suffix = GUARD if run.endswith((" ", GUARD)) else ""
    return prefix + run + suffix
