"""Finds what separates the cells of a line, and splits there."""

import csv
import re
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from penduwatch.errors import InputError, quoted
from penduwatch.recordings.text.cells import DECIMAL_POINT, UNIT_SUFFIX, is_clock, is_value
from penduwatch.recordings.text.decoding import NumberedLine
from penduwatch.recordings.text.words import is_unit, role_of

ONE_COLUMN = "\n"
NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars"}

# A date stays with its time, and a number with its unit.
_SPACED_CELL = re.compile(
    rf'"([^"]*)"|(\d+[-/.]\w+[-/.]\d+ \d\d?:\S+(?: [AP]M)?|\S*\d{UNIT_SUFFIX}(?!\S)|\S+)',
)
_CSV_HEADER = re.compile(r"[a-z_]+(,[a-z_]+){2,}", re.IGNORECASE)
_PAIR = re.compile(r"([^,]+),(\d{1,19})")
_SPACED_THOUSANDS = re.compile(r"\d{1,3}(\s\d{3})*([.,]\d+)?")


class TableRow(NamedTuple):
    """The cells of one line, and that line's number in the file."""

    line: int
    cells: list[str]


def split(line: str, separator: str) -> list[str]:
    """Splits a line into cells, respecting quotes. The separator " " is any run of spaces."""
    if separator == " ":
        return [in_quotes or bare for in_quotes, bare, _ in _SPACED_CELL.findall(line)]
    cells = line.split(separator)
    if '"' in line:
        try:
            delimiter = "\x1f" if separator == ONE_COLUMN else separator
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return [line]
    return [cell.strip() for cell in cells]


def detect_separator(sample: list[NumberedLine], decimal: str | None) -> str:
    """Finds the separator in a sample of the data lines; `ONE_COLUMN` if there is none.

    `decimal` is the value of --decimal. Raises `InputError` if a comma may be either mark.
    """
    numeric = [(n, line) for n, line in sample if re.search(r"(?<![^\W\d])\d", line)]
    data = [line.strip() for _, line in numeric]
    # Below a plain CSV header, other separators are just characters in a name or a note.
    _, top = sample[0] if sample else (0, "")
    if _CSV_HEADER.fullmatch(top) and all(line.count(",") >= top.count(",") for line in data):
        return ","
    for separator in "\t;|":
        if 2 * sum(separator in line for _, line in numeric) >= max(len(data), 1):
            aligned_by_hand = separator == "\t" and _count_unreadable(
                data, " "
            ) < _count_unreadable(data, "\t", words=False)
            return " " if aligned_by_hand else separator
    bare = [line for line in data if not re.search(r"[^\W\d]", line)]
    if 2 * len(bare) > len(data) and _has_spaced_thousands(bare):
        return ONE_COLUMN
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in data]
    commas = 2 * sum("," in line for line in unquoted) >= len(data)
    single = [(n, cell) for n, line in numeric if is_value(cell := line.strip().strip('"'))]
    if 2 * len(single) > len(data):
        if all(is_clock(cell) and ", " in cell for _, cell in single):  # As in "Feb 7, 2025".
            return ONE_COLUMN
        if commas and decimal:
            return "," if decimal == "point" else ONE_COLUMN
        if commas:
            first_numeric, _ = numeric[0]
            above = [line for n, line in sample if n < first_numeric]
            return "," if _are_two_columns(single, above[-1:]) else ONE_COLUMN
        if not any(re.search(r"\d\s\d{3}", cell) for _, cell in single):
            return ONE_COLUMN
    if commas and _count_unreadable(data, ",") <= _count_unreadable(data, " "):
        return ","
    return " "


def _count_unreadable(lines: list[str], separator: str, words: bool = True) -> int:
    """How many cells hold a number and yet are none. With `words`, also those with letters."""
    pattern = r"^[^a-zA-Z]*\d[^a-zA-Z]*$" + (r"|\d[.:]\d" if words else "")
    cells = (cell[:100] for line in lines for cell in split(line, separator))
    return sum(not is_value(cell) and bool(re.search(pattern, cell)) for cell in cells)


def _has_spaced_thousands(lines: list[str]) -> bool:
    """Tells "998.5, 1 000.5" from a count followed by a time."""
    if not all(map(_SPACED_THOUSANDS.fullmatch, lines)):
        return False
    groups = [line.split() for line in lines]
    firsts = [int(parts[0]) for parts in groups if len(parts) > 1]
    is_grouped = any(len(parts) != 2 or parts[1].startswith("0") for parts in groups)
    return bool(firsts) and is_grouped and not _counts_up(firsts)


def _are_two_columns(lines: list[NumberedLine], header: list[str]) -> bool:
    """Whether "1,980" is a count and a time, or a number with a decimal comma."""
    names = split(header[0], ",") if header else []
    if names and role_of(names[0]) in ("time", "period") and all(map(is_unit, names[1:])):
        return False
    if len(names) > 1 and any(map(role_of, names)):
        return True
    pairs = [match for _, line in lines if (match := _PAIR.fullmatch(line))]
    if 2 * len(pairs) <= len(lines):
        return any(DECIMAL_POINT.value(line) is not None for _, line in lines if "," in line)
    left = [int(pair[1]) for pair in pairs if pair[1].isdecimal()]
    right = [int(pair[2]) for pair in pairs]
    padded = any(re.match(r"0\d", pair[2]) for pair in pairs)
    rises = not padded and sum(b > a for a, b in pairwise(right)) >= 0.75 * (len(right) - 1)
    levels = {pair[2] for pair in pairs} == {"0", "1"}
    if _counts_up(left) and rises and len({len(pair[2]) for pair in pairs}) > 1:
        return True
    if (_counts_up(right) or levels) and (not left or (len(right) > 10 and not padded)):
        return True
    labelled = bool(left) and (_counts_up(left) or len(set(left)) < len(left))
    dotted = len(pairs) == len(lines) and all("." in pair[1] for pair in pairs)
    counted = (_counts_up(left) and not padded) or _counts_up(right)
    ticks = len(left) > 1 and median(b - a for a, b in pairwise(left)) > 100 and not padded
    if (labelled and rises) or counted or levels or dotted or ticks:
        number, line = lines[0]
        raise InputError(
            f"Line {number}: {quoted(line)} may be one number or two. "
            "Use --decimal comma for one, or --decimal point for two."
        )
    return False


def _counts_up(numbers: list[int]) -> bool:
    steps = [b - a for a, b in pairwise(numbers)]
    return len(steps) > 1 and steps.count(1) >= 0.8 * len(steps)
