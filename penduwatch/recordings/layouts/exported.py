"""What `penduwatch export` writes."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.recordings.export import DROPPED_COLUMN, GUARD, OPTIONAL
from penduwatch.recordings.layouts.request import LayoutResult, Request
from penduwatch.recordings.text.headers import usual_width
from penduwatch.recordings.text.table import Table, refuse_cell


def claims(table: Table, _request: Request) -> bool:
    """Whether the header has the columns of an export."""
    return {"run", "seq", "t", "unit"} <= set(_names(table.header))


def read(table: Table, request: Request) -> LayoutResult:
    """Reads each row as the crossing that was exported."""
    crossings = (replace(c, unit=c.unit or request.time_unit) for c in _crossings(table))
    return LayoutResult(((None, crossing) for crossing in crossings), "a penduwatch export")


def _crossings(table: Table) -> Iterator[Crossing]:
    names = _names(table.header)
    width = usual_width(table.rows)
    for line, cells in (row for part in table.parts() for row in part.rows):
        if len(cells) < width or any(cells[len(names) :]):
            refuse_cell(line, ",".join(cells), f"a whole row of {len(names)} cells")
        row = {name: cell for name, cell in zip(names, cells, strict=False) if cell}
        if (t := table.value_or_gap(line, row.get("t", ""))) is None:
            continue
        if DROPPED_COLUMN in row and table.value(line, row[DROPPED_COLUMN]):
            table.skips["crossing of a dropped run"] += 1
            continue
        fields: dict[str, Any] = {"t": t}
        numbers = "seq", "blocked", "release", *OPTIONAL
        fields |= {k: table.value(line, row[k]) for k in numbers if k in row}
        fields |= {k: row[k].lower() for k in ("unit", "edge") if k in row}
        seq = fields.get("seq")
        if type(seq) is float and seq.is_integer():
            fields["seq"] = int(seq)
        if "run" in row:
            fields["run"] = row["run"].removeprefix(GUARD).removesuffix(GUARD)
        try:
            yield Crossing(**fields)
        except InputError as error:
            raise InputError(f"Line {line}: {error}") from None


def _names(header: list[str]) -> list[str]:
    return [name.lower().partition(" (")[0] for name in header]
