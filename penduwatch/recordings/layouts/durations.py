"""What the layouts of timed periods share: their columns, and how many periods each is."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from statistics import correlation, linear_regression, median, pvariance

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.pendulum.units import TimeUnit
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.text.columns import Column
from penduwatch.recordings.text.separators import TableRow
from penduwatch.recordings.text.table import refuse_cell
from penduwatch.recordings.text.units import resolve_unit
from penduwatch.recordings.text.words import MEASURES, SUMMARIES, is_derived, periods_in, words

# Nobody times more than this one by one.
MAX_SEPARATE_TRIALS = 300
MIN_VALUES_FOR_TEST = 8
# Laps must be this many times likelier than trials, or else trials stand, which claim less.
MIN_ODDS_FOR_LAPS = 20
# Columns whose medians are within this factor hold the same quantity.
SAME_SCALE = 1.25


def candidates(columns: Sequence[Column]) -> list[Column]:
    """Returns the columns that may hold durations.

    Those have numbers above 0 that are no other quantity, and were not worked out from the rest.
    """
    timed = [
        c for c in columns if c.sample and c.role not in (*MEASURES, "blocked", "edge", "sensor")
    ]
    timed = [c for c in timed if median(c.sample) > 0 and not c.is_index() and c.role != "count"]
    timed = [column for column in timed if not is_derived(column.name)]
    return [column for column in timed if not SUMMARIES.intersection(words(column.name))] or timed


def of_same_scale(columns: Sequence[Column], longest: bool) -> list[Column]:
    """Keeps the columns with the longest durations, or else those with the shortest.

    Beside the times of N periods, a table may hold the periods worked out from them.
    """
    medians = [max(median(column.sample), 1e-300) for column in columns]
    scale = max(medians) if longest else min(medians)
    return [
        c for c, m in zip(columns, medians, strict=True) if 1 / SAME_SCALE < m / scale < SAME_SCALE
    ]


def periods_named(columns: Sequence[Column]) -> int | None:
    """Returns the N of names such as "10 T", if all the columns agree on it."""
    counts = {periods_in(column.name) for column in columns}
    return counts.pop() if len(counts) == 1 else None


def unit_for(column: Column, request: Request) -> TimeUnit | None:
    """Returns the unit of a column's times, or None if nothing states it."""
    cells = [
        (line, cell) for line, cell in column.numbered_cells if column.table.notation.value(cell)
    ]
    return resolve_unit(column.table, column.name, cells, request.time_unit) if cells else None


def trials_in(
    row: TableRow, columns: dict[Column, TimeUnit | None], periods: float, **measured: float | None
) -> Iterator[Crossing]:
    """Yields a trial of `periods` periods for each of the columns that has a value in the row.

    `columns` gives each one's unit, and `measured` further fields of the crossings.
    """
    line, cells = row
    for column, unit in columns.items():
        cell = cells[column.index] if column.index < len(cells) else ""
        if (duration := column.table.value_or_gap(line, cell)) is None:
            continue
        if duration <= 0:
            refuse_cell(line, cell, "a duration above 0")
        try:
            yield Crossing(duration, unit=unit, trial_periods=periods, **measured)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"Line {line}: {error}") from None


def are_laps(values: Sequence[float]) -> bool:
    """Whether one clock ran on through them. A late click lengthens one, and shortens the next."""
    count = len(values)
    if count > MAX_SEPARATE_TRIALS or max(values) > 1.7 * median(
        values
    ):  # The latter: a missed click.
        return True
    if count < MIN_VALUES_FOR_TEST:
        return False
    # Trials scatter about their mean. The running totals of laps scatter about a straight line.
    trials_squares = count * pvariance(values)
    if not trials_squares:
        return False
    totals = list(accumulate(values, initial=0.0))
    slope, start = linear_regression(range(count + 1), totals)
    laps_squares = sum((total - start - slope * n) ** 2 for n, total in enumerate(totals))
    determinant = (count + 1) ** 2 * count * (count + 2) / 12  # Of the line's normal equations.
    log_ratio = math.log(trials_squares / max(laps_squares, 1e-300))
    log_odds = (count - 1) / 2 * log_ratio - math.log(determinant / count) / 2
    # A period that creeps from one value to the next is one dying swing.
    before, after = zip(*pairwise(values), strict=True)
    both_vary = len(set(before)) > 1 and len(set(after)) > 1
    creeps = count >= 20 and both_vary and correlation(before, after) > 0.6
    return log_odds > math.log(MIN_ODDS_FOR_LAPS) or creeps
