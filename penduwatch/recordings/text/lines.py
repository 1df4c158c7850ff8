"""Which lines hold cells, and which are comments, rulings or the rest of a quoted cell."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from penduwatch.recordings.text.decoding import NumberedLine

MAX_LINES_IN_CELL = 20

# A spreadsheet's "#N/A" or "#VALUE!" is a lost value, not a comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV\b|NAME\?|[A-Z/0]+!)|//|%)')
BLANK = re.compile(r'[\s,;|"]*|[\s|+:]*[-=_*]{3}[-=_*\s|+:]*|```\w*')
_TRAILING_COMMENT = re.compile(r"([-+\d\s.,;:]*\d)\s+(?:#(?!N/A|[A-Z/0]+!)|//).*")
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) ?"([^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'([^"]|"")*"(?!")\s*($|[,;\t|])')


def is_data(line: str) -> bool:
    """Whether the line is neither a comment, nor blank, nor a ruling such as "-----"."""
    return line[:1].isdigit() or not (_COMMENT.match(line) or BLANK.fullmatch(line))


def without_comment(line: str) -> str:
    """Removes a comment that follows the numbers of a line."""
    match = _TRAILING_COMMENT.fullmatch(line) if "#" in line or "//" in line else None
    return match[1] if match else line


def content_of(lines: Iterable[NumberedLine]) -> Iterator[NumberedLine]:
    """Yields the data lines, without their trailing comments."""
    return ((n, without_comment(line)) for n, line in lines if is_data(line))


def with_cells_joined(lines: Iterator[NumberedLine]) -> Iterator[NumberedLine]:
    """Joins the lines of a quoted cell that holds line breaks, as spreadsheets write it."""
    for number, line in lines:
        if '"' not in line or not line.count('"') % 2 or not _OPEN_QUOTE.search(line):
            yield number, line
            continue
        held = [(number, line)]
        for next_number, next_line in islice(lines, MAX_LINES_IN_CELL):
            held.append((next_number, next_line))
            if next_line.count('"') % 2:
                if _CLOSING_QUOTE.match(next_line):
                    held = [(number, " ".join(line for _, line in held))]
                break
        yield from held
