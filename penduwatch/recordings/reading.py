"""Reads recordings into crossings. See docs/recordings.md."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.recordings.layouts import read_layout
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.naming import RunMerger
from penduwatch.recordings.sources.files import plain_file
from penduwatch.recordings.spool import BATCH, Spool
from penduwatch.recordings.text import separators
from penduwatch.recordings.text.decoding import TextFile
from penduwatch.recordings.text.json_lines import is_json, read_json
from penduwatch.recordings.text.table import MAX_LISTED, Table, read_table


@dataclass
class Recording:
    """One file's crossings, and a sentence on how it was read.

    `crossings` is a list, unless they are many.
    """

    path: Path
    crossings: Collection[Crossing]
    description: str


def read_recordings(
    paths: Sequence[Path], request: Request, on_progress: Callable[[float], None] = lambda _: None
) -> list[Recording]:
    """Reads each file, without the crossings that an earlier one gave. "-" is standard input.

    `on_progress` is told how many files have been read, in fractions. Raises an `InputError` that
    names the file, and where possible the line, for what cannot be read.
    """
    merger = RunMerger()
    unmerged = []
    runs: set[str] = set()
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
            unmerged.append(crossings)
        else:
            while unmerged:
                merger.add(unmerged.pop(0))
            crossings, renamed = merger.add(crossings)
            if renamed:
                remarks.append(f"renamed {_count(renamed, 'run')} whose name an earlier file uses")
            if len(crossings) < len(spool):
                remarks.append(f"dropped {len(spool) - len(crossings)} that an earlier file gave")
        runs |= spool.runs
        recordings.append(Recording(path, crossings, "; ".join(remarks) + "."))
    return recordings


def _read(
    path: Path, request: Request, on_progress: Callable[[float], None]
) -> tuple[Spool, list[str]]:
    """Reads one file, and returns its crossings with remarks on how they were read."""
    options = request.options
    flag = request.time_unit
    with plain_file(path, options.sheet) as (plain, origin):
        text = TextFile(plain, options.encoding, on_progress)
        details = []
        if is_json(text):
            crossings, layout = read_json(text, options.column)
            spool = Spool(
                (None, replace(c, unit=flag) if flag and not c.unit else c) for c in crossings
            )
        else:
            table = read_table(text, options)
            labelled, layout = read_layout(table, request)
            spool = Spool(labelled)
            details = _details(table)
    if not spool:
        raise InputError("It holds no times.")
    if text.encoding != "UTF-8":
        details.append(f"{text.encoding} text")
    units = sorted(filter(None, spool.units))
    size = _count(len(spool), next(iter(spool.kinds)) if len(spool.kinds) == 1 else "time")
    unit = f"unit {' and '.join(units)}" if units else "no unit stated"
    return spool, [
        f"Read {size} in {_count(len(spool.runs), 'run')} from {layout}",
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
        lines = ", ".join(map(str, table.skipped[:MAX_LISTED]))
        if len(table.skipped) > MAX_LISTED:
            lines += ", ..."
        noun = "lines" if len(table.skipped) > 1 else "line"
        details.append(f"skipped the text on {noun} {lines}")
    return details + [f"skipped {_count(n, kind)}" for kind, n in table.skips.items() if n]


def _count(number: int, noun: str) -> str:
    head, of, rest = noun.partition(" of ")
    plural = "" if number == 1 else "s"
    return f"{number} {head}{plural}{of}{rest}"
