"""`penduwatch status`, `export`, `report`, `move`, `backup`, `restore` and `repair`."""

import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from penduwatch.cli.help import USUAL
from penduwatch.cli.options import ConfigFile, Given, PendulumName, flags, html_file
from penduwatch.cli.terminal import progress_bar, text_output
from penduwatch.daemon.config import Configuration, DaemonSettings
from penduwatch.errors import InputError, PenduwatchError
from penduwatch.store.database import TOKEN_FILE, Segment, Store
from penduwatch.store.labels import labels, name_for

if TYPE_CHECKING:
    from penduwatch.store.reader import JournalReader

Archive = Annotated[int | None, typer.Option(help="Read what reset number N archived", metavar="N")]
state_flag = flags(DaemonSettings, USUAL, only=["state"])


@state_flag
def status(
    given: Given,
    config: ConfigFile = None,
    pendulum: PendulumName = None,
    archive: Archive = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print a JSON list, or one summary with --pendulum")
    ] = False,
) -> None:
    """Show each pendulum's result."""
    from penduwatch.views.text import describe

    with _open_store(config, given) as store:
        summaries = [reader.summary() for reader in _catch_up_each(store, pendulum, archive)]
        known = labels(store)
    if as_json:
        print(json.dumps(summaries[0] if pendulum else summaries, allow_nan=False))
    else:
        print("\n\n".join(describe(each, known.get(each["pendulum"])) for each in summaries))


@state_flag
def export(
    given: Given,
    config: ConfigFile = None,
    pendulum: PendulumName = None,
    archive: Archive = None,
    out: Annotated[
        Path | None,
        typer.Option(help="FILE.csv for crossings, FILE.npz for particles; else stdout"),
    ] = None,
    history: Annotated[
        bool, typer.Option("--history", help="The period and more against the date, as CSV")
    ] = False,
) -> None:
    """Write a pendulum's crossings or history as CSV, or its particles as .npz."""
    import numpy as np

    from penduwatch.views import trends

    with _open_store(config, given) as store:
        segment = _choose_segment(store, pendulum, archive)
        if history:
            excerpt = _catch_up(store, segment).estimator.timeline().excerpt()
            with text_output(out) as stream:
                stream.write(trends.as_csv(excerpt, segment.settings))
        elif out and out.suffix.lower() == ".npz":
            posterior = _catch_up(store, segment).estimator.posterior
            with out.open("wb") as file:
                np.savez(
                    file,
                    particles=posterior.values.T,
                    weights=posterior.weights,
                    names=posterior.names,
                )
        else:
            _export_crossings(store, segment, out)


def _export_crossings(store: Store, segment: Segment, out: Path | None) -> None:
    from penduwatch.recordings.export import optional_columns, write_csv
    from penduwatch.store.stored_crossings import StoredCrossings

    crossings = StoredCrossings(store, segment)
    columns = optional_columns(crossings)
    with text_output(out) as stream:
        write_csv(stream, crossings, columns)
    if loss := crossings.salvage.loss:
        raise PenduwatchError(
            f"{store.path} is damaged, and {loss}. All others were written. "
            "`penduwatch repair` makes a working state of them."
        )


@state_flag
def report(
    given: Given,
    config: ConfigFile = None,
    pendulum: PendulumName = None,
    archive: Archive = None,
    out: Annotated[
        Path | None, typer.Option(help="Else stdout", metavar="FILE.html", callback=html_file)
    ] = None,
) -> None:
    """Write one HTML page: a pendulum's result, charts and working, or those of a class."""
    if not out and sys.stdout.isatty():
        raise InputError("Name the report's file, as in --out report.html.")
    with _open_store(config, given) as store:
        page = _report(store, pendulum, archive).encode()
    if out:
        out.write_bytes(page)
    else:
        sys.stdout.buffer.write(page)


def _report(store: Store, pendulum: str | None, archive: int | None) -> str:
    from penduwatch.views.classroom import Bench
    from penduwatch.views.report.measurement import DataSource
    from penduwatch.views.report.page import class_report, pendulum_report

    known = labels(store)
    sources = [DataSource(f"Archive {archive}", "what that reset put away.")] if archive else []
    if pendulum or len(known) == 1:
        segment = _choose_segment(store, pendulum, archive)
        reader = _catch_up(store, segment, for_report=True)
        label = known.get(segment.name, segment.name)
        return pendulum_report(reader.estimator, reader.summary(), label, sources)
    benches = [
        Bench.of(reader.estimator, reader.summary(), known[reader.segment.name])
        for reader in _catch_up_each(store, None, archive)
    ]
    return class_report(benches, sources)


@state_flag
def move(
    given: Given,
    pendulum: Annotated[str, typer.Argument(help="The pendulum's name")],
    to: Annotated[Path, typer.Option(help="The other daemon's state directory")],
    config: ConfigFile = None,
) -> None:
    """Move a pendulum's journal to another state directory. Stop both daemons first."""
    from penduwatch.store.journal import Journal
    from penduwatch.store.move import move_journal

    with _open_store(config, given) as store:
        pendulum = name_for(store, pendulum)  # A wrong name or directory must not create anything.
    if to.resolve() == store.directory.resolve():
        raise InputError("--to must be another directory than --state.")
    with Journal(store.directory) as source, Journal(to) as target:
        count = move_journal(pendulum, source, target)
    print(
        f"Moved {count} messages of {pendulum} to {to}, with all that was set over HTTP. If it is "
        "in a settings file, move its table too. A bench needs its QR code printed again.",
        file=sys.stderr,
    )


@state_flag
def backup(
    given: Given,
    destination: Annotated[Path, typer.Argument(help="A new folder, or a new FILE.db")],
    config: ConfigFile = None,
) -> None:
    """Copy the state, also while the daemon runs."""
    from penduwatch.store.backup import back_up

    state = Configuration(config, given).daemon.state_directory
    written = back_up(state, destination)
    print(f"Backed up {state} to {written}.", file=sys.stderr)
    if (state / TOKEN_FILE).exists() and written == destination:
        print(
            f"It lacks {state / TOKEN_FILE}, which the printed QR codes need. Copy that too, or "
            "back up to a folder.",
            file=sys.stderr,
        )


@state_flag
def restore(
    given: Given,
    source: Annotated[Path, typer.Argument(help="What `backup` made")],
    config: ConfigFile = None,
) -> None:
    """Put a backup in place of the state, which is kept beside it. Stop the daemon first."""
    from penduwatch.store import backup as backups

    state = Configuration(config, given).daemon.state_directory
    kept = backups.restore(source, state)
    note = f" What was there is in {kept}." if kept else ""
    print(f"Restored {source} to {state}.{note}", file=sys.stderr)


@state_flag
def repair(given: Given, config: ConfigFile = None) -> None:
    """Rebuild a damaged state from all that can be read. Stop the daemon first."""
    from penduwatch.store import repair as repairs

    state = Configuration(config, given).daemon.state_directory
    saved, losses, kept = repairs.repair(state)
    lost = f"But {', and '.join(losses)}." if losses else "None was lost."
    print(f"Saved {saved} messages. {lost} What was there is in {kept}.", file=sys.stderr)


def _open_store(config: Path | None, given: Given) -> Store:
    return Store(Configuration(config, given).daemon.state_directory)


def _choose_segment(store: Store, pendulum: str | None, archive: int | None) -> Segment:
    if pendulum:
        return store.segment(name_for(store, pendulum), archive)
    known = labels(store) or {name: name for name in store.names()}
    if len(known) != 1:
        raise InputError(f"Choose one with --pendulum: {', '.join(known.values())}.")
    return store.segment(next(iter(known)), archive)


def _catch_up_each(
    store: Store, pendulum: str | None, archive: int | None
) -> Iterator["JournalReader"]:
    """Yields a reader that is up to date for the pendulum named, or else for each one."""
    for name in [name_for(store, pendulum)] if pendulum else labels(store):
        yield _catch_up(store, store.segment(name, archive))


def _catch_up(store: Store, segment: Segment, for_report: bool = False) -> "JournalReader":
    """Reads up to the journal's end as it is now, however fast a running daemon adds to it."""
    from penduwatch.store.reader import JournalReader

    reader = JournalReader(store, store.snapshot(segment), for_report=for_report)
    with progress_bar(segment.name, reader.backlog()) as advance:
        while applied := reader.advance(0.1):
            advance(applied)
    return reader
