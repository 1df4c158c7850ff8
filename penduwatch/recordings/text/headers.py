"""Finds where a table's data begins, and the names of its columns above that."""

import re
from collections import Counter
from itertools import zip_longest
from typing import TypeVar

from penduwatch.errors import InputError, quoted
from penduwatch.recordings.text.cells import is_value
from penduwatch.recordings.text.decoding import NumberedLine
from penduwatch.recordings.text.lines import BLANK, is_data
from penduwatch.recordings.text.separators import ONE_COLUMN, TableRow, split
from penduwatch.recordings.text.words import MEASURES, is_unit, periods_in, role_of, words

T = TypeVar("T")

MAX_TITLE_ROWS = 60

_MALFORMED = re.compile(r"[-+]?(nan|inf|null|none|n/?a|#\S+|\d*[.,:]\d[^\s.]*)", re.IGNORECASE)
_ENDS_IN_UNIT = re.compile(r"[\[(]\S+[\])]$|[_ /][mnuµμ]s$")


# A long list is sampled at both ends.
_SAMPLE_HEAD = 200
_SAMPLE_TAIL = 100


def usual_width(rows: list[TableRow]) -> int:
    """Returns the most common number of cells in a row; the larger one in a tie."""
    widths = Counter(len(cells) for _, cells in rows)
    return max(widths, key=lambda width: (widths[width], width))


def sample_of(items: list[T]) -> list[T]:
    """Returns a short list whole, and the two ends of a long one."""
    if len(items) <= _SAMPLE_HEAD + _SAMPLE_TAIL:
        return items
    return items[:_SAMPLE_HEAD] + items[-_SAMPLE_TAIL:]


def _first_value(cells: list[str]) -> int | None:
    return next((index for index, cell in enumerate(cells) if is_value(cell)), None)


def first_data_row(rows: list[TableRow]) -> int:
    """Returns the index of the first row below the titles and the header.

    Raises `InputError` if no row holds a value.
    """
    positions = Counter(_first_value(cells) for _, cells in sample_of(rows))
    del positions[None]
    if not positions:
        if not rows:
            raise InputError("It holds no times: it is empty, or all comments.")
        line, cells = rows[-1]
        raise InputError(
            f"It holds no times; line {line} is {quoted(' '.join(cells))}. "
            "Write them like 62.35, 01:02.35 or 2025-02-07T15:36:44.340."
        )
    [(first, _)] = positions.most_common(1)
    assert first is not None

    def fits(cells: list[str]) -> bool:
        return first < len(cells) and is_value(cells[first])

    start = next(index for index, (_, cells) in enumerate(rows) if fits(cells))
    # Rows such as "length,7.4" can look like data. A header below them shows that they are not.
    if not any(_is_header(cells) for _, cells in rows[:start]):
        for index, (_, cells) in enumerate(rows[start : min(MAX_TITLE_ROWS, len(rows) - 1)], start):
            if _is_header(cells):
                return next((i for i in range(index, len(rows)) if fits(rows[i].cells)), start)
            if index > start and all(is_value(cell) for cell in cells if cell):
                break
    # A malformed first row must be reported, not taken for a title.
    while start and _is_malformed(rows[start - 1].cells, rows[start].cells, rows[: start - 1]):
        start -= 1
    return start


def _is_header(cells: list[str]) -> bool:
    names = [cell for cell in cells if len(cell) < 30 and role_of("".join(words(cell)[:1]))]
    return any(role_of(name) in ("time", "period") for name in names) and not any(
        map(is_value, cells)
    )


def _is_malformed(cells: list[str], below: list[str], above: list[TableRow]) -> bool:
    if len(cells) != len(below) or _is_header(cells):
        return False
    if (
        above
        and len(above[-1].cells) == len(cells)
        and _is_header(above[-1].cells)
        and re.search(r"\d", "".join(cells))
    ):
        return True
    mismatches = sum(
        bool(a) and not is_value(a) and not _MALFORMED.fullmatch(a) and is_value(b)
        for a, b in zip(cells, below, strict=True)
    )
    return not mismatches or mismatches < sum(map(is_value, cells))


def find_header(
    above: list[NumberedLine], rows: list[TableRow], separator: str
) -> tuple[list[str], list[int]]:
    """Returns the columns' names, and the numbers of the lines that they came from.

    The header is the nearest line above the data, commented or not, that names the columns. A row
    of units below it is joined to it.
    """
    width = usual_width(sample_of(rows))
    units: list[str] = []
    unit_lines: list[int] = []
    for number, line in reversed(above):
        names = _names(line, separator, width)
        if not names:
            continue
        if not units and all(re.fullmatch(r"[\[(].*[\])]|\W*", n) or is_unit(n) for n in names):
            units = names
            unit_lines = [number]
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
    """Splits a line into one name for each column, or gives none if it is no header."""
    if BLANK.fullmatch(line) or len(line) > 2000:
        return []
    bare = line if is_data(line) else line.lstrip().lstrip("#%/")
    # "time [ms]", "t in s" and "Lap time" are one name each.
    phrase = r'"[^"]*"|(?i:(?:lap|total|overall|split) time|\S+)(?: ?[\[(].*?[\])]| (?:in|/) \S+)?'
    phrases = [name.strip('"') for name in re.findall(phrase, bare)]
    splits = [split(bare, separator), split(line, separator)]
    if separator == " ":
        splits = [phrases, *splits]
    if separator != ONE_COLUMN:
        splits += [re.split(r"\s*[,;\t]\s*|\s{2,}", bare.strip()), phrases]
    elif len(phrases) > 4:
        return []
    # A last remark such as "5 periods" names no column.
    splits += [names[:-1] for names in splits if names and periods_in(names[-1])]
    fitting = [names for names in splits if len(names) == width]
    if not fitting and is_data(line) and separator not in (" ", ONE_COLUMN):
        fitting = [names for names in splits[:1] if len(names) > 1 and _is_header(names)]
    return next((names for names in fitting if not any(map(is_value, names))), [])
