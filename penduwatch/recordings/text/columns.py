"""A table's columns, and which of them holds what."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby, pairwise
from statistics import median

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.units import TICKS_PER_SECOND, TimeUnit
from penduwatch.recordings.text.cells import is_clock, is_missing, is_value
from penduwatch.recordings.text.headers import usual_width
from penduwatch.recordings.text.table import Table, refuse_cell
from penduwatch.recordings.text.words import MEASURES, Role, role_of, unit_of

# Enough rows to tell what a column is.
_SAMPLE_ROWS = 2000
_MAX_COLUMNS = 200
# No pendulum crosses faster, so values that differ by less are periods that happen to rise.
_MIN_STEP_SECONDS = 0.15


@dataclass(eq=False)
class Column:
    """One column of a table, and what its name and its first values show."""

    table: Table
    index: int

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" ({quoted(self.name)})" if self.name else "")

    @staticmethod
    def all_in(table: Table) -> list["Column"]:
        """Returns the columns that hold anything. Unlike `columns_of`, it refuses no row."""
        width = min(max(usual_width(table.rows), len(table.header)), _MAX_COLUMNS)
        columns = [Column(table, index) for index in range(width)]
        return [column for column in columns if any(column.cells)]

    @cached_property
    def name(self) -> str:
        """Its name in the header, or an empty string."""
        header = self.table.header
        return header[self.index] if self.index < len(header) else ""

    @cached_property
    def role(self) -> Role | None:
        """What its name says that it holds."""
        return role_of(self.name)

    @cached_property
    def cells(self) -> list[str]:
        """Its cell in each row; an empty one where the row is short."""
        return [row[self.index] if self.index < len(row) else "" for _, row in self.table.rows]

    @property
    def numbered_cells(self) -> list[tuple[int, str]]:
        """Each cell, after the number of its line."""
        return [(line, cell) for (line, _), cell in zip(self.table.rows, self.cells, strict=True)]

    @cached_property
    def sample(self) -> list[float]:
        """The first values, without bad cells; none if this is a column of text."""
        cells = [cell for cell in self.cells[:_SAMPLE_ROWS] if not is_missing(cell)]
        values = [value for value in map(self.table.notation.value, cells) if value is not None]
        return values if 2 * len(values) >= len(cells) else []

    @cached_property
    def steps(self) -> list[float]:
        """The differences between successive values of the sample."""
        return [b - a for a, b in pairwise(self.sample)]

    @cached_property
    def is_integer(self) -> bool:
        """Whether the sample has only whole numbers, and no clock times."""
        return all(value == int(value) for value in self.sample) and not is_clock(self.cells[0])

    def values(self) -> list[float]:
        """Reads every cell. Raises `InputError` at one that is no value."""
        return [self.table.value(line, cell) for line, cell in self.numbered_cells]

    def is_index(self) -> bool:
        """Whether it numbers the rows, or the repeats within a group."""
        if self.role in ("time", "period", *MEASURES) or not (self.steps and self.is_integer):
            return False
        return min(self.sample) <= 1 and self.steps.count(1) >= len(self.steps) / 2

    def refuse_measures(self) -> None:
        """Raises `InputError` if it holds squares, lengths, angles or masses."""
        if re.search(r"²|\^ ?2|squar", self.name):
            raise InputError(f"{self} holds squares. Give the periods or the times themselves.")
        if self.role in MEASURES:
            raise InputError(
                f"Line {self.table.first_line}: {self} holds the {self.role}, not a time. "
                "For a table against periods use --layout lengths, and for a trace --layout trace."
            )

    def is_counter(self, max_step: int = 10) -> bool:
        """Whether it is named as a count, or holds whole numbers in steps up to `max_step`."""
        if not self.steps or not self.is_integer or self.role in ("time", "period"):
            return False
        return self.role == "count" or 1 <= abs(median(self.steps)) <= max_step

    def direction(self, unit: TimeUnit | None) -> int:
        """1 if the values rise like times, -1 if they fall like times, and otherwise 0."""
        if not self.steps:
            return 0
        min_step = _MIN_STEP_SECONDS * self._ticks(unit) if self.is_steady() else 0
        rises = sum(step > min_step for step in self.steps)
        falls = sum(step < -min_step for step in self.steps)
        steps_back = sum(step < 0 for step in self.steps)
        # Only every other step between gate edges is long.
        if rises >= 0.7 * (rises + steps_back) and rises >= len(self.steps) / 3:
            return 1
        return -1 if falls == len(self.steps) > 1 else 0

    def is_steady(self) -> bool:
        """Whether the values could be periods, or half periods that alternate."""
        if not self.steps or (middle := median(self.sample)) <= 0:
            return False
        if middle > 1000 and (is_clock(self.cells[0]) or (middle > 1e8 and not self.is_integer)):
            return False
        return sum(0.65 < value / middle < 1.35 for value in self.sample) >= 0.7 * len(self.sample)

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
        if len(cells) < width and any(column.sample for column in columns[len(cells) : width]):
            refuse_cell(line, " ".join(cells), f"a whole row of {width} cells")
        if len(cells) > named and any(map(is_value, cells[named:])):
            raise InputError(
                f"Line {line} has {len(cells)} cells, not {named}: {quoted(' '.join(cells))}. "
                "Correct it, or use --layout rows if each row is a run."
            )
    return [column for column in columns if any(column.cells)]


def choose_column(columns: list[Column], wanted: str, flag: str) -> Column:
    """Finds the column that `flag` asks for: by name, number or the start of a name."""
    for column in columns:
        if wanted.casefold() in (column.name.casefold(), str(column.index + 1)):
            return column
    partly = [c for c in columns if wanted and c.name.casefold().startswith(wanted.casefold())]
    if len(partly) == 1:
        return partly[0]
    raise InputError(f"{flag} {quoted(wanted)} is none of {list_columns(columns)}.")


def list_columns(columns: Sequence[Column]) -> str:
    """Names the first few columns, for a message."""
    return ", ".join(map(str, columns[:6])) + (", ..." if len(columns) > 6 else "")


def find_times(columns: list[Column], unit: TimeUnit | None, want_periods: bool) -> Column:
    """The column of times, or failing that of periods."""
    numeric = [column for column in columns if column.sample]
    if numeric and all(column.role in MEASURES or column.is_index() for column in numeric):
        for column in numeric:
            column.refuse_measures()
    named = [column for column in columns if column.role in ("time", "period")]
    if named and not any(column.sample for column in named):
        return named[0]  # Reading it reports the cell that is no time.
    if len(numeric) == 1 and numeric[0].role != "blocked":
        only = numeric[0]
        if only.is_counter() and set(only.steps) == {1} and only.sample[0] < 1000:
            raise InputError(
                f"Line {only.table.first_line}: {only} only counts the rows, and no other holds "
                "times. If these are the times, choose them with --column."
            )
        return only
    free = [c for c in numeric if c.role in (None, "time", "period") and not c.is_counter()]
    if any(not column.is_integer and column.direction(unit) for column in free):
        free = [column for column in free if not column.is_counter(max_step=100)]
    rising = [c for c in free if c.direction(unit) and not want_periods]
    steady = [c for c in free if not c.direction(unit) and c.is_steady()]
    varying = [c for c in steady if not c.is_integer or len(set(c.sample)) > 1]
    # The first group that has any member decides, and must have only one.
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
        f"{list_columns(candidates or columns)}. Choose with --column, or use --layout rows or "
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
            line, other = next(
                (line, cell) for line, cell in column.numbered_cells if cell != column.cells[0]
            )
            raise InputError(
                f"Line {line}: {quoted(other)} in {column} is a "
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
