"""Reads recordings into crossings. See docs/recordings.md."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.crossing import Crossing, Edge, from_json, parse_json
from penduwatch.recordings import separators
from penduwatch.recordings.cells import Notation, is_clock, unit_suffix
from penduwatch.recordings.decoding import Text
from penduwatch.recordings.edges import STATES
from penduwatch.recordings.json_lines import is_json, read_json
from penduwatch.recordings.layouts import read_layout
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.lines import is_data, without_comment
from penduwatch.recordings.naming import Seen
from penduwatch.recordings.sources import plain_file
from penduwatch.recordings.spool import BATCH, Spool
from penduwatch.recordings.table import MOST_LISTED, Table, read_table
from penduwatch.recordings.words import unit_of


@dataclass
class Recording:
    """`crossings` is a list, unless they are many."""

    path: Path
    crossings: Collection[Crossing]
    description: str


def read_recordings(
    paths: Sequence[Path], request: Request, on_progress: Callable[[float], None] = lambda _: None
) -> list[Recording]:
    """Reads each file, without the crossings that an earlier one gave. "-" is standard input.

    `on_progress` is told how many files have been read, in fractions.
    """
    seen, unseen, runs = Seen(), [], set[str]()
    recordings: list[Recording] = []
    for path in paths:
        try:
            spool, remarks = _read(
                path, request, lambda share: on_progress(len(recordings) + share)
            )
        except InputError as error:
            raise InputError(f"{'Standard input' if str(path) == '-' else path}: {error}") from None
        crossings: Collection[Crossing] = list(spool) if len(spool) <= BATCH else spool
        # Comparing takes memory, so it is done only where two files name one run.
        if runs.isdisjoint(spool.runs):
            unseen.append(crossings)
        else:
            while unseen:
                seen.add(unseen.pop(0))
            crossings, renamed = seen.add(crossings)
            if renamed:
                remarks.append(f"renamed {_count(renamed, 'run')} whose name an earlier file uses")
            if len(crossings) < len(spool):
                remarks.append(f"dropped {len(spool) - len(crossings)} that an earlier file gave")
        runs |= spool.runs
        recordings.append(Recording(path, crossings, "; ".join(remarks) + "."))
    return recordings


def parse_line(line: str, blocked_level: str | None = None) -> list[Crossing]:
    """Reads one line of a live stream, where no other line can help to tell what it means.

    A 0/1 edge is blocked at `blocked_level`, or at 0 if that is None.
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
    *lead, time = separators.split(line, separator)
    state = STATES.get(lead[-1].lower()) if lead else None
    edge: Edge | None = None
    if state and (len(lead) == 2 or not lead[-1].isdigit()):
        lead.pop()
        if blocked_level != "none":
            edge = "blocked" if state in ("blocked", blocked_level or "0") else "clear"
    t = Notation().value(time)
    if t is None or len(lead) > 1 or not all(cell.isdigit() for cell in lead):
        raise InputError(
            f"{quoted(line)} is no crossing. Send a number, an ISO 8601 time, JSON, "
            "'count time' or 'pin, edge, time'."
        )
    return [Crossing(t, edge=edge, unit="s" if is_clock(time) else unit_of(unit_suffix(time)))]


def _read(
    path: Path, request: Request, on_progress: Callable[[float], None]
) -> tuple[Spool, list[str]]:
    options, flag = request.options, request.time_unit
    with plain_file(path, options.sheet) as (plain, origin):
        text, details = Text(plain, options.encoding, on_progress), []
        if is_json(text):
            crossings, how = read_json(text, options.column)
            spool = Spool(
                (None, replace(c, unit=flag) if flag and not c.unit else c) for c in crossings
            )
        else:
            table = read_table(text, options)
            events, how = read_layout(table, request)
            spool = Spool(events)
            details = _details(table)
    if not spool:
        raise InputError("It holds no times.")
    if text.encoding != "UTF-8":
        details.append(f"{text.encoding} text")
    units = sorted(filter(None, spool.units))
    size = _count(len(spool), next(iter(spool.kinds)) if len(spool.kinds) == 1 else "time")
    unit = f"unit {' and '.join(units)}" if units else "no unit stated"
    return spool, [
        f"Read {size} in {_count(len(spool.runs), 'run')} from {how}",
        unit,
        *origin,
        *details,
    ]


def _details(table: Table) -> list[str]:
    details = []
    if table.separator in separators.NAMES:
        details.append(f"separated by {separators.NAMES[table.separator]}")
    if table.notation.decimal == ",":
        details.append("decimal commas")
    if table.skipped:
        lines = ", ".join(map(str, table.skipped[:MOST_LISTED]))
        lines += ", ..." * (len(table.skipped) > MOST_LISTED)
        details.append(f"skipped the text on line{'s' * (len(table.skipped) > 1)} {lines}")
    return details + [f"skipped {_count(n, kind)}" for kind, n in table.skips.items() if n]


def _count(number: int, noun: str) -> str:
    head, of, rest = noun.partition(" of ")
    return f"{number} {head}{'s' * (number != 1)}{of}{rest}"
