"""Splits lines into a header and rows of cells, leaving out titles, comments and blank rows."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import zip_longest
from typing import NoReturn, TypeVar

from penduwatch.errors import InputError, quoted
from penduwatch.recordings.cells import Notation, detect_notation, is_value
from penduwatch.recordings.separators import ONE_COLUMN, Line, detect_separator, split
from penduwatch.recordings.words import is_unit, role_of, words

Row = tuple[int, list[str]]
T = TypeVar("T")

MAX_TITLE_ROWS = 60

# A spreadsheet's "#N/A" or "#VALUE!" is a lost value, not a comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV\b|NAME\?|[A-Z/0]+!)|//|%)')
_BLANK = re.compile(r'[\s,;|"]*|[\s|+:]*[-=_*]{3}[-=_*\s|+:]*|```\w*')
_TRAILING_COMMENT = re.compile(r"([-+\d\s.,;:]*\d)\s+(?:#(?!N/A|[A-Z/0]+!)|//).*")
_SPOILT = re.compile(r"[-+]?(nan|inf|null|none|n/?a|#\S+|\d*[.,:]\d[^\s.]*)", re.IGNORECASE)
_ENDS_IN_UNIT = re.compile(r"[\[(]\S+[\])]$|[_ /][mnuµμ]s$")


@dataclass
class Table:
    rows: list[Row]
    header: list[str]
    notes: list[str]  # The titles and comments above the data.
    separator: str
    notation: Notation
    skipped: list[int]  # Numbers of the lines with text that is neither data nor comment.
    open_end: bool  # No newline follows the last row.

    def value(self, line: int, cell: str) -> float:
        value = self.notation.value(cell)
        return refuse_cell(line, cell) if value is None else value


def refuse_cell(line: int, cell: str, expected: str = "a number or a time") -> NoReturn:
    found = f"{quoted(cell)} is not {expected}" if cell else f"{expected} is missing"
    raise InputError(f"Line {line}: {found}. Correct it, or start the line with # to skip it.")


def is_data(line: str) -> bool:
    return line[:1].isdigit() or not (_COMMENT.match(line) or _BLANK.fullmatch(line))


def without_comment(line: str) -> str:
    match = _TRAILING_COMMENT.fullmatch(line) if "#" in line or "//" in line else None
    return match[1] if match else line


def read_table(lines: list[str], decimal: str | None) -> Table:
    content = [(n, without_comment(line)) for n, line in enumerate(lines, 1) if is_data(line)]
    separator = detect_separator([(n, line[:2000]) for n, line in _sample(content)], decimal)
    rows = [(n, split(line, separator)) for n, line in content]
    start = _first_data_row(rows)
    titles, rows = rows[:start], rows[start:]
    above = [(n, line) for n, line in enumerate(lines[: rows[0][0] - 1], 1) if line.strip()]
    header, header_lines = _header(above[-MAX_TITLE_ROWS:], rows, separator)
    skipped = [n for n, _ in titles if n not in header_lines]
    if titles:  # Files joined end to end repeat them.
        repeats = [cells for _, cells in titles[-MAX_TITLE_ROWS:]]
        skipped += [n for n, cells in rows if cells in repeats]
        rows = rows[:1] + [row for row in rows[1:] if row[1] not in repeats]
    if decimal:
        notation = Notation("," if decimal == "comma" else ".", grouped=True)
    else:
        notation = detect_notation(cell for _, cells in _sample(rows) for cell in _sample(cells))
    notes = [line[:500] for _, line in above]
    return Table(rows, header, notes, separator, notation, skipped, rows[-1][0] == len(lines))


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
    if above and _is_header(above[-1][1]) and re.search(r"\d", "".join(cells)):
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
        elif any(map(role_of, names)) or (
            is_data(line) and (len(names) > 1 or _ENDS_IN_UNIT.search(names[0]))
        ):
            joined = [f"{a} {b}".strip() for a, b in zip_longest(names, units, fillvalue="")]
            return joined, [number, *unit_lines]
    return units, unit_lines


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
    fitting = [names for names in readings if len(names) == width]
    if not fitting and is_data(line) and separator not in (" ", ONE_COLUMN):
        fitting = [names for names in readings[:1] if len(names) > 1 and _is_header(names)]
    return next((names for names in fitting if not any(map(is_value, names))), [])
