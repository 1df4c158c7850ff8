"""`penduwatch fit`."""

import json
import sys
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from penduwatch.cli.help import FILES, PENDULUM
from penduwatch.cli.options import ConfigFile, Given, PendulumName, flags, html_file
from penduwatch.cli.reading import hint_text, read_files
from penduwatch.cli.terminal import progress_bar
from penduwatch.daemon.config import Configuration
from penduwatch.errors import InputError
from penduwatch.pendulum.settings import Settings
from penduwatch.recordings.options import ReadOptions

if TYPE_CHECKING:
    from penduwatch.pendulum.summary import Summary


@flags(ReadOptions, FILES)
@flags(
    Settings,
    PENDULUM,
    usual=["length", "length_sd", "angle", "angle_sd", "time_unit", "periods_per_event"],
)
def fit(
    given: Given,
    files: Annotated[list[Path], typer.Argument(help="Recordings or films of one pendulum")],
    config: ConfigFile = None,
    pendulum: PendulumName = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON")] = False,
    report: Annotated[
        Path | None,
        typer.Option(help="Also write a report", metavar="FILE.html", callback=html_file),
    ] = None,
) -> None:
    """Estimate g from recordings or films, with no broker."""
    configuration = Configuration(config, given)
    name = configuration.choose(pendulum)
    stated = configuration.stated(name)
    if "length" in stated:
        configuration.pendulums(name)  # A bad setting is named before a long file is read.
    try:
        recordings = read_files(files, given, stated)
    except InputError as error:
        raise InputError(f"{error}{hint_text(files, given, stated, config)}") from None
    if "length" not in stated:
        first_lengths = [next(iter(r.crossings)).length_m for r in recordings if r.crossings]
        if first_lengths and all(first_lengths):
            longest = max(c.length_m or 0 for r in recordings for c in r.crossings)
            configuration = Configuration(config, {**given, "length": longest})
    (chosen,) = configuration.pendulums(name)
    for recording in recordings:
        print(f"{recording.path}: {recording.description}", file=sys.stderr if as_json else None)

    from penduwatch.pendulum.estimator import MAX_UNBLOCKED, Estimator
    from penduwatch.views.text import describe

    estimator = Estimator(chosen.settings, chosen.name, for_report=bool(report))
    crossings = (crossing for recording in recordings for crossing in recording.crossings)
    total = sum(len(recording.crossings) for recording in recordings)
    is_long = total > MAX_UNBLOCKED
    with progress_bar("Fitting", total) as advance:
        while block := list(islice(crossings, estimator.block_size if is_long else 1)):
            estimator.add(block)
            advance(len(block))
    summary = estimator.summary()
    print(json.dumps(summary, allow_nan=False) if as_json else describe(summary))
    if _may_be_misread(summary) and (hints := hint_text(files, given, stated, config)):
        print(hints, file=sys.stderr)
    if report:
        from penduwatch.views.report.measurement import DataSource
        from penduwatch.views.report.page import pendulum_report

        sources = [DataSource(r.path.name, r.description, r.trace, r.picture) for r in recordings]
        page = pendulum_report(estimator, summary, chosen.label or pendulum or "", sources)
        report.write_text(page, "utf-8", "replace")
        print(f"Wrote {report}.", file=sys.stderr)


def _may_be_misread(summary: "Summary") -> bool:
    from penduwatch.pendulum.diagnostics.catalog import NO_RESULT, WRONG_SCALE, kinds_of

    return bool({NO_RESULT, WRONG_SCALE} & {*kinds_of(summary["warnings"])})
