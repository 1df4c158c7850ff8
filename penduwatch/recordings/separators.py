"""Finds what separates the cells of a line, and splits there."""

import csv
import re
from itertools import pairwise

from penduwatch.errors import InputError, quoted
from penduwatch.recordings.cells import UNIT_SUFFIX, is_value
from penduwatch.recordings.words import is_unit, role_of

Line = tuple[int, str]

ONE_COLUMN = "\n"
NAMES = {"\t": "tabs", ";": "semicolons", "|": "bars"}

# A date stays with its time, and a number with its unit.
_SPACED_CELL = re.compile(
    rf'"([^"]*)"|(\d{{4}}-\d\d-\d\d \d\d:\S+|\S*\d{UNIT_SUFFIX}(?!\S)|\S+)',
)
_PAIR = re.compile(r"(-?\d{1,19}),(\d{1,19})")
_SPACED_THOUSANDS = re.compile(r"\d{1,3}(\s\d{3})*([.,]\d+)?")


def split(line: str, separator: str) -> list[str]:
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


def detect_separator(sample: list[Line], decimal: str | None) -> str:
    numeric = [(n, line) for n, line in sample if re.search(r"(?<![^\W\d])\d", line)]
    data = [line.strip() for _, line in numeric]
    for separator in "\t;|":
        if 2 * sum(separator in line for _, line in numeric) >= max(len(data), 1):
            typed = separator == "\t" and _misfits(data, " ") < _misfits(data, "\t", words=False)
            return " " if typed else separator
    bare = [(n, line.strip()) for n, line in numeric if not re.search(r"[^\W\d]", line)]
    mostly_bare = 2 * len(bare) > len(data)
    if mostly_bare and _has_spaced_thousands([line for _, line in bare]):
        return ONE_COLUMN
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in data]
    commas = 2 * sum("," in line for line in unquoted) >= len(data)
    if commas and mostly_bare and all(re.fullmatch(r"-?\d+(,\d+)?", line) for _, line in bare):
        above = [line for n, line in sample if n < bare[0][0]]
        two = decimal == "point" if decimal else _are_two_columns(bare, above[-1:])
        return "," if two else ONE_COLUMN
    single = [line.strip('"') for line in data]
    whole = sum(is_value(cell) and not re.search(r"\s\d{3}|,\d+\.", cell) for cell in single)
    if 2 * whole > len(data) and not (commas and decimal == "point"):
        return ONE_COLUMN
    if commas and _misfits(data, ",") <= _misfits(data, " "):
        return ","
    return " "


def _misfits(lines: list[str], separator: str, words: bool = True) -> int:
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
    proof = any(len(parts) != 2 or parts[1].startswith("0") for parts in groups)
    return bool(firsts) and proof and not _counts_up(firsts)


def _are_two_columns(lines: list[Line], header: list[str]) -> bool:
    """Whether "1,980" is a count and a time, or a number with a decimal comma."""
    names = split(header[0], ",") if header else []
    if names and role_of(names[0]) and (len(names) == 1 or names[1] == "s"):
        return False
    if len(names) == 2 and all(map(role_of, names)):
        return not (role_of(names[0]) in ("time", "period") and is_unit(names[1]))
    pairs = [match for _, line in lines if (match := _PAIR.fullmatch(line))]
    left, right = ([int(pair[side]) for pair in pairs] for side in (1, 2))
    padded = any(re.match(r"0\d", pair[2]) for pair in pairs)
    rises = not padded and sum(b > a for a, b in pairwise(right)) >= 0.75 * (len(right) - 1)
    if _counts_up(left) and rises and len({len(pair[2]) for pair in pairs}) > 1:
        return True
    if _counts_up(right) and not padded and len(right) > 10:
        return True
    labelled = _counts_up(left) or len(set(left)) < len(left)
    levels = set(right) == {0, 1} and all(len(pair[2]) == 1 for pair in pairs)
    if (labelled and rises) or (_counts_up(left) and not padded) or _counts_up(right) or levels:
        number, line = lines[0]
        raise InputError(
            f"Line {number}: {quoted(line)} may be one number or two. "
            "Use --decimal comma for one, or --decimal point for two."
        )
    return False


def _counts_up(numbers: list[int]) -> bool:
    steps = [b - a for a, b in pairwise(numbers)]
    return len(steps) > 1 and steps.count(1) >= 0.8 * len(steps)
