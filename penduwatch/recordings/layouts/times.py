"""One time, edge, peak or period in each row. It reads what no other layout claims."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.pendulum.units import TICKS_PER_SECOND, TimeUnit
from penduwatch.recordings.layouts import peaks, periods
from penduwatch.recordings.layouts.edges import blocked_level, find_edges, read_edges
from penduwatch.recordings.layouts.request import ONLY_RUN, LabelledCrossing, LayoutResult, Request
from penduwatch.recordings.text.cells import is_missing
from penduwatch.recordings.text.columns import (
    Column,
    choose_column,
    columns_of,
    find_runs,
    find_times,
    list_columns,
)
from penduwatch.recordings.text.separators import TableRow
from penduwatch.recordings.text.table import Table, refuse_cell
from penduwatch.recordings.text.units import resolve_unit
from penduwatch.recordings.text.words import METRES, is_unit, length_unit_of, names_length, unit_of


def read(table: Table, request: Request) -> LayoutResult:
    """Finds the column of times or periods, and reads it with what the other columns add."""
    options = request.options
    flag = request.time_unit
    line, cells = table.rows[0]
    if len(table.rows) == 1 and len(cells) > 3 and not (table.header or options.column):
        table = replace(table, rows=[TableRow(line, [cell]) for cell in cells if cell])
    columns = columns_of(table)
    if options.column:
        main = choose_column(columns, options.column, "--column")
    else:
        _refuse_split_decimals(columns)
        main = find_times(columns, flag, want_periods=options.layout == "periods")
    main.refuse_measures()
    if _is_newest_first(main, [column for column in columns if column is not main], flag):
        table = table.load_all()
        result = _read(replace(table, rows=table.rows[::-1]), main.index, request)
        return LayoutResult(result.crossings, f"{result.description}, newest first")
    return _read(table, main.index, request)


def _read(table: Table, index: int, request: Request) -> LayoutResult:
    options = request.options
    head = _rows_with_time(table, index, counted=False)
    if not head.rows:
        raise InputError("It holds no times.")
    main = Column(head, index)
    others = [column for column in columns_of(head) if column.index != index]
    times = main.values()
    name = _name_with_unit(main, others)
    unit = resolve_unit(head, name, main.numbered_cells, request.time_unit)
    edge = find_edges(others) if options.blocked_level != "none" else None
    others = [column for column in others if column is not edge]
    run = _run_column(others, main, options.run_column)
    are_periods = options.layout == "periods" or (
        options.layout is None and not edge and periods.are_held_in(main, unit, bool(run))
    )
    place = str(main) if others or edge or main.name else "one column"
    parts = _parts(table, main, name, run, request.time_unit)
    if are_periods:
        unused = [column for column in others if column is not run]
        return periods.read(main, unused, place, parts, unit, request, run)

    level = blocked_level(edge, times, options.blocked_level) if edge else None
    blocked = None
    if not edge and options.blocked_level != "none":
        blocked = next(
            (c for c in others if c.role == "blocked" and c.sample and c is not run), None
        )
    sizes = peaks.find(others, request)
    length = next(filter(_holds_several_lengths, others), None)
    if options.length_column:
        length = choose_column(others, options.length_column, "--length-column")
    metres = _metres(length, request) if length else 1

    description = [place]
    for column, remark in (
        (edge, f"gate edges in {edge}" + (f" with {level} as blocked" if level else "")),
        (blocked, f"blocked durations in {blocked}"),
        (sizes, f"amplitudes in {sizes}"),
        (length, f"lengths in {length}"),
        (run, f"runs in {run}"),
    ):
        if column:
            description.append(remark)
    if unused := [column for column in others if column not in (run, blocked, sizes, length)]:
        description.append(f"not using {list_columns(unused)}")

    def further_fields(part: Table) -> dict[str, Sequence[Any]]:
        """The crossings' other fields, each with its value in every row of the part."""
        fields: dict[str, Sequence[Any]] = {}
        if edge:
            fields["edge"] = read_edges(Column(part, edge.index), level)
        if blocked:
            fields["blocked"] = _durations(Column(part, blocked.index), main, unit)
        if sizes:
            fields |= peaks.amplitude_fields(Column(part, sizes.index), request)
        if length:
            cells = Column(part, length.index).numbered_cells
            values = (part.value_or_gap(line, cell, counted=False) for line, cell in cells)
            fields["length_m"] = [value and round(value * metres, 9) for value in values]
        return fields

    def crossings() -> Iterator[LabelledCrossing]:
        for column, labels in parts:
            fields = further_fields(column.table)
            rows = zip(column.table.rows, labels, column.values(), strict=True)
            for position, (row, label, t) in enumerate(rows):
                row_fields = {key: values[position] for key, values in fields.items()}
                try:
                    yield label, Crossing(t, unit=unit, **row_fields)
                except InputError as error:
                    raise InputError(f"Line {row.line}: {error}") from None

    return LayoutResult(crossings(), ", ".join(description))


def _run_column(others: list[Column], main: Column, wanted: str | None) -> Column | None:
    if wanted is None:
        return find_runs(others, main)
    return None if wanted == "none" else choose_column(others, wanted, "--run-column")


def _holds_several_lengths(column: Column) -> bool:
    return names_length(column.name) and column.role == "length" and len(set(column.sample)) > 1


def _parts(
    table: Table, main: Column, name: str, run: Column | None, flag: TimeUnit | None
) -> Iterator[tuple[Column, list[str]]]:
    """Yields the main column of each part of the table, with the label of each row's run."""
    labels = _RunLabels()
    last_column = main
    for part in table.parts():
        columns_of(part)  # It refuses the rows that do not fit.
        column = Column(_rows_with_time(part, main.index), main.index)
        if not column.cells:
            continue
        # This refuses a cell that is not written like the file's first.
        resolve_unit(main.table, name, [main.numbered_cells[0], *column.numbered_cells], flag)
        last_column = column
        run_in_part = Column(column.table, run.index) if run else None
        yield column, labels.of(run_in_part, len(column.cells))
    _refuse_cut_end(last_column)


def _rows_with_time(table: Table, index: int, counted: bool = True) -> Table:
    """Leaves out the rows that lack a time, and notes how many if `counted`."""
    cells = Column(table, index).cells
    rows = [row for row, cell in zip(table.rows, cells, strict=True) if not is_missing(cell)]
    table.skips["missing value"] += counted * (len(cells) - len(rows))
    return replace(table, rows=rows)


def _metres(length: Column, request: Request) -> float:
    if not (unit := request.options.length_unit or length_unit_of(length.name)):
        raise InputError(f"Name the unit of {length} with --length-unit {'|'.join(METRES)}.")
    return METRES[unit]


@dataclass
class _RunLabels:
    """Gives each row the label of its run.

    Sheets often name a run in its first row only, or type it as "north" and "North".
    """

    spellings: dict[str, str] = field(default_factory=dict)
    latest: str = ""

    def of(self, run: Column | None, count: int) -> list[str]:
        """Returns the labels of the next `count` rows, from the column of runs if there is one."""
        return [self._label(*cell) for cell in run.numbered_cells] if run else [ONLY_RUN] * count

    def _label(self, line: int, cell: str) -> str:
        if cell:
            key = unicodedata.normalize("NFKC", cell).casefold().rstrip(".")
            self.latest = self.spellings.setdefault(key, cell)
        return self.latest or refuse_cell(line, cell, "the name of a run")


def _name_with_unit(main: Column, others: list[Column]) -> str:
    """A column of units is as good as a unit in the header."""
    cells = {cell for column in others if is_unit(column.cells[0]) for cell in column.cells}
    return " ".join([main.name, *sorted(cells)])


def _is_newest_first(main: Column, others: list[Column], unit: TimeUnit | None) -> bool:
    """Stopwatch apps list the last lap at the top."""
    direction = main.direction(unit)
    if direction:
        return direction < 0 and not (main.role == "period" and main.is_steady())
    return any(column.is_counter() and set(column.steps) == {-1} for column in others)


def _durations(blocked: Column, main: Column, unit: TimeUnit | None) -> list[float | None]:
    """In the unit of the times."""
    table = blocked.table
    own = unit_of(blocked.name)
    scale = TICKS_PER_SECOND[unit or "s"] / TICKS_PER_SECOND[own] if own else 1
    durations: list[float | None] = []
    for (line, _), cell in zip(table.rows, blocked.cells, strict=True):
        duration = table.value_or_gap(line, cell, counted=False)
        if duration is not None and duration <= 0:
            refuse_cell(line, cell, "a blocked duration above 0")
        durations.append(duration and (duration if scale == 1 else round(duration * scale, 12)))
    step = median(main.steps) if main.steps else 0
    if step > 0 and blocked.sample and not 1e-4 < median(blocked.sample) * scale / step < 1:
        raise InputError(
            f"Line {table.first_line}: {quoted(blocked.cells[0])} in {blocked} is no likely "
            "blocked duration for these times. Put both units in the header, use --time-unit, "
            "or ignore the column with --blocked-level none."
        )
    return durations


def _refuse_cut_end(main: Column) -> None:
    """A logger that loses power leaves half a number, which is still a number."""
    if len(main.cells) < 3 or main.table.last_line != main.table.text.last_line:
        return
    line, cells = main.table.rows[-1]
    *_, before, last = main.cells
    value_before = main.table.notation.value(before)
    last_value = main.table.notation.value(last)
    is_shorter = cells[-1] == last and len(last) < len(before)
    if is_shorter and value_before and last_value and 5 * last_value < value_before:
        refuse_cell(line, last, "a whole value: the file seems to be cut off there")


def _refuse_split_decimals(columns: list[Column]) -> None:
    """Commas as both separator and decimal mark cut "2,51" into whole seconds and a rest."""
    table = columns[0].table
    if table.separator != "," or table.header or len(columns) < 3:
        return
    *_, seconds, rest = columns
    if (
        all(column.sample and column.is_integer for column in columns)
        and seconds.is_counter(max_step=20)
        and not rest.direction(None)
        and len(set(rest.sample)) > 2
    ):
        line, cells = table.rows[0]
        raise InputError(
            f"Line {line}: {quoted(','.join(cells))} seems to use commas both between cells and "
            "for decimals. Save it with semicolons, or choose the times with --column."
        )
