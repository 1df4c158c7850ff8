"""Splits lines into a header and rows of cells, leaving out titles, comments and blank rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import NoReturn

from penduwatch.errors import InputError, quoted
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.text.cells import (
    Notation,
    detect_notation,
    is_clock,
    is_missing,
    is_value,
)
from penduwatch.recordings.text.dates import detect_order
from penduwatch.recordings.text.decoding import NumberedLine, TextFile
from penduwatch.recordings.text.headers import (
    MAX_TITLE_ROWS,
    find_header,
    first_data_row,
    sample_of,
)
from penduwatch.recordings.text.lines import content_of, with_cells_joined
from penduwatch.recordings.text.points import point_columns, with_point_names, with_points_split
from penduwatch.recordings.text.separators import TableRow, detect_separator, split
from penduwatch.recordings.text.words import is_summary

# This much of a file decides how all of it is read.
HEAD_LINES = 5000
HEAD_CHARACTERS = 2_000_000
MAX_CELLS_AT_ONCE = 2_000_000
MAX_LISTED = 5

_MEASURED = re.compile(r"(?P<number>[-+]?[\d.,]*\d) ?(?P<unit>cm|mm|m|in|°|deg|rad|kg|g)")

# Ways of writing a number that are not read, each with its name.
_FAULTS = (
    (re.compile(r"\(\d[\d.,]*\)"), "a negative number must have a minus and no brackets"),
    (re.compile(r"\d[\d.,]*[-−]"), "a minus must stand in front, and not trail"),
)


@dataclass
class Table:
    """A file's rows of cells, with their header and how their numbers are written.

    Of a long file, `rows` are only the first, which decide how it is read. `parts` gives all.
    """

    rows: list[TableRow]
    header: list[str]
    notes: list[str]  # The titles and comments above the data.
    separator: str
    notation: Notation
    skipped: list[int]  # Numbers of the lines with text that is neither data nor comment.
    text: TextFile
    skips: Counter[str]  # What else was passed over, by kind.
    later: Iterator[TableRow] | None = None

    @property
    def first_line(self) -> int:
        """The line number of the first of `rows`."""
        return self.rows[0].line

    @property
    def last_line(self) -> int:
        """The line number of the last of `rows`."""
        return self.rows[-1].line

    @property
    def is_long(self) -> bool:
        """Whether the file has more rows than `rows` holds."""
        return self.later is not None

    def parts(self) -> Iterator["Table"]:
        """Yields this table, and then the later rows as tables. They can be read only once."""
        yield self
        while self.later and (rows := list(islice(self.later, HEAD_LINES))):
            yield replace(self, rows=rows, later=None)

    def load_all(self) -> "Table":
        """Returns a table with every row in memory. Raises `InputError` if they are too many."""
        rows = []
        cell_count = 0
        for part in self.parts():
            rows += part.rows
            cell_count += sum(len(row.cells) for row in part.rows)
            if cell_count > MAX_CELLS_AT_ONCE:
                raise InputError(
                    f"A table of this layout may have {MAX_CELLS_AT_ONCE:,} cells. Split it, or "
                    "write one time in each row, oldest first."
                )
        return replace(self, rows=rows, later=None) if self.later else self

    def value(self, line: int, cell: str) -> float:
        """Reads a cell as a number, or raises an `InputError` that names its line."""
        if (value := self.notation.value(cell)) is not None:
            return value
        if is_clock(cell) and is_value(cell):
            raise InputError(
                f"Line {line}: {quoted(cell)} may have the day or the month first. "
                "Use --date-order dmy or --date-order mdy."
            )
        if is_value(cell):
            mark = "point" if self.notation.decimal == "." else "comma"
            raise InputError(
                f"Line {line}: {quoted(cell)} has another decimal mark than the other numbers, "
                f"which have a decimal {mark}. Use one mark throughout."
            )
        return refuse_cell(line, cell)

    def value_or_gap(self, line: int, cell: str, counted: bool = True) -> float | None:
        """Is like `value`, but gives None for a missing value, and notes that if `counted`."""
        if (value := self.notation.value(cell)) is not None:
            return value
        if not is_missing(cell):
            return self.value(line, cell)  # It raises the error that fits.
        self.skips["missing value"] += counted
        return None


def refuse_cell(line: int, cell: str, expected: str = "a number or a time") -> NoReturn:
    """Raises the `InputError` for a cell that is not what was `expected`."""
    found = f"{quoted(cell)} is not {expected}" if cell else f"{expected} is missing"
    found += next((f", as {cause}" for form, cause in _FAULTS if form.fullmatch(cell)), "")
    raise InputError(f"Line {line}: {found}. Correct it, or start the line with # to skip it.")


def read_table(text: TextFile, options: ReadOptions) -> Table:
    """Reads the head of a file as a table. Later rows are read when `Table.parts` asks."""
    lines = with_cells_joined(text.lines())
    head = _take_head(lines)
    following = list(islice(lines, 1))
    content = list(content_of(head))
    sample = [(number, line[:2000]) for number, line in sample_of(content)]
    separator = detect_separator(sample, options.decimal)

    rows = list(_split_lines(content, separator))
    points = point_columns(rows)
    rows = list(with_points_split(rows, points))
    units = _units_in_cells(rows)
    rows = list(_without_units(rows, units))
    start = first_data_row(rows)
    titles = rows[:start]
    first_row, *other_rows = rows[start:]
    above = [(number, line) for number, line in head if number < first_row.line and line.strip()]
    header, header_lines = find_header(above[-MAX_TITLE_ROWS:], rows[start:], separator)
    header = with_point_names(header, points)
    _add_units(header, units)

    skipped = [row.line for row in titles if row.line not in header_lines]
    skips = Counter[str]()
    rows = [first_row, *_data_rows(other_rows, titles, skipped, skips)]
    later = None
    if following:
        rest = _split_lines(content_of(chain(following, lines)), separator)
        rest = with_points_split(rest, points)
        later = _data_rows(_without_units(rest, units), titles, skipped, skips)
    notes = [line[:500] for _, line in above]
    notation = _notation(rows, options)
    table = Table(rows, header, notes, separator, notation, skipped, text, skips, later)
    _refuse_ambiguous_date(table)
    return table


def _take_head(lines: Iterator[NumberedLine]) -> list[NumberedLine]:
    head = []
    size = 0
    for number, line in lines:
        head.append((number, line))
        size += len(line)
        if len(head) == HEAD_LINES or size > HEAD_CHARACTERS:
            break
    return head


def _split_lines(lines: Iterable[NumberedLine], separator: str) -> Iterator[TableRow]:
    return (TableRow(number, split(line, separator)) for number, line in lines)


def _add_units(header: list[str], units: dict[int, str]) -> None:
    """Puts the units that were taken from the cells into their columns' names."""
    for index, unit in units.items():
        header += [""] * (index + 1 - len(header))
        if not re.search(rf"(?<![^\W\d_]){unit}(?![^\W\d_])", header[index]):
            header[index] = f"{header[index]} ({unit})".strip()


def _data_rows(
    rows: Iterable[TableRow], titles: list[TableRow], skipped: list[int], skips: Counter[str]
) -> Iterator[TableRow]:
    """Leaves out totals, and the titles that recur in joined files, and notes what it left out."""
    title_cells = [title.cells for title in titles[-MAX_TITLE_ROWS:]]
    after_label = False  # In one column, a total's value is in the row after its label.
    for row in rows:
        cells = row.cells
        first = cells[0] or next(filter(None, cells), "")
        if cells in title_cells:
            if len(skipped) <= MAX_LISTED:
                skipped.append(row.line)
        elif first[:1].isalpha() and is_summary(first):
            skips["row of totals"] += 1
            after_label = not any(map(is_value, cells))
            continue
        elif not (after_label and len(cells) == 1):
            yield row
        after_label = False


def _notation(rows: list[TableRow], options: ReadOptions) -> Notation:
    cells = [cell for row in sample_of(rows) for cell in sample_of(row.cells)]
    date_order = options.date_order or detect_order(cells)
    if options.decimal:
        decimal = "," if options.decimal == "comma" else "."
        return Notation(decimal, grouped=True, date_order=date_order)
    return replace(detect_notation(cells), date_order=date_order)


def _refuse_ambiguous_date(table: Table) -> None:
    """Asks for the order of day and month, if the first row has no time that does without."""
    line, cells = table.rows[0]
    dates = [cell for cell in cells if is_clock(cell) and is_value(cell)]
    possible_times = [cell for cell in cells if "." in cell or is_clock(cell)]
    if dates and not any(map(table.notation.value, possible_times)):
        table.value(line, dates[0])


def _units_in_cells(rows: list[TableRow]) -> dict[int, str]:
    """The columns whose cells are mostly like "40 cm", with that unit."""
    sample = sample_of(rows)
    cells = ((index, cell) for _, row in sample for index, cell in enumerate(row[:50]))
    found = Counter(
        (index, match["unit"]) for index, cell in cells if (match := _MEASURED.fullmatch(cell))
    )
    return {
        index: unit for (index, unit), count in found.items() if count > max(len(sample) / 3, 1)
    }


def _without_units(rows: Iterable[TableRow], units: dict[int, str]) -> Iterator[TableRow]:
    for row in rows:
        for index, unit in units.items():
            match = _MEASURED.fullmatch(row.cells[index]) if index < len(row.cells) else None
            if match and match["unit"] == unit:
                row.cells[index] = match["number"]
        yield row
