"""Finds a gate's column of edges, and which of its two states means blocked."""

import re
from itertools import pairwise
from statistics import median

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.events.crossing import Edge
from penduwatch.recordings.text.columns import Column
from penduwatch.recordings.text.table import refuse_cell
from penduwatch.recordings.text.words import EDGE_STATES, words

_OTHER = {"0": "1", "1": "0"}
# The bob covers the beam for much less time than it leaves it clear.
_CLEAR_TO_BLOCKED = 3


def find_edges(columns: list[Column]) -> Column | None:
    """Returns the first column that is named as a gate's states or alternates like them."""
    for column in columns:
        states = [
            EDGE_STATES[word] for cell in column.cells if (word := cell.lower()) in EDGE_STATES
        ]
        if len(states) < 0.7 * len(column.cells) or len(set(states)) < 2:
            continue
        changes = sum(a != b for a, b in pairwise(states))
        named = column.role in ("edge", "blocked") or "blocked" in states
        if named or (column.role is None and changes >= 0.6 * (len(states) - 1)):
            return column
    return None


def blocked_level(column: Column, times: list[float], given: str | None) -> str | None:
    """Returns the level, "0" or "1", that means blocked; None if the column has words.

    It is the `given` one, or that of a legend, or else the one that lasts much less long.
    """
    states = _states(column)
    if not _OTHER.keys() & set(states):
        return None
    return given or _level_in_words(column) or _shorter_level(column, states, times)


def read_edges(column: Column, level: str | None) -> list[Edge]:
    """Reads each cell as an edge, where `level` means blocked."""
    return ["blocked" if state in ("blocked", level) else "clear" for state in _states(column)]


def _states(column: Column) -> list[str]:
    expected = "an edge: 0, 1, blocked or clear"
    return [
        EDGE_STATES.get(c.lower()) or refuse_cell(line, c, expected)
        for line, c in column.numbered_cells
    ]


def _level_in_words(column: Column) -> str | None:
    """Reads a legend such as "0 = blocked" or "clear: 1", or a name such as "blocked"."""
    for text in (column.name, *column.table.notes):
        if legend := re.search(
            r"(?<![\d.])\b(?P<level>[01])(?: ?[=:] ?| | is | means )(?P<word>blocked|clear)\b"
            r"|\b(?P<word2>blocked|clear) ?[=:] ?(?P<level2>[01])\b(?![.,]\d)",
            text.lower(),
        ):
            level = legend["level"] or legend["level2"]
            word = legend["word"] or legend["word2"]
            return level if word == "blocked" else _OTHER[level]
    named = set(words(column.name)) - {"is", "beam", "gate"}
    if named == {"blocked"}:
        return "1"
    return "0" if named == {"clear"} else None


def _shorter_level(column: Column, states: list[str], times: list[float]) -> str:
    spans: dict[str, list[float]] = {"0": [], "1": []}
    for (state, start), (following, end) in pairwise(zip(states, times, strict=True)):
        if _OTHER.get(state) == following and end > start:
            spans[state].append(end - start)
    if all(spans.values()):
        for level, other in _OTHER.items():
            if _CLEAR_TO_BLOCKED * median(spans[level]) < median(spans[other]):
                return level
    raise InputError(
        f"Line {column.table.first_line}: {quoted(column.cells[0])} in {column} may mean blocked "
        "or clear. Use --blocked-level 0 or 1, or none if these are no gate edges."
    )
