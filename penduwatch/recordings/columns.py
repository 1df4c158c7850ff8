"""A table's columns, and which of them holds what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from statistics import median

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.crossing import TICKS_PER_SECOND, TimeUnit
from penduwatch.recordings.cells import is_clock, is_missing, is_value
from penduwatch.recordings.headers import usual_width
from penduwatch.recordings.table import Table, refuse_cell
from penduwatch.recordings.words import MEASURES, Role, role_of, unit_of

# Enough rows to tell what a column is.
_PROBE, _MOST_COLUMNS = 2000, 200
# No pendulum crosses faster, so values that differ by less are periods that happen to rise.
_SHORTEST_STEP_SECONDS = 0.15


@dataclass(eq=False)
class Column:
    table: Table
    index: int

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" ({quoted(self.name)})" if self.name else "")

    @staticmethod
    def all_in(table: Table) -> list["Column"]:
        """Those that hold anything."""
        width = min(max(usual_width(table.rows), len(table.header)), _MOST_COLUMNS)
        return [column for index in range(width) if any((column := Column(table, index)).cells)]

    @cached_property
    def name(self) -> str:
        return "".join(self.table.header[self.index : self.index + 1])

    @cached_property
    def role(self) -> Role | None:
        return role_of(self.name)

    @cached_property
    def cells(self) -> list[str]:
        return [row[self.index] if self.index < len(row) else "" for _, row in self.table.rows]

    @property
    def numbered(self) -> list[tuple[int, str]]:
        return [(line, cell) for (line, _), cell in zip(self.table.rows, self.cells, strict=True)]

    @cached_property
    def probe(self) -> list[float]:
        """The first values, without bad cells; none if this is a column of text."""
        cells = [cell for cell in self.cells[:_PROBE] if not is_missing(cell)]
        values = [value for value in map(self.table.notation.value, cells) if value is not None]
        return values if 2 * len(values) >= len(cells) else []

    @cached_property
    def steps(self) -> list[float]:
        return [b - a for a, b in pairwise(self.probe)]

    @cached_property
    def whole(self) -> bool:
        return all(value == int(value) for value in self.probe) and not is_clock(self.cells[0])

    def values(self) -> list[float]:
        return [self.table.value(line, cell) for line, cell in self.numbered]

    def is_index(self) -> bool:
        """Whether it numbers the rows, or the repeats within a group."""
        if self.role in ("time", "period", *MEASURES) or not (self.steps and self.whole):
            return False
        return min(self.probe) <= 1 and self.steps.count(1) >= len(self.steps) / 2

    def refuse_measures(self) -> None:
        if re.search(r"²|\^ ?2|squar", self.name):
            raise InputError(f"{self} holds squares. Give the periods or the times themselves.")
        if self.role in MEASURES:
            raise InputError(
                f"Line {self.table.rows[0][0]}: {self} holds the {self.role}, not a time. "
                "For a table against periods use --layout lengths, and for a trace --layout trace."
            )

    def counts(self, largest_step: int = 10) -> bool:
        if not self.steps or not self.whole or self.role in ("time", "period"):
            return False
        return self.role == "count" or 1 <= abs(median(self.steps)) <= largest_step

    def direction(self, unit: TimeUnit | None) -> int:
        """1 if the values rise like times, -1 if they fall like times, and otherwise 0."""
        if not self.steps:
            return 0
        least = _SHORTEST_STEP_SECONDS * self._ticks(unit) if self.is_steady() else 0
        rises, falls = sum(s > least for s in self.steps), sum(s < -least for s in self.steps)
        # Only every other step between gate edges is long.
        if (
            rises >= 0.7 * (rises + sum(step < 0 for step in self.steps))
            and rises >= len(self.steps) / 3
        ):
            return 1
        return -1 if falls == len(self.steps) > 1 else 0

    def is_steady(self) -> bool:
        """Whether the values could be periods, or half periods that alternate."""
        if not self.steps or (middle := median(self.probe)) <= 0:
            return False
        if middle > 1000 and (is_clock(self.cells[0]) or (middle > 1e8 and not self.whole)):
            return False
        return sum(0.65 < value / middle < 1.35 for value in self.probe) >= 0.7 * len(self.probe)

    def _ticks(self, unit: TimeUnit | None) -> int:
        try:
            return TICKS_PER_SECOND[unit or unit_of(self.name) or "s"]
        except InputError:
            return 1


def columns_of(table: Table) -> list[Column]:
    """The columns that hold anything. Rows that do not fit them are refused."""
    width = usual_width(table.rows)
    columns = [Column(table, index) for index in range(max(width, len(table.header)))]
    named = len(table.header) if table.separator == "," and table.header else len(columns)
    for line, cells in table.rows:
        if len(cells) == width <= named:
            continue
        if len(cells) < width and any(column.probe for column in columns[len(cells) : width]):
            refuse_cell(line, " ".join(cells), f"a whole row of {width} cells")
        if len(cells) > named and any(map(is_value, cells[named:])):
            raise InputError(
                f"Line {line} has {len(cells)} cells, not {named}: {quoted(' '.join(cells))}. "
                "Correct it, or use --layout rows if each row is a run."
            )
    return [column for column in columns if any(column.cells)]


def choose(columns: list[Column], wanted: str, flag: str) -> Column:
    for column in columns:
        if wanted.casefold() in (column.name.casefold(), str(column.index + 1)):
            return column
    partly = [c for c in columns if wanted and c.name.casefold().startswith(wanted.casefold())]
    if len(partly) == 1:
        return partly[0]
    raise InputError(f"{flag} {quoted(wanted)} is none of {listed(columns)}.")


def listed(columns: Sequence[Column]) -> str:
    return ", ".join(map(str, columns[:6])) + (", ..." if len(columns) > 6 else "")


def find_times(columns: list[Column], unit: TimeUnit | None, want_periods: bool) -> Column:
    """The column of times, or failing that of periods."""
    numeric = [column for column in columns if column.probe]
    if numeric and all(column.role in MEASURES or column.is_index() for column in numeric):
        for column in numeric:
            column.refuse_measures()
    named = [column for column in columns if column.role in ("time", "period")]
    if named and not any(column.probe for column in named):
        return named[0]  # Reading it reports the cell that is no time.
    if len(numeric) == 1 and numeric[0].role != "blocked":
        only = numeric[0]
        if only.counts() and set(only.steps) == {1} and only.probe[0] < 1000:
            raise InputError(
                f"Line {only.table.rows[0][0]}: {only} only counts the rows, and no other holds "
                "times. If these are the times, choose them with --column."
            )
        return only
    free = [c for c in numeric if c.role in (None, "time", "period") and not c.counts()]
    if any(not column.whole and column.direction(unit) for column in free):
        free = [column for column in free if not column.counts(largest_step=100)]
    rising = [c for c in free if c.direction(unit) and not want_periods]
    steady = [c for c in free if not c.direction(unit) and c.is_steady()]
    varying = [c for c in steady if not c.whole or len(set(c.probe)) > 1]
    for candidates in (
        [column for column in rising if column.role == "time"],
        [] if rising else [column for column in free if column.role == "period"],
        [column for column in free if column.role == "time" and column not in steady],
        rising,
        [column for column in free if column.role == "time"],
        varying,
        free,
    ):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            break
    line, cells = columns[0].table.rows[0]
    raise InputError(
        f"Line {line}: in {quoted(' '.join(cells))}, the times may be in any of "
        f"{listed(candidates or columns)}. Choose with --column, or use --layout rows or "
        "--layout columns if each is a run."
    )


def find_runs(others: list[Column], times: Column) -> Column | None:
    """The column named like a run, or else one that changes where the times start again."""
    for column in others:
        # With a new value in every row, "trial" only counts the rows.
        if column.role == "run" and len(set(column.cells)) < len(column.cells):
            return column
    for column in others:
        if column.role == "sensor" and 1 < len(set(column.cells)) <= len(column.cells) / 2:
            row = next(i for i, cell in enumerate(column.cells) if cell != column.cells[0])
            raise InputError(
                f"Line {column.table.rows[row][0]}: {quoted(column.cells[row])} in {column} is a "
                f"second sensor. Use --run-column {column.index + 1} to keep the sensors apart, "
                "or --run-column none to merge them."
            )
    return next((column for column in others if _marks_restarts(column, times)), None)


def _marks_restarts(column: Column, times: Column) -> bool:
    blocks = [label for label, _ in groupby(column.cells)]
    if not all(blocks) or not 1 < len(blocks) == len(set(blocks)) <= len(column.cells) / 2:
        return False
    pairs = zip(column.cells, map(times.table.notation.value, times.cells), strict=True)
    rows = pairwise((label, t) for label, t in pairs if t is not None)
    return all(t < before for (a, before), (b, t) in rows if a != b)
