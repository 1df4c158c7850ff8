"""One time, edge, peak or period in each row. It reads what no other layout claims."""

import unicodedata
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from statistics import median
from typing import Any

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.crossing import TICKS_PER_SECOND, Crossing, TimeUnit
from penduwatch.recordings.cells import is_missing
from penduwatch.recordings.columns import Column, choose, columns_of, find_runs, find_times, listed
from penduwatch.recordings.edges import blocked_level, find_edges, read_edges
from penduwatch.recordings.layouts import peaks, periods
from penduwatch.recordings.layouts.request import Reading, Request
from penduwatch.recordings.naming import ONLY_RUN
from penduwatch.recordings.spool import Event
from penduwatch.recordings.table import Table, refuse_cell
from penduwatch.recordings.units import settle_unit
from penduwatch.recordings.words import METRES, is_unit, length_unit_of, names_length, unit_of


def read(table: Table, request: Request) -> Reading:
    options, flag = request.options, request.time_unit
    line, cells = table.rows[0]
    if len(table.rows) == 1 and len(cells) > 3 and not (table.header or options.column):
        table = replace(table, rows=[(line, [cell]) for cell in cells if cell])
    columns = columns_of(table)
    if options.column:
        main = choose(columns, options.column, "--column")
    else:
        _refuse_split_decimals(columns)
        main = find_times(columns, flag, want_periods=options.layout == "periods")
    main.refuse_measures()
    if _is_newest_first(main, [column for column in columns if column is not main], flag):
        events, how = _read(
            replace(table := table.whole(), rows=table.rows[::-1]), main.index, request
        )
        return Reading(events, f"{how}, newest first")
    return _read(table, main.index, request)


def _read(table: Table, index: int, request: Request) -> Reading:
    options, head = request.options, _complete(table, index, counted=False)
    if not head.rows:
        raise InputError("It holds no times.")
    main, others = Column(head, index), [c for c in columns_of(head) if c.index != index]
    times, name = main.values(), _name_with_unit(main, others)
    unit = settle_unit(head, name, main.numbered, request.time_unit)
    edge = find_edges(others) if options.blocked_level != "none" else None
    others = [column for column in others if column is not edge]
    if options.run_column is None:
        run = find_runs(others, main)
    else:
        run = (
            None
            if options.run_column == "none"
            else choose(others, options.run_column, "--run-column")
        )
    are_periods = options.layout == "periods" or (
        options.layout is None and not edge and periods.are_held_in(main, unit, bool(run))
    )
    place = str(main) if others or edge or main.name else "one column"
    labels = _Labels()

    def parts() -> Iterator[tuple[Column, list[str]]]:
        tail = main
        for part in table.parts():
            columns_of(part)
            if (column := Column(_complete(part, index), index)).cells:
                settle_unit(head, name, [main.numbered[0], *column.numbered], request.time_unit)
                yield (
                    (tail := column),
                    labels.of(Column(column.table, run.index) if run else None, len(column.cells)),
                )
        _refuse_cut_end(tail)

    if are_periods:
        return periods.read(
            main, [c for c in others if c is not run], place, parts(), unit, request, run
        )

    how, level = [place], blocked_level(edge, times, options.blocked_level) if edge else None
    timed = (c for c in others if c.role == "blocked" and c.probe and c is not run)
    blocked = None if edge or options.blocked_level == "none" else next(timed, None)
    sizes = peaks.find(others, request)
    named = (
        c for c in others if names_length(c.name) and c.role == "length" and len({*c.probe}) > 1
    )
    length = next(named, None)
    metres = _metres(length, request) if length else 1
    for column, remark in (
        (edge, f"gate edges in {edge}" + (f" with {level} as blocked" if level else "")),
        (blocked, f"blocked durations in {blocked}"),
        (sizes, f"amplitudes in {sizes}"),
        (length, f"lengths in {length}"),
        (run, f"runs in {run}"),
    ):
        how += [remark] if column else []
    if unused := [column for column in others if column not in (run, blocked, sizes, length)]:
        how.append(f"not using {listed(unused)}")

    def events() -> Iterator[Event]:
        for column, names in parts():
            part = column.table
            more: dict[str, Sequence[Any]] = {}
            if edge:
                more["edge"] = read_edges(Column(part, edge.index), level)
            if blocked:
                more["blocked"] = _durations(Column(part, blocked.index), main, unit)
            if sizes:
                more |= peaks.readings(Column(part, sizes.index))
            if length:
                values = (
                    part.value_or_gap(*cell, False) for cell in Column(part, length.index).numbered
                )
                more["length_m"] = [value and round(value * metres, 9) for value in values]
            for (line, _), label, t, *fields in zip(
                part.rows, names, column.values(), *more.values(), strict=True
            ):
                try:
                    yield label, Crossing(t, unit=unit, **dict(zip(more, fields, strict=True)))
                except InputError as error:
                    raise InputError(f"Line {line}: {error}") from None

    return Reading(events(), ", ".join(how))


def _complete(table: Table, index: int, counted: bool = True) -> Table:
    """Without the rows that lack a time."""
    cells = Column(table, index).cells
    rows = [row for row, cell in zip(table.rows, cells, strict=True) if not is_missing(cell)]
    table.skips["missing value"] += counted * (len(cells) - len(rows))
    return replace(table, rows=rows)


def _metres(length: Column, request: Request) -> float:
    if not (unit := request.options.length_unit or length_unit_of(length.name)):
        raise InputError(f"Name the unit of {length} with --length-unit {'|'.join(METRES)}.")
    return METRES[unit]


@dataclass
class _Labels:
    """Sheets often name a run in its first row only, or type it as "north" and "North"."""

    spellings: dict[str, str] = field(default_factory=dict)
    latest: str = ""

    def of(self, run: Column | None, count: int) -> list[str]:
        return [self._label(*cell) for cell in run.numbered] if run else [ONLY_RUN] * count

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
    return any(column.counts() and set(column.steps) == {-1} for column in others)


def _durations(blocked: Column, main: Column, unit: TimeUnit | None) -> list[float | None]:
    """In the unit of the times."""
    table, own = blocked.table, unit_of(blocked.name)
    scale = TICKS_PER_SECOND[unit or "s"] / TICKS_PER_SECOND[own] if own else 1
    durations: list[float | None] = []
    for (line, _), cell in zip(table.rows, blocked.cells, strict=True):
        duration = table.value_or_gap(line, cell, counted=False)
        if duration is not None and duration <= 0:
            refuse_cell(line, cell, "a blocked duration above 0")
        durations.append(duration and (duration if scale == 1 else round(duration * scale, 12)))
    step = median(main.steps) if main.steps else 0
    if step > 0 and blocked.probe and not 1e-4 < median(blocked.probe) * scale / step < 1:
        raise InputError(
            f"Line {table.rows[0][0]}: {quoted(blocked.cells[0])} in {blocked} is no likely "
            "blocked duration for these times. Put both units in the header, use --time-unit, "
            "or ignore the column with --blocked-level none."
        )
    return durations


def _refuse_cut_end(main: Column) -> None:
    """A logger that loses power leaves half a number, which is still a number."""
    if len(main.cells) < 3 or main.table.rows[-1][0] != main.table.text.last_line:
        return
    line, cells = main.table.rows[-1]
    before, last = main.cells[-2:]
    a, b = main.table.notation.value(before), main.table.notation.value(last)
    if a and b and cells[-1] == last and len(last) < len(before) and 5 * b < a:
        refuse_cell(line, last, "a whole value: the file seems to be cut off there")


def _refuse_split_decimals(columns: list[Column]) -> None:
    """Commas as both separator and decimal mark cut "2,51" into whole seconds and a rest."""
    table = columns[0].table
    if table.separator != "," or table.header or len(columns) < 3:
        return
    seconds, rest = columns[-2:]
    if (
        all(column.probe and column.whole for column in columns)
        and seconds.counts(largest_step=20)
        and not rest.direction(None)
        and len(set(rest.probe)) > 2
    ):
        line, cells = table.rows[0]
        raise InputError(
            f"Line {line}: {quoted(','.join(cells))} seems to use commas both between cells and "
            "for decimals. Save it with semicolons, or choose the times with --column."
        )
