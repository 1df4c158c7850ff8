"""Reads one line of a live stream, where no other line can help to tell what it means."""

import re

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.events.crossing import Crossing, Edge, from_json, parse_json
from penduwatch.recordings.text.cells import Notation, is_clock, unit_suffix
from penduwatch.recordings.text.lines import is_data, without_comment
from penduwatch.recordings.text.separators import split
from penduwatch.recordings.text.words import EDGE_STATES, unit_of


def parse_line(line: str, blocked_level: str | None = None) -> list[Crossing]:
    """Returns the crossings in a line: none for a comment, and several for a JSON array.

    A 0/1 edge is blocked at `blocked_level`, or at 0 if that is None. Raises `InputError` for a
    line that is no crossing.
    """
    line = without_comment(line.replace("\ufeff", "").strip())
    if not is_data(line):
        return []
    if line.startswith(("{", "[", '"')):
        return from_json(parse_json(line))
    if re.fullmatch(r"\d+,\d+", line):
        raise InputError(
            f"{quoted(line)} may be one number or two. Send a decimal point, or a space "
            "between the count and the time."
        )
    separator = next((mark for mark in "\t;," if mark in line), " ")
    *leading, time = split(line, separator)
    state = EDGE_STATES.get(leading[-1].lower()) if leading else None
    edge: Edge | None = None
    if state and (len(leading) == 2 or not leading[-1].isdigit()):
        leading.pop()
        if blocked_level != "none":
            edge = "blocked" if state in ("blocked", blocked_level or "0") else "clear"
    t = Notation().value(time)
    if t is None or len(leading) > 1 or not all(cell.isdigit() for cell in leading):
        raise InputError(
            f"{quoted(line)} is no crossing. Send a number, an ISO 8601 time, JSON, "
            "'count time' or 'pin, edge, time'."
        )
    unit = "s" if is_clock(time) else unit_of(unit_suffix(time))
    return [Crossing(t, edge=edge, unit=unit)]
