"""What the layouts of timed periods share: their columns, and how many periods each is."""

import math
from collections.abc import Iterator, Sequence
from itertools import accumulate, pairwise
from statistics import correlation, linear_regression, median, pvariance

from penduwatch.errors import InputError
from penduwatch.pendulum.crossing import Crossing, TimeUnit
from penduwatch.recordings.columns import Column
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.separators import Row
from penduwatch.recordings.table import refuse_cell
from penduwatch.recordings.units import settle_unit
from penduwatch.recordings.words import MEASURES, SUMMARIES, is_derived, periods_in, words

# Nobody times more than this one by one.
MOST_SEPARATE = 300
LEAST_TO_TELL = 8
# Laps must be this many times likelier than trials, or else the wider reading stands.
ODDS_FOR_LAPS = 20
SAME_SCALE = 1.25


def candidates(columns: Sequence[Column]) -> list[Column]:
    """Numbers above 0 that are no other quantity, and were not worked out from the rest."""
    timed = [
        c for c in columns if c.probe and c.role not in (*MEASURES, "blocked", "edge", "sensor")
    ]
    timed = [c for c in timed if median(c.probe) > 0 and not c.is_index() and c.role != "count"]
    timed = [column for column in timed if not is_derived(column.name)]
    return [column for column in timed if not SUMMARIES.intersection(words(column.name))] or timed


def of_one_scale(columns: Sequence[Column], longest: bool) -> list[Column]:
    """Beside the times of N periods, a table may hold the periods worked out from them."""
    middles = [max(median(column.probe), 1e-300) for column in columns]
    scale = max(middles) if longest else min(middles)
    return [
        c for c, m in zip(columns, middles, strict=True) if 1 / SAME_SCALE < m / scale < SAME_SCALE
    ]


def periods_named(columns: Sequence[Column]) -> int | None:
    counts = {periods_in(column.name) for column in columns}
    return counts.pop() if len(counts) == 1 else None


def unit_for(column: Column, request: Request) -> TimeUnit | None:
    cells = [(line, cell) for line, cell in column.numbered if column.table.notation.value(cell)]
    return settle_unit(column.table, column.name, cells, request.time_unit) if cells else None


def trials_in(
    row: Row, columns: dict[Column, TimeUnit | None], periods: float, **readings: float | None
) -> Iterator[Crossing]:
    line, cells = row
    for column, unit in columns.items():
        cell = "".join(cells[column.index : column.index + 1])
        if (duration := column.table.value_or_gap(line, cell)) is None:
            continue
        if duration <= 0:
            refuse_cell(line, cell, "a duration above 0")
        try:
            yield Crossing(duration, unit=unit, trial_periods=periods, **readings)  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"Line {line}: {error}") from None


def are_laps(values: Sequence[float]) -> bool:
    """Whether one clock ran on through them. A late click lengthens one, and shortens the next."""
    count = len(values)
    if count > MOST_SEPARATE or max(values) > 1.7 * median(values):  # The latter: a missed click.
        return True
    if count < LEAST_TO_TELL or not (apart := count * pvariance(values)):
        return False
    totals = list(accumulate(values, initial=0.0))
    slope, start = linear_regression(range(count + 1), totals)
    joined = sum((total - start - slope * n) ** 2 for n, total in enumerate(totals))
    size = (count + 1) ** 2 * count * (count + 2) / 12
    odds = (count - 1) / 2 * math.log(apart / max(joined, 1e-300)) - math.log(size / count) / 2
    # A period that creeps from one value to the next is one dying swing.
    before, after = zip(*pairwise(values), strict=True)
    creeps = count >= 20 and len({*before}) > 1 < len({*after}) and correlation(before, after) > 0.6
    return odds > math.log(ODDS_FOR_LAPS) or creeps
