"""Finds the unit of a table's times."""

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.units import TimeUnit
from penduwatch.recordings.text.cells import AMBIGUOUS_MARK, is_clock, unit_suffix
from penduwatch.recordings.text.table import Table, refuse_cell
from penduwatch.recordings.text.words import unit_in_notes, unit_of

# The number of a cell's line, and the cell's text.
NumberedCell = tuple[int, str]


def resolve_unit(
    table: Table, name: str, cells: list[NumberedCell], flag: TimeUnit | None
) -> TimeUnit | None:
    """Returns the unit of a column's times, or None if nothing states it.

    A clock is in seconds whatever the flag says. Then come the flag, the cells, the column's name
    and the notes. Raises `InputError` if the cells are not all written alike.
    """
    _, first = cells[0]
    clocks = [cell for _, cell in cells if is_clock(cell)]
    suffix = unit_suffix(first)
    for line, cell in cells:
        # A stopwatch may show 58.20 and then 1:01.05, but a date has no such short form.
        dated = clocks and _has_date(cell) != _has_date(clocks[0])
        if dated or unit_suffix(cell) != suffix:
            refuse_cell(line, cell, f"written like {quoted(clocks[0] if dated else first)}")
    if clocks:
        return "s"
    unit = flag or unit_of(suffix) or unit_of(name) or unit_in_notes(table.notes)
    if unit not in (None, "s") and not table.notation.grouped:
        _refuse_thousands(cells)
    return unit


def _has_date(cell: str) -> bool:
    return any(mark in cell[1:].partition(":")[0] for mark in "Tt ") and is_clock(cell)


def _refuse_thousands(cells: list[NumberedCell]) -> None:
    """In milliseconds, 1,510 is more likely 1510 than 1.51, but nothing in the file says so."""
    marked = [(line, cell) for line, cell in cells if not cell.isdigit()]
    if marked and all(AMBIGUOUS_MARK.fullmatch(cell) for _, cell in marked):
        line, cell = marked[0]
        raise InputError(
            f"Line {line}: the mark in {quoted(cell)} may set off decimals or thousands. "
            "Name the decimal mark with --decimal point or --decimal comma."
        )
