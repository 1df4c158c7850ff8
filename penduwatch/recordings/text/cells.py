"""Reads one cell: a number, a stopwatch reading, or a date and time."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass

from penduwatch.pendulum.events.crossing import MAX_TIME
from penduwatch.recordings.text.dates import DateOrder, date_seconds

UNIT_SUFFIX = r" ?([mnuµμ]?s|sec)"

# A longer cell is no value, and is kept from the patterns.
_MAX_VALUE_LENGTH = 64

_PLAIN = re.compile(r"[-+]?(?:([0-9]{1,19})|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)")
_WITH_UNIT = re.compile(rf"(.*\d){UNIT_SUFFIX}", re.IGNORECASE)
_CLOCK = re.compile(r"\+?(?:(\d{1,4}):(?=[0-5]?\d:))?(\d{1,4}):([0-5]?\d(?:[.,]\d+)?)")
_MISSING = re.compile(
    r"|[-–—?]+|-?nan|n[/.]?a\.?|null|none|missing|#(n/?[av]|name\?|[\w/]+!)", re.I
)
_THOUSANDS = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[,'’ ]\d{3})+(?:\.\d+)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[.'’ ]\d{3})+(?:,\d+)?"),
}
# Either one and a half, or fifteen hundred.
AMBIGUOUS_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Notation:
    """How a file writes numbers. With `grouped`, the other mark sets off thousands."""

    decimal: str = "."
    grouped: bool = False
    date_order: DateOrder | None = None

    def value(self, cell: str) -> float | None:
        """Reads a number (an int if written as one), or seconds if `is_clock`; else None."""
        number = self._plain(cell)
        if number is not None or len(cell) > _MAX_VALUE_LENGTH:
            return number
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").removeprefix("'")
        if is_clock(cell):
            return _seconds(cell, self.date_order)
        if with_unit := _WITH_UNIT.fullmatch(cell):
            cell = with_unit[1]
        if _THOUSANDS[self.decimal].fullmatch(cell) and (
            self.grouped or not AMBIGUOUS_MARK.fullmatch(cell)
        ):
            cell = re.sub(rf"[^-\d{self.decimal}]", "", cell)
        return self._plain(cell)

    def _plain(self, cell: str) -> float | None:
        if self.decimal == ",":
            if "." in cell:
                return None
            cell = cell.replace(",", ".")
        match = _PLAIN.fullmatch(cell) if len(cell) <= _MAX_VALUE_LENGTH else None
        if not match:
            return None
        number = int(cell) if match[1] else float(cell)
        return number if abs(number) < MAX_TIME else None


# Between them, these two read every value that any notation does.
DECIMAL_POINT = Notation(".", date_order="dmy")
DECIMAL_COMMA = Notation(",", date_order="mdy")


def is_value(cell: str) -> bool:
    """Whether the cell is a number or a time in some notation."""
    return DECIMAL_POINT.value(cell) is not None or DECIMAL_COMMA.value(cell) is not None


def is_missing(cell: str) -> bool:
    """Whether the cell is empty, or marks a missing value as "NaN" and "#N/A" do."""
    return bool(_MISSING.fullmatch(cell))


def is_clock(cell: str) -> bool:
    """Whether a value is written with colons, as a stopwatch or a date gives it."""
    return ":" in cell


def unit_suffix(cell: str) -> str:
    """Returns the "ms" of "12 ms", or "" for a cell with no unit of time."""
    match = _WITH_UNIT.fullmatch(cell) if cell[-1:].isalpha() else None
    return match[2].lower() if match else ""


def detect_notation(cells: Iterable[str]) -> Notation:
    """Finds the decimal mark, by a vote of the cells that only one mark explains."""
    certain: Counter[str] = Counter()
    ambiguous: Counter[str] = Counter()
    grouped = False
    for cell in cells:
        marks = [n.decimal for n in (DECIMAL_POINT, DECIMAL_COMMA) if n.value(cell) is not None]
        if len(marks) != 1 or is_clock(cell):
            continue
        (mark,) = marks
        tally = ambiguous if AMBIGUOUS_MARK.fullmatch(cell) else certain
        tally[mark] += 1
        other_mark = "," if mark == "." else "."
        grouped |= other_mark in cell
    votes = certain if grouped else certain + ambiguous
    return Notation("," if votes[","] > votes["."] else ".", grouped)


def _seconds(cell: str, order: DateOrder | None) -> float | None:
    if clock := _CLOCK.fullmatch(cell):
        hours, minutes, seconds = clock.groups("0")
        return round(3600 * int(hours) + 60 * int(minutes) + float(seconds.replace(",", ".")), 9)
    return date_seconds(cell, order)
