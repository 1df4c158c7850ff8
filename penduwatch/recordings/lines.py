"""Which lines hold cells, and which are comments, rulings or the rest of a quoted cell."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice

from penduwatch.recordings.decoding import Line

MOST_LINES_IN_CELL = 20

# A spreadsheet's "#N/A" or "#VALUE!" is a lost value, not a comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|NV\b|NAME\?|[A-Z/0]+!)|//|%)')
BLANK = re.compile(r'[\s,;|"]*|[\s|+:]*[-=_*]{3}[-=_*\s|+:]*|```\w*')
_TRAILING_COMMENT = re.compile(r"([-+\d\s.,;:]*\d)\s+(?:#(?!N/A|[A-Z/0]+!)|//).*")
_OPEN_QUOTE = re.compile(r'(^|[,;\t|]) ?"([^"]|"")*$')
_CLOSING_QUOTE = re.compile(r'([^"]|"")*"(?!")\s*($|[,;\t|])')


def is_data(line: str) -> bool:
    return line[:1].isdigit() or not (_COMMENT.match(line) or BLANK.fullmatch(line))


def without_comment(line: str) -> str:
    match = _TRAILING_COMMENT.fullmatch(line) if "#" in line or "//" in line else None
    return match[1] if match else line


def content_of(lines: Iterable[Line]) -> Iterator[Line]:
    return ((n, without_comment(line)) for n, line in lines if is_data(line))


def with_cells_joined(lines: Iterator[Line]) -> Iterator[Line]:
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
