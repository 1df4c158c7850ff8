"""Reads saved MQTT payloads: one on each line, or a file that is one JSON array."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import Crossing, from_json, parse_json
from penduwatch.recordings.text.decoding import MAX_LINE, NumberedLine, TextFile
from penduwatch.recordings.text.lines import is_data

# A header such as "[ms]" is no array.
_JSON_START = re.compile(r'\s*(\{|\[\s*([-\d{\["\]]|$))')


def is_json(text: TextFile) -> bool:
    """Whether one of the first lines starts a JSON object or array."""
    return any(_JSON_START.match(line) for _, line in islice(text.lines(), 1000))


def read_json(text: TextFile, time_field: str | None) -> tuple[Iterable[Crossing], str]:
    """Returns the file's crossings, which are read lazily, and the name of its form."""
    if _is_one_array(text):
        document = _joined_content(text)
        with contextlib.suppress(InputError):  # Else the lines will locate the fault.
            items = enumerate(parse_json(document), 1)
            from_items = (_crossings(f"Item {n}", [item], time_field) for n, item in items)
            return chain.from_iterable(from_items), "a JSON array"
    from_lines = (_from_line(number, line, time_field) for number, line in _content(text))
    return chain.from_iterable(from_lines), "JSON Lines"


def _content(text: TextFile) -> Iterator[NumberedLine]:
    return ((number, line) for number, line in text.lines() if is_data(line))


def _is_one_array(text: TextFile) -> bool:
    """Tells a file that is one array from a file with an array on each line."""
    start = [line.strip() for _, line in islice(_content(text), 2)]
    if not start or not start[0].startswith("["):
        return False
    return len(start) == 1 or not start[0].endswith("]")


def _joined_content(text: TextFile) -> str:
    lines = []
    size = 0
    for _, line in _content(text):
        lines.append(line)
        size += len(line) + 1
        if size > MAX_LINE:
            raise InputError(f"A JSON array may have {MAX_LINE >> 20} MB. Write JSON Lines.")
    return "\n".join(lines)


def _from_line(number: int, line: str, time_field: str | None) -> list[Crossing]:
    try:
        payload = parse_json(line)
    except InputError as error:
        raise InputError(
            f"Line {number}: {error} Write one payload on each line, or one valid array."
        ) from None
    items = payload if isinstance(payload, list) else [payload]
    return _crossings(f"Line {number}", items, time_field)


def _crossings(place: str, items: list[Any], time_field: str | None) -> list[Crossing]:
    crossings = []
    for item in items:
        try:
            if isinstance(item, list):
                raise InputError("An array holds crossings, not arrays. Put each on its own line.")
            crossings += from_json(item, time_field or "t")
        except InputError as error:
            cause, field, _ = str(error).partition(" Name another field")
            hint = " Name the field with --column." if field else ""
            raise InputError(f"{place}: {cause}{hint}") from None
    return crossings
