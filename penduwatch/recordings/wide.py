"""Reads tables with a whole run in each row, or in each column."""

from itertools import pairwise
from statistics import median

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.crossing import Crossing, TimeUnit
from penduwatch.recordings.cells import is_value
from penduwatch.recordings.columns import Column
from penduwatch.recordings.naming import name_runs
from penduwatch.recordings.table import Table, refuse_cell
from penduwatch.recordings.units import Cell, settle_unit
from penduwatch.recordings.words import SUMMARIES, role_of, words

Run = tuple[str, list[Cell]]


def rows_are_runs(table: Table) -> bool:
    """Whether the values along the rows rise in even steps, as crossings do."""
    names = {tuple(words(name)) for name in table.header[1:] if name}
    if len(names) > 1 and any(role_of(name) in ("time", "period") for name in table.header):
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


def columns_are_runs(table: Table) -> bool:
    """Whether the header reads like "run 1, run 2"."""
    named = [name for name in table.header if name and role_of(name) != "count"]
    return len(named) > 1 and all(
        "run" in map(role_of, words(name)) and any(map(str.isdigit, name)) for name in named
    )


def read_rows(table: Table, flag: TimeUnit | None) -> tuple[list[Crossing], str]:
    runs = _row_runs(table)
    labels = [label for label, _ in runs]
    if len(set(labels)) < len(labels):
        runs = [(f"{label} row {n}", cells) for n, (label, cells) in enumerate(runs, 1)]
    name = "".join([name for name in table.header if name][-1:])
    return [
        c for run in runs for c in _crossings(table, name, run, flag)
    ], "a table with a run per row"


def read_columns(table: Table, flag: TimeUnit | None) -> tuple[list[Crossing], str]:
    crossings: list[Crossing] = []
    for index in range(max(len(cells) for _, cells in table.rows)):
        column = Column(table, index)
        cells = [(n, cell) for (n, _), cell in zip(table.rows, column.cells, strict=True) if cell]
        if cells and not column.counts():
            if column.steps and column.direction(flag) != 1:
                raise InputError(
                    f"Line {cells[0][0]}: the values in {column} do not rise like times. "
                    "Read one column with --column."
                )
            crossings += _crossings(table, column.name, (f"column {index + 1}", cells), flag)
    return crossings, "a table with a run per column"


def _crossings(table: Table, name: str, run: Run, flag: TimeUnit | None) -> list[Crossing]:
    label, cells = run
    times = [table.value(line, cell) for line, cell in cells]
    unit = settle_unit(table, name, cells, flag)
    names = name_runs([label] * len(times), times)
    return [Crossing(t, run, seq, unit=unit) for t, (run, seq) in zip(times, names, strict=True)]


def _row_runs(table: Table, limit: int | None = None) -> list[Run]:
    rows = [(line, [cell for cell in cells if cell]) for line, cells in table.rows[:limit]]
    rows = [(line, cells or [""]) for line, cells in rows]
    lead = _label_width(table, [cells for _, cells in rows])
    runs = []
    for number, (line, cells) in enumerate(rows, 1):
        if limit is None and (len(cells) <= lead or cells[0].lower() in SUMMARIES):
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
