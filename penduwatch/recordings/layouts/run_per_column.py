"""A whole run in each column."""

from collections.abc import Iterator

from penduwatch.errors import InputError
from penduwatch.recordings.layouts import repeated_trials
from penduwatch.recordings.layouts.request import LabelledCrossing, LayoutResult, Request
from penduwatch.recordings.layouts.run_per_row import crossings_of
from penduwatch.recordings.text.columns import Column
from penduwatch.recordings.text.table import Table
from penduwatch.recordings.text.words import role_of, words


def claims(table: Table, request: Request) -> bool:
    """Whether the header reads like "run 1, run 2"."""
    named = [name for name in table.header if name and role_of(name) != "count"]
    numbered = ("run" in map(role_of, words(n)) and any(map(str.isdigit, n)) for n in named)
    return len(named) > 1 and all(numbered) and not repeated_trials.claims(table, request)


def read(table: Table, request: Request) -> LayoutResult:
    """Reads each column of rising times as a run, and passes over counters."""
    return LayoutResult(_crossings(table.load_all(), request), "a table with a run per column")


def _crossings(table: Table, request: Request) -> Iterator[LabelledCrossing]:
    for index in range(max(len(cells) for _, cells in table.rows)):
        column = Column(table, index)
        cells = [(line, cell) for line, cell in column.numbered_cells if cell]
        if cells and not column.is_counter():
            column.refuse_measures()
            if column.steps and column.direction(request.time_unit) != 1:
                first_line, _ = cells[0]
                raise InputError(
                    f"Line {first_line}: the values in {column} do not rise like times. "
                    "Read one column with --column."
                )
            yield from crossings_of(table, column.name, f"column {index + 1}", cells, request)
