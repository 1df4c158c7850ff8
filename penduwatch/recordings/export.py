"""Our own CSV export, which `fit` and `replay` read back without loss."""

import csv
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from penduwatch.errors import InputError
from penduwatch.pendulum.crossing import READINGS, Crossing
from penduwatch.recordings.table import Table, refuse_cell, usual_width

HEADER = ["run", "seq", "t", "unit", "edge", "blocked", "release", "arrival"]
# These follow only where they are used, so that other exports keep their columns.
OPTIONAL = tuple(READINGS)
_GUARD = "'"


def write_csv(
    stream: TextIO, rows: Iterable[tuple[Crossing, float | None]], optional: Sequence[str] = ()
) -> None:
    """Writes each crossing with its Unix arrival time."""
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow([*HEADER, *optional])
    for c, arrival in rows:
        run, more = c.run and _guarded(c.run), (getattr(c, name) for name in optional)
        writer.writerow([run, c.seq, c.t, c.unit, c.edge, c.blocked, c.release, arrival, *more])


def read_export(table: Table) -> list[Crossing]:
    names = _names(table.header)
    width = usual_width(table.rows)
    crossings = []
    for line, cells in table.rows:
        if len(cells) < width or any(cells[len(names) :]):
            refuse_cell(line, ",".join(cells), f"a whole row of {len(names)} cells")
        row = {name: cell for name, cell in zip(names, cells, strict=False) if cell}
        fields: dict[str, Any] = {"t": table.value(line, row.get("t", ""))}
        numbers = "seq", "blocked", "release", *OPTIONAL
        fields |= {k: table.value(line, row[k]) for k in numbers if k in row}
        fields |= {k: row[k].lower() for k in ("unit", "edge") if k in row}
        if type(seq := fields.get("seq")) is float and seq.is_integer():
            fields["seq"] = int(seq)
        if "run" in row:
            fields["run"] = row["run"].removeprefix(_GUARD).removesuffix(_GUARD)
        try:
            crossings.append(Crossing(**fields))
        except InputError as error:
            raise InputError(f"Line {line}: {error}") from None
    return crossings


def is_export(header: list[str]) -> bool:
    return {"run", "seq", "t", "unit"} <= set(_names(header))


def _names(header: list[str]) -> list[str]:
    return [name.lower().partition(" (")[0] for name in header]


def _guarded(run: str) -> str:
    """Keeps a spreadsheet from seeing a formula, and our reader a comment or spare spaces."""
    before = not run[0].isalnum() or " #" in run or " //" in run
    after = run.endswith((" ", _GUARD))
    return _GUARD * before + run + _GUARD * after
