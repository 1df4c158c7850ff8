"""Reads recordings into crossings. See docs/recordings.md."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import Crossing, check_reading
from penduwatch.recordings.film.containers import container_of
from penduwatch.recordings.layouts import read_layout
from penduwatch.recordings.layouts.request import LabelledCrossing, LayoutResult, Request, TracePlot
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

    `crossings` is a list, unless they are many. `picture` is a film's frame with its track.
    """

    path: Path
    crossings: Collection[Crossing]
    description: str
    trace: TracePlot | None = None
    picture: bytes | None = None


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
    for path, length in zip(paths, _lengths(paths, request), strict=True):
        try:
            spool, remarks, result = _read(
                path, request, length, lambda share: on_progress(len(recordings) + share)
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
        recordings.append(
            Recording(path, crossings, "; ".join(remarks) + ".", result.trace, result.picture)
        )
    return recordings


def _lengths(paths: Sequence[Path], request: Request) -> Sequence[float | None]:
    """Returns the length that --lengths gives each file."""
    if request.options.lengths is None:
        return [None] * len(paths)
    try:
        lengths = [float(each) for each in request.options.lengths.split(",")]
        for length in lengths:
            check_reading("length_m", length)
    except ValueError:
        lengths = []
    if len(lengths) != len(paths):
        raise InputError(
            f"--lengths needs {_count(len(paths), 'length')}, one for each file, in metres with "
            "decimal points, like 0.4,0.65."
        )
    return lengths


def _read(
    path: Path, request: Request, length: float | None, on_progress: Callable[[float], None]
) -> tuple[Spool, list[str], LayoutResult]:
    """Reads one file, and returns its crossings with remarks on how they were read."""
    request = replace(request, length=length or request.length)
    options = request.options
    if container := container_of(path):
        result = _read_film(path, container, request, on_progress)
        spool = Spool(_adjusted(result.crossings, None, length))
        return spool, [_what_was_read(spool, result)], result
    if options.frame_rate:
        request = replace(request, time_unit="s")
    flag = request.time_unit
    with plain_file(path, options.sheet) as (plain, origin):
        text = TextFile(plain, options.encoding, on_progress)
        table = None if is_json(text) else read_table(text, options)
        if table:
            result = read_layout(table, request)
        else:
            crossings, layout = read_json(text, options.column)
            in_unit = (replace(c, unit=flag) if flag and not c.unit else c for c in crossings)
            result = LayoutResult(((None, crossing) for crossing in in_unit), layout)
        spool = Spool(_adjusted(result.crossings, options.frame_rate, length))
        details = _details(table) if table else []
    if not spool:
        raise InputError("It holds no times.")
    if text.encoding != "UTF-8":
        details.append(f"{text.encoding} text")
    units = sorted(filter(None, spool.units))
    unit = f"unit {' and '.join(units)}" if units else "no unit stated"
    if options.frame_rate:
        unit = f"in frames, {options.frame_rate:g} a second"
    return spool, [_what_was_read(spool, result), unit, *origin, *details], result


def _read_film(
    path: Path, container: str, request: Request, on_progress: Callable[[float], None]
) -> LayoutResult:
    try:
        from penduwatch.recordings.film.reader import read_film
    except ModuleNotFoundError as error:
        if error.name != "av":
            raise
        raise InputError(
            "This is a film, and reading one needs PyAV. Install it with `pip install av`, or "
            'penduwatch with its extra: `pip install ".[video]"` in its folder.'
        ) from None
    return read_film(path, container, request, on_progress)


def _adjusted(
    crossings: Iterable[LabelledCrossing], frame_rate: float | None, length: float | None
) -> Iterator[LabelledCrossing]:
    """Turns frames into seconds, and gives each crossing the file's length."""
    for label, crossing in crossings:
        if frame_rate:
            blocked = crossing.blocked and crossing.blocked / frame_rate
            crossing = replace(crossing, t=crossing.t / frame_rate, blocked=blocked)
        if length and crossing.length_m not in (None, length):
            raise InputError("It has lengths of its own. Leave --lengths out.")
        yield label, replace(crossing, length_m=length) if length else crossing


def _what_was_read(spool: Spool, result: LayoutResult) -> str:
    size = _count(len(spool), next(iter(spool.kinds)) if len(spool.kinds) == 1 else "time")
    return f"Read {size} in {_count(len(spool.runs), 'run')} from {result.description}"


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
