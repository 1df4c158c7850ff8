"""Splits lines into a header and rows of cells, leaving out titles, comments and blank rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import NoReturn

from penduwatch.errors import InputError, quoted
from penduwatch.recordings.cells import Notation, detect_notation, is_clock, is_missing, is_value
from penduwatch.recordings.dates import detect_order
from penduwatch.recordings.decoding import Text
from penduwatch.recordings.headers import MAX_TITLE_ROWS, find_header, first_data_row, sample_of
from penduwatch.recordings.lines import content_of, with_cells_joined
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.separators import Row, detect_separator, split
from penduwatch.recordings.words import is_summary

HEAD_LINES, HEAD_CHARACTERS = 5000, 2_000_000
MAX_CELLS_AT_ONCE = 2_000_000
MOST_LISTED = 5

_MEASURED = re.compile(r"([-+]?[\d.,]*\d) ?(cm|mm|m|in|°|deg|rad|kg|g)")


@dataclass
class Table:
    """Of a long file, `rows` are the first, which decide how it is read. `parts` gives all."""

    rows: list[Row]
    header: list[str]
    notes: list[str]  # The titles and comments above the data.
    separator: str
    notation: Notation
    skipped: list[int]  # Numbers of the lines with text that is neither data nor comment.
    text: Text
    skips: Counter[str]  # What else was passed over, by kind.
    later: Iterator[Row] | None = None

    @property
    def is_long(self) -> bool:
        return self.later is not None

    def parts(self) -> Iterator["Table"]:
        """It can be gone through once."""
        yield self
        while self.later and (rows := list(islice(self.later, HEAD_LINES))):
            yield replace(self, rows=rows, later=None)

    def whole(self) -> "Table":
        rows, cells = [], 0
        for part in self.parts():
            rows += part.rows
            if (cells := cells + sum(len(row) for _, row in part.rows)) > MAX_CELLS_AT_ONCE:
                raise InputError(
                    f"A table of this layout may have {MAX_CELLS_AT_ONCE:,} cells. Split it, or "
                    "write one time in each row, oldest first."
                )
        return replace(self, rows=rows, later=None) if self.later else self

    def value(self, line: int, cell: str) -> float:
        if (value := self.notation.value(cell)) is not None:
            return value
        if is_clock(cell) and is_value(cell):
            raise InputError(
                f"Line {line}: {quoted(cell)} may have the day or the month first. "
                "Use --date-order dmy or --date-order mdy."
            )
        return refuse_cell(line, cell)

    def value_or_gap(self, line: int, cell: str, counted: bool = True) -> float | None:
        if (value := self.notation.value(cell)) is not None or not is_missing(cell):
            return self.value(line, cell) if value is None else value
        self.skips["missing value"] += counted
        return None


def refuse_cell(line: int, cell: str, expected: str = "a number or a time") -> NoReturn:
    found = f"{quoted(cell)} is not {expected}" if cell else f"{expected} is missing"
    raise InputError(f"Line {line}: {found}. Correct it, or start the line with # to skip it.")


def read_table(text: Text, options: ReadOptions) -> Table:
    lines, head, size = with_cells_joined(text.lines()), [], 0
    for line in lines:
        head.append(line)
        if len(head) == HEAD_LINES or (size := size + len(line[1])) > HEAD_CHARACTERS:
            break
    following = list(islice(lines, 1))
    content = list(content_of(head))
    separator = detect_separator(
        [(n, line[:2000]) for n, line in sample_of(content)], options.decimal
    )
    rows = [(n, split(line, separator)) for n, line in content]
    units = _units_in_cells(rows)
    rows = list(_without_units(rows, units))
    start = first_data_row(rows)
    titles, rows = rows[:start], rows[start:]
    above = [(n, line) for n, line in head if n < rows[0][0] and line.strip()]
    header, header_lines = find_header(above[-MAX_TITLE_ROWS:], rows, separator)
    for index, unit in units.items():
        header += [""] * (index + 1 - len(header))
        if not re.search(rf"(?<![^\W\d_]){unit}(?![^\W\d_])", header[index]):
            header[index] = f"{header[index]} ({unit})".strip()
    skipped, skips = [n for n, _ in titles if n not in header_lines], Counter[str]()
    repeats = [cells for _, cells in titles[-MAX_TITLE_ROWS:]]  # As in files joined end to end.

    def data(rows: Iterable[Row]) -> Iterator[Row]:
        labelled = False
        for line, cells in rows:
            first = cells[0] if cells[0] else next(filter(None, cells), "")
            if cells in repeats:
                skipped.extend([line] * (len(skipped) <= MOST_LISTED))
            elif first[:1].isalpha() and is_summary(first):
                skips["row of totals"] += 1
                labelled = not any(map(is_value, cells))
                continue
            elif not (labelled and len(cells) == 1):  # In one column, the value follows its label.
                yield line, cells
            labelled = False

    rows = rows[:1] + list(data(rows[1:]))
    cells = [cell for _, cells in sample_of(rows) for cell in sample_of(cells)]
    notation = replace(detect_notation(cells), date_order=options.date_order or detect_order(cells))
    if options.decimal:
        notation = replace(
            notation, decimal="," if options.decimal == "comma" else ".", grouped=True
        )
    rest = ((n, split(line, separator)) for n, line in content_of(chain(following, lines)))
    notes = [line[:500] for _, line in above]
    later = data(_without_units(rest, units)) if following else None
    table = Table(rows, header, notes, separator, notation, skipped, text, skips, later)
    first, cells = rows[0]
    dated = [cell for cell in cells if is_clock(cell) and is_value(cell)]
    if dated and not any(notation.value(cell) for cell in cells if "." in cell or is_clock(cell)):
        table.value(first, dated[0])  # It asks for the order of day and month, if that is unclear.
    return table


def _units_in_cells(rows: list[Row]) -> dict[int, str]:
    """The columns whose cells are mostly like "40 cm", with that unit."""
    sample = sample_of(rows)
    cells = ((index, cell) for _, row in sample for index, cell in enumerate(row[:50]))
    found = Counter(
        (index, match[2]) for index, cell in cells if (match := _MEASURED.fullmatch(cell))
    )
    return {
        index: unit for (index, unit), count in found.items() if count > max(len(sample) / 3, 1)
    }


def _without_units(rows: Iterable[Row], units: dict[int, str]) -> Iterator[Row]:
    for line, cells in rows:
        for index, unit in units.items():
            if (
                index < len(cells)
                and (match := _MEASURED.fullmatch(cells[index]))
                and match[2] == unit
            ):
                cells[index] = match[1]
        yield line, cells
