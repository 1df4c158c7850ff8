"""Reads tables with one time, edge or period in each row."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace
from statistics import median

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.crossing import TICKS_PER_SECOND, Crossing, Edge, TimeUnit
from penduwatch.recordings.columns import Column, choose, columns_of, find_runs, find_times, listed
from penduwatch.recordings.edges import find_edges, read_edges
from penduwatch.recordings.naming import ONLY_RUN, name_runs
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.table import Table, refuse_cell
from penduwatch.recordings.units import settle_unit
from penduwatch.recordings.words import SUMMARIES, is_unit, unit_of

_SEVERAL_PERIODS = re.compile(r"([2-9]|\d\d)[ _*]?(T\b|(?i:period|swing|oscill|schwing))")


def read_tall(
    table: Table, options: ReadOptions, flag: TimeUnit | None
) -> tuple[list[Crossing], str]:
    columns = columns_of(table)
    if options.column:
        main = choose(columns, options.column, "--column")
    else:
        _refuse_split_decimals(columns)
        main = find_times(columns, flag, want_periods=options.layout == "periods")
    others = [column for column in columns if column is not main]
    if _is_newest_first(main, others, flag):
        crossings, how = _read(replace(table, rows=table.rows[::-1]), main.index, options, flag)
        return crossings, f"{how}, newest first"
    _refuse_cut_end(main)
    return _read(table, main.index, options, flag)


def _read(
    table: Table, index: int, options: ReadOptions, flag: TimeUnit | None
) -> tuple[list[Crossing], str]:
    main = Column(table, index)
    others = [column for column in columns_of(table) if column.index != index]
    values = main.values()
    cells = [(line, cell) for (line, _), cell in zip(table.rows, main.cells, strict=True)]
    unit = settle_unit(table, _name_with_unit(main, others), cells, flag)

    edge = find_edges(others) if options.blocked_level != "none" else None
    others = [column for column in others if column is not edge]
    if options.run_column is None:
        run = find_runs(others, main)
    elif options.run_column == "none":
        run = None
    else:
        run = choose(others, options.run_column, "--run-column")
    labels = _labels(run) if run else [ONLY_RUN] * len(values)
    periods = options.layout == "periods" or (
        options.layout is None and not edge and _holds_periods(main, unit, bool(run))
    )
    place = str(main) if others or edge or main.name else "one column"
    how = [f"periods in {place}" if periods else place]
    timed = (c for c in others if c.role == "blocked" and c.probe and c is not run)
    blocked = None if periods or edge or options.blocked_level == "none" else next(timed, None)

    if periods:
        labels, values = _add_up(main, labels, values)
        how.append("added up from 0")
    edges: Sequence[Edge | None] = [None] * len(values)
    durations: Sequence[float | None] = [None] * len(values)
    if edge and not periods:
        edges, note = read_edges(edge, values, options.blocked_level)
        how.append(note)
    if blocked:
        durations = _durations(blocked, main, unit)
        how.append(f"blocked durations in {blocked}")
    if run:
        how.append(f"runs in {run}")
    if unused := [column for column in others if column not in (run, blocked)]:
        how.append(f"not using {listed(unused)}")
    events = zip(values, name_runs(labels, values), edges, durations, strict=True)
    crossings = [Crossing(t, name, seq, None, e, b, unit) for t, (name, seq), e, b in events]
    return crossings, ", ".join(how)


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


def _holds_periods(main: Column, unit: TimeUnit | None, has_runs: bool) -> bool:
    line, first = main.table.rows[0][0], quoted(main.cells[0])
    if main.steps and all(0 < step < 0.01 for step in main.steps) and main.probe[0] > 20_000:
        raise InputError(
            f"Line {line}: {first} looks like a spreadsheet's date in days. "
            "Format the column as yyyy-mm-dd hh:mm:ss.000 and save it again."
        )
    if main.direction(unit):
        if not (main.role == "period" and main.is_steady()):
            return False
    elif main.role == "period" or (main.is_steady() and len(main.steps) > 1):
        return True
    elif main.role == "time" or has_runs or not main.steps:
        return False
    raise InputError(
        f"Line {line}: the values from {first} on may be times or periods. "
        "Use --layout times or --layout periods."
    )


def _labels(run: Column) -> list[str]:
    """Sheets often name a run in its first row only, or type it as "north" and "North"."""
    spellings: dict[str, str] = {}
    labels: list[str] = []
    for (line, _), cell in zip(run.table.rows, run.cells, strict=True):
        key = unicodedata.normalize("NFKC", cell).casefold().rstrip(".")
        if key in SUMMARIES or not (cell or labels):
            refuse_cell(line, cell, "the name of a run")
        labels.append(spellings.setdefault(key, cell) if cell else labels[-1])
    return labels


def _add_up(main: Column, labels: list[str], periods: list[float]) -> tuple[list[str], list[float]]:
    if _SEVERAL_PERIODS.search(main.name):
        raise InputError(
            f"Each value in {main} seems to span several periods. Divide them into single "
            "periods, and rename the column."
        )
    totals: dict[str, float] = {}
    events: list[tuple[str, float]] = []
    for (line, cells), label, period in zip(main.table.rows, labels, periods, strict=True):
        if period <= 0:
            refuse_cell(line, cells[main.index], "a period above 0")
        if label not in totals:
            events.append((label, 0))
        totals[label] = round(totals.get(label, 0) + period, 9)
        events.append((label, totals[label]))
    return [label for label, _ in events], [t for _, t in events]


def _durations(blocked: Column, main: Column, unit: TimeUnit | None) -> list[float | None]:
    """In the unit of the times."""
    table, own = blocked.table, unit_of(blocked.name)
    scale = TICKS_PER_SECOND[unit or "s"] / TICKS_PER_SECOND[own] if own else 1
    durations: list[float | None] = []
    for (line, _), cell in zip(table.rows, blocked.cells, strict=True):
        duration = table.value(line, cell) if cell else None
        if duration is not None and duration <= 0:
            refuse_cell(line, cell, "a blocked duration above 0")
        durations.append(duration and (duration if scale == 1 else round(duration * scale, 12)))
    step = median(main.steps) if main.steps else 0
    if step > 0 and not 1e-4 < median(blocked.probe) * scale / step < 1:
        raise InputError(
            f"Line {table.rows[0][0]}: {quoted(blocked.cells[0])} in {blocked} is no likely "
            "blocked duration for these times. Put both units in the header, use --time-unit, "
            "or ignore the column with --blocked-level none."
        )
    return durations


def _refuse_cut_end(main: Column) -> None:
    """A logger that loses power leaves half a number, which is still a number."""
    if not main.table.open_end or len(main.cells) < 3:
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
