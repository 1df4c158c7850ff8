"""Reads saved MQTT payloads: one on each line, or a file that is one JSON array."""

import re
from typing import Any

from penduwatch.errors import InputError
from penduwatch.pendulum.crossing import Crossing, from_json, parse_json
from penduwatch.recordings.table import is_data

# A header such as "[ms]" is no array.
_JSON_START = re.compile(r'\s*(\{|\[\s*([-\d{\["\]]|$))')


def is_json(lines: list[str]) -> bool:
    return any(_JSON_START.match(line) for line in lines[:1000])


def read_json(lines: list[str], time_field: str | None) -> tuple[list[Crossing], str]:
    content = [(n, line) for n, line in enumerate(lines, 1) if is_data(line)]
    if content[0][1].lstrip().startswith("["):
        try:
            items = parse_json("\n".join(line for _, line in content))
        except InputError:
            pass  # Several lines with a batch on each, or a fault that the lines will locate.
        else:
            numbered = enumerate(items, 1)
            batches = (_crossings(f"Item {n}", [item], time_field) for n, item in numbered)
            return [c for batch in batches for c in batch], "a JSON array"
    crossings = []
    for number, line in content:
        try:
            payload = parse_json(line)
        except InputError as error:
            raise InputError(
                f"Line {number}: {error} Write one payload on each line, or one valid array."
            ) from None
        items = payload if isinstance(payload, list) else [payload]
        crossings += _crossings(f"Line {number}", items, time_field)
    return crossings, "JSON Lines"


def _crossings(place: str, items: list[Any], time_field: str | None) -> list[Crossing]:
    crossings = []
    for item in items:
        try:
            if isinstance(item, list):
                raise InputError("An array holds crossings, not arrays. Put each on its own line.")
            crossings += from_json(item, time_field or "t")
        except InputError as error:
            cure = " Name the field with --column." if "has no" in str(error) else ""
            raise InputError(f"{place}: {error}{cure}") from None
    return crossings
