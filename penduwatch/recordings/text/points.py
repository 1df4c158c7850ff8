"""Splits a column of points such as "(1311, 727)" into one for x and one for y."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from penduwatch.recordings.text.separators import TableRow

_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:[eE][-+]?\d+)?)"
# A space or a second point must part the two, or it may be a negative with a decimal comma.
_POINT = re.compile(rf"[(\[] ?{_NUMBER} ?(?:[,;] |;| |,(?=\S*\.)|(?<=\d{{3}}),) *{_NUMBER} ?[)\]]")
_SAMPLE_ROWS = 200


def point_columns(rows: Sequence[TableRow]) -> list[int]:
    """Returns the indices of the columns in which most cells are points, the last first."""
    sample = rows[:_SAMPLE_ROWS]
    counts = Counter(
        index for row in sample for index, cell in enumerate(row.cells) if _POINT.fullmatch(cell)
    )
    return sorted((index for index in counts if 2 * counts[index] > len(sample)), reverse=True)


def with_points_split(rows: Iterable[TableRow], columns: Sequence[int]) -> Iterator[TableRow]:
    """Yields the rows with two cells for each of these columns."""
    for row in rows:
        for index in columns:
            if index < len(row.cells):
                cell = row.cells[index]
                point = _POINT.fullmatch(cell)
                row.cells[index : index + 1] = point.groups() if point else (cell, cell)
        yield row


def with_point_names(header: list[str], columns: Sequence[int]) -> list[str]:
    """Returns the header with a name for both coordinates of each of these columns."""
    header = list(header)
    for index in columns:
        if index < len(header):
            header[index : index + 1] = (f"{header[index]} {axis}" for axis in "xy")
    return header
