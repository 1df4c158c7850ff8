"""Reads saved MQTT payloads: one on each line, or a file that is one JSON array."""

import contextlib
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from penduwatch.errors import InputError
from penduwatch.pendulum.crossing import Crossing, from_json, parse_json
from penduwatch.recordings.decoding import MAX_LINE, Line, Text
from penduwatch.recordings.lines import is_data

# A header such as "[ms]" is no array.
_JSON_START = re.compile(r'\s*(\{|\[\s*([-\d{\["\]]|$))')


def is_json(text: Text) -> bool:
    return any(_JSON_START.match(line) for _, line in islice(text.lines(), 1000))


def read_json(text: Text, time_field: str | None) -> tuple[Iterable[Crossing], str]:
    def content() -> Iterator[Line]:
        return ((number, line) for number, line in text.lines() if is_data(line))

    start = [line for _, line in islice(content(), 2)]
    if (
        start
        and start[0].lstrip().startswith("[")
        and not (start[1:] and start[0].rstrip().endswith("]"))
    ):
        size, lines = 0, []
        for _, line in content():
            lines.append(line)
            if (size := size + len(line) + 1) > MAX_LINE:
                raise InputError(f"A JSON array may have {MAX_LINE >> 20} MB. Write JSON Lines.")
        with contextlib.suppress(InputError):  # Else the lines will locate the fault.
            items = enumerate(parse_json("\n".join(lines)), 1)
            return (
                c for n, i in items for c in _crossings(f"Item {n}", [i], time_field)
            ), "a JSON array"
    return (c for line in content() for c in _from_line(*line, time_field)), "JSON Lines"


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
            cure = " Name the field with --column." if field else ""
            raise InputError(f"{place}: {cause}{cure}") from None
    return crossings
