"""Splits lines into a header and rows of cells, leaving out titles, comments and blank rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, islice, zip_longest
from typing import NoReturn, TypeVar

from penduwatch.errors import InputError, quoted
from penduwatch.recordings.cells import Notation, detect_notation, is_clock, is_missing, is_value
from penduwatch.recordings.dates import detect_order
from penduwatch.recordings.decoding import Line, Text
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.separators import ONE_COLUMN, detect_separator, split
from penduwatch.recordings.words import MEASURES, is_summary, is_unit, periods_in, role_of, words

Row = tuple[int, list[str]]
T = TypeVar("T")

MAX_TITLE_ROWS = 60
HEAD_LINES, HEAD_CHARACTERS = 5000, 2_000_000
MAX_CELLS_AT_ONCE = 2_000_000
MOST_LINES_IN_CELL, MOST_LISTED = 20, 5

# A spreadsheet's "#N/A" or "#VALUE!" is a lost value, not a comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV\b|NAME\?|[A-Z/0]+!)|//|%)')
_BLANK = re.compile(r'[\s,;|"]*|[\s|+:]*[-=_*]{3}[-=_*\s|+:]*|```\w*')
_TRAILING_COMMENT = re.compile(r"([-+\d\s.,;:]*\d)\s+(?:#(?!N/A|[A-Z/0]+!)|//).*")
_SPOILT = re.compile(r"[-+]?(nan|inf|null|none|n/?a|#\S+|\d*[.,:]\d[^\s.]*)", re.IGNORECASE)
_MEASURED = re.compile(r"([-+]?[\d.,]*\d) ?(cm|mm|m|in|°|deg|rad|kg|g)")
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) ?"([^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'([^"]|"")*"(?!")\s*($|[,;\t|])')
_ENDS_IN_UNIT = re.compile(r"[\[(]\S+[\])]$|[_ /][mnuµμ]s$")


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


def is_data(line: str) -> bool:
    return line[:1].isdigit() or not (_COMMENT.match(line) or _BLANK.fullmatch(line))


def without_comment(line: str) -> str:
    match = _TRAILING_COMMENT.fullmatch(line) if "#" in line or "//" in line else None
    return match[1] if match else line


def read_table(text: Text, options: ReadOptions) -> Table:
    lines, head, size = _with_cells_joined(text.lines()), [], 0
    for line in lines:
        head.append(line)
        if len(head) == HEAD_LINES or (size := size + len(line[1])) > HEAD_CHARACTERS:
            break
    following = list(islice(lines, 1))
    content = list(_content(head))
    separator = detect_separator(
        [(n, line[:2000]) for n, line in _sample(content)], options.decimal
    )
    rows = [(n, split(line, separator)) for n, line in content]
    units = _units_in_cells(rows)
    rows = list(_without_units(rows, units))
    start = _first_data_row(rows)
    titles, rows = rows[:start], rows[start:]
    above = [(n, line) for n, line in head if n < rows[0][0] and line.strip()]
    header, header_lines = _header(above[-MAX_TITLE_ROWS:], rows, separator)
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
    cells = [cell for _, cells in _sample(rows) for cell in _sample(cells)]
    notation = replace(detect_notation(cells), date_order=options.date_order or detect_order(cells))
    if options.decimal:
        notation = replace(
            notation, decimal="," if options.decimal == "comma" else ".", grouped=True
        )
    rest = ((n, split(line, separator)) for n, line in _content(chain(following, lines)))
    notes, later = (
        [line[:500] for _, line in above],
        data(_without_units(rest, units)) if following else None,
    )
    table = Table(rows, header, notes, separator, notation, skipped, text, skips, later)
    line, cells = rows[0]
    dated = [cell for cell in cells if is_clock(cell) and is_value(cell)]
    if dated and not any(notation.value(cell) for cell in cells if "." in cell or is_clock(cell)):
        table.value(line, dated[0])  # It asks for the order of day and month, if that is unclear.
    return table


def _units_in_cells(rows: list[Row]) -> dict[int, str]:
    """The columns whose cells are mostly like "40 cm", with that unit."""
    sample = _sample(rows)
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


def _content(lines: Iterable[Line]) -> Iterator[Line]:
    return ((n, without_comment(line)) for n, line in lines if is_data(line))


def _with_cells_joined(lines: Iterator[Line]) -> Iterator[Line]:
    """A spreadsheet quotes a cell that holds a line break."""
    for number, line in lines:
        if '"' not in line or not line.count('"') % 2 or not _OPEN_QUOTE.search(line):
            yield number, line
            continue
        held = [(number, line)]
        for following in islice(lines, MOST_LINES_IN_CELL):
            held.append(following)
            if following[1].count('"') % 2:
                if _CLOSING_QUOTE.match(following[1]):
                    held = [(number, " ".join(line for _, line in held))]
                break
        yield from held


def usual_width(rows: list[Row]) -> int:
    widths = Counter(len(cells) for _, cells in rows)
    return max(widths, key=lambda width: (widths[width], width))


def _sample(items: list[T]) -> list[T]:
    return items if len(items) <= 300 else items[:200] + items[-100:]


def _first_value(cells: list[str]) -> int | None:
    return next((index for index, cell in enumerate(cells) if is_value(cell)), None)


def _first_data_row(rows: list[Row]) -> int:
    positions = Counter(_first_value(cells) for _, cells in _sample(rows))
    del positions[None]
    if not positions:
        if not rows:
            raise InputError("It holds no times: it is empty, or all comments.")
        line, cells = rows[-1]
        raise InputError(
            f"It holds no times; line {line} is {quoted(' '.join(cells))}. "
            "Write them like 62.35, 01:02.35 or 2025-02-07T15:36:44.340."
        )
    first = positions.most_common(1)[0][0]
    assert first is not None

    def fits(cells: list[str]) -> bool:
        return first < len(cells) and is_value(cells[first])

    start = next(index for index, (_, cells) in enumerate(rows) if fits(cells))
    # Rows such as "length,7.4" can look like data. A header below them shows that they are not.
    if not any(_is_header(cells) for _, cells in rows[:start]):
        for index, (_, cells) in enumerate(rows[start : min(MAX_TITLE_ROWS, len(rows) - 1)], start):
            if _is_header(cells):
                return next((i for i in range(index, len(rows)) if fits(rows[i][1])), start)
            if index > start and all(is_value(cell) for cell in cells if cell):
                break
    # A spoilt first row must be reported, not taken for a title.
    while start and _is_spoilt(rows[start - 1][1], rows[start][1], rows[: start - 1]):
        start -= 1
    return start


def _is_header(cells: list[str]) -> bool:
    names = [cell for cell in cells if len(cell) < 30 and role_of("".join(words(cell)[:1]))]
    return any(role_of(name) in ("time", "period") for name in names) and not any(
        map(is_value, cells)
    )


def _is_spoilt(cells: list[str], below: list[str], above: list[Row]) -> bool:
    if len(cells) != len(below) or _is_header(cells):
        return False
    if (
        above
        and len(above[-1][1]) == len(cells)
        and _is_header(above[-1][1])
        and re.search(r"\d", "".join(cells))
    ):
        return True
    misfits = sum(
        bool(a) and not is_value(a) and not _SPOILT.fullmatch(a) and is_value(b)
        for a, b in zip(cells, below, strict=True)
    )
    return not misfits or misfits < sum(map(is_value, cells))


def _header(above: list[Line], rows: list[Row], separator: str) -> tuple[list[str], list[int]]:
    """The nearest line, commented or not, that names the columns; a row of units joins it."""
    width = usual_width(_sample(rows))
    units: list[str] = []
    unit_lines: list[int] = []
    for number, line in reversed(above):
        names = _names(line, separator, width)
        if not names:
            continue
        if not units and all(re.fullmatch(r"[\[(].*[\])]|\W*", n) or is_unit(n) for n in names):
            units, unit_lines = names, [number]
        elif _have_roles(names) or (
            is_data(line) and (len(names) > 1 or _ENDS_IN_UNIT.search(names[0]))
        ):
            joined = [f"{a} {b}".strip() for a, b in zip_longest(names, units, fillvalue="")]
            return joined, [number, *unit_lines]
    return units, unit_lines


def _have_roles(names: list[str]) -> bool:
    """A comment such as "pendulum length" names no columns."""
    roles = [role_of(name) for name in names]
    return all(roles) or any(role and role not in MEASURES for role in roles)


def _names(line: str, separator: str, width: int) -> list[str]:
    if _BLANK.fullmatch(line) or len(line) > 2000:
        return []
    bare = line if is_data(line) else line.lstrip().lstrip("#%/")
    # "time [ms]", "t in s" and "Lap time" are one name each.
    phrase = r'"[^"]*"|(?i:(?:lap|total|overall|split) time|\S+)(?: ?[\[(].*?[\])]| (?:in|/) \S+)?'
    phrases = [name.strip('"') for name in re.findall(phrase, bare)]
    readings = [split(bare, separator), split(line, separator)]
    if separator == " ":
        readings = [phrases, *readings]
    if separator != ONE_COLUMN:
        readings += [re.split(r"\s*[,;\t]\s*|\s{2,}", bare.strip()), phrases]
    elif len(phrases) > 4:
        return []
    # A last remark such as "5 periods" names no column.
    readings += [names[:-1] for names in readings if names and periods_in(names[-1])]
    fitting = [names for names in readings if len(names) == width]
    if not fitting and is_data(line) and separator not in (" ", ONE_COLUMN):
        fitting = [names for names in readings[:1] if len(names) > 1 and _is_header(names)]
    return next((names for names in fitting if not any(map(is_value, names))), [])
