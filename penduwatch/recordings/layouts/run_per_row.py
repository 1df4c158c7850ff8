"""A whole run in each row."""

from collections.abc import Iterator
from itertools import pairwise
from statistics import median

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.crossing import Crossing
from penduwatch.recordings.cells import is_value
from penduwatch.recordings.layouts.request import Reading, Request
from penduwatch.recordings.spool import Event
from penduwatch.recordings.table import Table, refuse_cell
from penduwatch.recordings.units import Cell, settle_unit
from penduwatch.recordings.words import MEASURES, length_stated_in, role_of, words

Run = tuple[str, list[Cell]]


def claims(table: Table, _request: Request) -> bool:
    """Whether the values along the rows rise in even steps, as crossings do."""
    names = {tuple(words(name)) for name in table.header[1:] if name}
    if len(names) > 1 and any(role_of(name) in ("time", "period") for name in table.header):
        return False
    if any(role_of(name) in MEASURES for name in (*table.header, table.rows[0][1][0])):
        return False
    if sum(bool(length_stated_in(name)) for name in table.header) > 1:
        return False
    rows = [
        [value for _, cell in cells[:200] if (value := table.notation.value(cell)) is not None]
        for _, cells in _row_runs(table, limit=200)
    ]
    if median(map(len, rows)) <= 2 or not _evenly_rising(rows):
        return False
    # Small whole numbers are counts or pieces of numbers; nobody times to the second.
    if all(type(value) is int and value < 100 for row in rows for value in row):
        return False
    columns = [list(column) for column in zip(*rows, strict=False)]
    if len(rows) > 2 and columns and all(_evenly_rising([column], share=0.9) for column in columns):
        line, cells = table.rows[0]
        raise InputError(
            f"Line {line}: the times rise both along {quoted(' '.join(cells))} and down the "
            "columns. Use --layout rows or --layout columns, or choose one with --column."
        )
    return True


def read(table: Table, request: Request) -> Reading:
    runs = _row_runs(table := table.whole())
    labels = [label for label, _ in runs]
    if len(set(labels)) < len(labels):
        runs = [(f"{label} row {n}", cells) for n, (label, cells) in enumerate(runs, 1)]
    name = "".join([name for name in table.header if name][-1:])
    events = (event for run in runs for event in events_of(table, name, run, request))
    return Reading(events, "a table with a run per row")


def events_of(table: Table, name: str, run: Run, request: Request) -> Iterator[Event]:
    label, cells = run
    if cells := [cell for cell in cells if table.value_or_gap(*cell) is not None]:
        unit = settle_unit(table, name, cells, request.time_unit)
        yield from ((label, Crossing(table.value(*cell), unit=unit)) for cell in cells)


def _row_runs(table: Table, limit: int | None = None) -> list[Run]:
    rows = [(line, [cell for cell in cells if cell]) for line, cells in table.rows[:limit]]
    rows = [(line, cells or [""]) for line, cells in rows]
    lead = _label_width(table, [cells for _, cells in rows])
    runs = []
    for number, (line, cells) in enumerate(rows, 1):
        if limit is None and len(cells) <= lead:
            refuse_cell(line, " ".join(cells), "a row of times")
        label = " ".join(cells[:lead]) or f"row {number}"
        runs.append((label, [(line, cell) for cell in cells[lead:]]))
    return runs


def _label_width(table: Table, rows: list[list[str]]) -> int:
    """How many cells at the start of each row name the run: "A", "3", or "Run" and "3"."""
    for lead in range(min(map(len, rows))):
        cells = [row[lead] for row in rows]
        if not any(map(is_value, cells)) and all(c.lower() != "nan" for c in cells):
            continue
        numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 5]
        named = lead == 0 and role_of("".join(table.header[:1])) in ("run", "count")
        rising = len(numbers) == len(rows) > 1 and all(0 < b - a <= 3 for a, b in pairwise(numbers))
        after = [cell for row in rows for cell in row[lead + 1 : lead + 2]]
        whole_seconds = all(cell.isdecimal() and len(cell) < 3 for cell in after)
        return lead + (named or (rising and not whole_seconds))
    return min(map(len, rows))


def _evenly_rising(rows: list[list[float]], share: float = 0.6) -> bool:
    steps = [b - a for row in rows for a, b in pairwise(row)]
    if sum(step > 0 for step in steps) < 0.85 * len(steps) or not steps:
        return False
    usual = median(steps)
    return sum(usual / 2 < step < usual * 2 for step in steps) >= share * len(steps)
