"""A whole run in each row."""

from collections.abc import Iterator
from itertools import pairwise
from statistics import median

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.recordings.layouts.request import LabelledCrossing, LayoutResult, Request
from penduwatch.recordings.text.cells import is_value
from penduwatch.recordings.text.table import Table, refuse_cell
from penduwatch.recordings.text.units import NumberedCell, resolve_unit
from penduwatch.recordings.text.words import MEASURES, length_stated_in, role_of, words

# Most steps along a row are within this share of the usual one, even by hand.
MAX_STEP_ERROR = 0.12

LabelledCells = tuple[str, list[NumberedCell]]


def claims(table: Table, _request: Request) -> bool:
    """Whether the values along the rows rise in even steps, as crossings do."""
    names = {tuple(words(name)) for name in table.header[1:] if name}
    if len(names) > 1 and any(role_of(name) in ("time", "period") for name in table.header):
        return False
    if any(role_of(name) in MEASURES for name in (*table.header, table.rows[0].cells[0])):
        return False
    if sum(bool(length_stated_in(name)) for name in table.header) > 1:
        return False
    runs = _row_runs(table, limit=200)
    with_gaps = [[table.notation.value(cell) for _, cell in cells[:200]] for _, cells in runs]
    rows = [[value for value in row if value is not None] for row in with_gaps]
    if median(map(len, rows)) <= 2 or not _evenly_rising(rows) or not _keep_time(with_gaps):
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


def read(table: Table, request: Request) -> LayoutResult:
    """Reads each row as a run, which its first cells may name."""
    table = table.load_all()
    runs = _row_runs(table)
    labels = [label for label, _ in runs]
    if len(set(labels)) < len(labels):
        runs = [(f"{label} row {n}", cells) for n, (label, cells) in enumerate(runs, 1)]
    last_name = next((name for name in reversed(table.header) if name), "")
    crossings = (
        crossing
        for label, cells in runs
        for crossing in crossings_of(table, last_name, label, cells, request)
    )
    return LayoutResult(crossings, "a table with a run per row")


def crossings_of(
    table: Table, name: str, label: str, cells: list[NumberedCell], request: Request
) -> Iterator[LabelledCrossing]:
    """Reads the cells of one run, without the missing ones. `name` may state their unit."""
    cells = [(line, cell) for line, cell in cells if table.value_or_gap(line, cell) is not None]
    if not cells:
        return
    unit = resolve_unit(table, name, cells, request.time_unit)
    for line, cell in cells:
        yield label, Crossing(table.value(line, cell), unit=unit)


def _row_runs(table: Table, limit: int | None = None) -> list[LabelledCells]:
    rows = [(line, [cell for cell in cells if cell]) for line, cells in table.rows[:limit]]
    rows = [(line, cells or [""]) for line, cells in rows]
    label_width = _label_width(table, [cells for _, cells in rows])
    runs = []
    for number, (line, cells) in enumerate(rows, 1):
        if limit is None and len(cells) <= label_width:
            refuse_cell(line, " ".join(cells), "a row of times")
        label = " ".join(cells[:label_width]) or f"row {number}"
        runs.append((label, [(line, cell) for cell in cells[label_width:]]))
    return runs


def _label_width(table: Table, rows: list[list[str]]) -> int:
    """How many cells at the start of each row name the run: "A", "3", or "Run" and "3"."""
    for label_width in range(min(map(len, rows))):
        cells = [row[label_width] for row in rows]
        if not any(map(is_value, cells)) and all(c.lower() != "nan" for c in cells):
            continue
        numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 5]
        named = label_width == 0 and role_of("".join(table.header[:1])) in ("run", "count")
        rising = len(numbers) == len(rows) > 1 and all(0 < b - a <= 3 for a, b in pairwise(numbers))
        after = [cell for row in rows for cell in row[label_width + 1 : label_width + 2]]
        whole_seconds = all(cell.isdecimal() and len(cell) < 3 for cell in after)
        is_run_number = named or (rising and not whole_seconds)
        return label_width + 1 if is_run_number else label_width
    return min(map(len, rows))


def _keep_time(rows: list[list[float | None]]) -> bool:
    """Whether the rows show a period of their own. Else any length would find one that suits it."""
    # Over two steps, unequal halves cancel.
    ends = (pair for row in rows for pair in zip(row, row[2:], strict=False))
    steps = [(c - a) / 2 for a, c in ends if a is not None and c is not None]
    usual = median(steps or [0])
    return sum(abs(step - usual) < MAX_STEP_ERROR * usual for step in steps) > len(steps) / 2


def _evenly_rising(rows: list[list[float]], share: float = 0.6) -> bool:
    steps = [b - a for row in rows for a, b in pairwise(row)]
    if sum(step > 0 for step in steps) < 0.85 * len(steps) or not steps:
        return False
    usual = median(steps)
    return sum(usual / 2 < step < usual * 2 for step in steps) >= share * len(steps)
