"""Reads recordings into crossings. See docs/recordings.md."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.crossing import Crossing, Edge, TimeUnit, from_json, parse_json
from penduwatch.recordings import separators, wide
from penduwatch.recordings.cells import POINT, is_clock, unit_suffix
from penduwatch.recordings.decoding import decode, read_bytes
from penduwatch.recordings.edges import STATES
from penduwatch.recordings.export import is_export, read_export
from penduwatch.recordings.json_lines import is_json, read_json
from penduwatch.recordings.naming import Seen, name_unnamed
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.table import Table, is_data, read_table, without_comment
from penduwatch.recordings.tall import read_tall
from penduwatch.recordings.words import unit_of


@dataclass
class Recording:
    path: Path
    crossings: list[Crossing]
    description: str


def read_recordings(
    paths: Sequence[Path], options: ReadOptions, time_unit: TimeUnit | None = None
) -> list[Recording]:
    """Reads each file, without the crossings that an earlier one gave. "-" is standard input."""
    seen = Seen()
    recordings = []
    for path in paths:
        try:
            crossings, remarks = _read(read_bytes(path), options, time_unit)
        except InputError as error:
            raise InputError(f"{'Standard input' if str(path) == '-' else path}: {error}") from None
        new, renamed = seen.add(crossings)
        if renamed:
            remarks.append(f"renamed {_count(renamed, 'run')} whose name an earlier file uses")
        if len(new) < len(crossings):
            remarks.append(f"dropped {len(crossings) - len(new)} that an earlier file gave")
        recordings.append(Recording(path, new, "; ".join(remarks) + "."))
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
    t = POINT.value(time)
    if t is None or len(lead) > 1 or not all(cell.isdigit() for cell in lead):
        raise InputError(
            f"{quoted(line)} is no crossing. Send a number, an ISO 8601 time, JSON, "
            "'count time' or 'pin, edge, time'."
        )
    return [Crossing(t, edge=edge, unit="s" if is_clock(time) else unit_of(unit_suffix(time)))]


def _read(
    data: bytes, options: ReadOptions, flag: TimeUnit | None
) -> tuple[list[Crossing], list[str]]:
    lines, encoding = decode(data, options.encoding)
    details = []
    if is_json(lines):
        crossings, how = read_json(lines, options.column)
        crossings = _completed(crossings, flag)
    else:
        table = read_table(lines, options.decimal)
        crossings, how = _read_layout(table, options, flag)
        details = _details(table)
    if not crossings:
        raise InputError("It holds no times.")
    if encoding != "UTF-8":
        details.append(f"{encoding} text")
    units = sorted({c.unit for c in crossings if c.unit})
    size = _count(len(crossings), "edge" if all(c.edge for c in crossings) else "time")
    runs = _count(len({c.run for c in crossings}), "run")
    unit = f"unit {' and '.join(units)}" if units else "no unit stated"
    return crossings, [f"Read {size} in {runs} from {how}", unit, *details]


def _read_layout(
    table: Table, options: ReadOptions, flag: TimeUnit | None
) -> tuple[list[Crossing], str]:
    detect = not (options.layout or options.column or options.run_column)
    if detect and is_export(table.header):
        return _completed(read_export(table), flag), "a penduwatch export"
    if options.layout == "columns" or (detect and wide.columns_are_runs(table)):
        return wide.read_columns(table, flag)
    if options.layout == "rows" or (detect and wide.rows_are_runs(table)):
        return wide.read_rows(table, flag)
    line, cells = table.rows[0]
    if len(table.rows) == 1 and len(cells) > 3 and not (table.header or options.column):
        table = replace(table, rows=[(line, [cell]) for cell in cells if cell])
    return read_tall(table, options, flag)


def _completed(crossings: list[Crossing], flag: TimeUnit | None) -> list[Crossing]:
    """For crossings that carry their own fields, which stay as they are."""
    return name_unnamed([c if c.unit or not flag else replace(c, unit=flag) for c in crossings])


def _details(table: Table) -> list[str]:
    details = []
    if table.separator in separators.NAMES:
        details.append(f"separated by {separators.NAMES[table.separator]}")
    if table.notation.decimal == ",":
        details.append("decimal commas")
    if table.skipped:
        lines = ", ".join(map(str, table.skipped[:5])) + ", ..." * (len(table.skipped) > 5)
        details.append(f"skipped the text on line{'s' * (len(table.skipped) > 1)} {lines}")
    return details


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
