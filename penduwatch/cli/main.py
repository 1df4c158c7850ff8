"""The `penduwatch` command: its subcommands, and how errors become an exit status."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from penduwatch.cli import demo, fit, replay, reproduce, run, simulate, state
from penduwatch.cli.help import GroupedCommand
from penduwatch.cli.options import Command
from penduwatch.cli.terminal import start_logging
from penduwatch.errors import InputError, PenduwatchError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
# The commands in the order of `--help`, each with its example.
_EXAMPLES: dict[Command, str] = {
    demo.demo: "penduwatch demo",
    run.lab: "penduwatch lab",
    run.run: "penduwatch run --length 1",
    replay.replay: "penduwatch replay swing.csv --speed 0",
    fit.fit: "penduwatch fit swing.csv --length 1 --report fit.html",
    simulate.simulate: "penduwatch simulate --length 1 --duration 20 --out swing.csv",
    state.status: "penduwatch status",
    state.export: "penduwatch export --out crossings.csv",
    state.report: "penduwatch report --out report.html",
    state.move: "penduwatch move pendulum --to other-state",
    state.backup: "penduwatch backup copy.db",
    state.restore: "penduwatch restore copy.db",
    state.repair: "penduwatch repair",
    reproduce.reproduce: "penduwatch reproduce --out paper",
}
for command, example in _EXAMPLES.items():
    app.command(cls=GroupedCommand, epilog=example)(command)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(version("penduwatch"))
        raise typer.Exit


@app.callback()
def _top(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version")
    ] = False,
) -> None:
    """Measure gravity with a pendulum, live. Start with `penduwatch demo`."""


def main() -> None:
    """Runs the command line. Exits with 2 for bad usage or input, and with 1 for other errors."""
    # The matrices are tiny: BLAS threads would only spin, and take cores from the pendulums.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A full collection walks every import and every pendulum, so it is made rare.
    gc.set_threshold(5000, 5, 200)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    start_logging()
    try:
        app(prog_name="penduwatch")
    except Exception as error:
        if os.environ.get("PENDUWATCH_DEBUG"):
            raise
        print(f"Error: {_message(error)}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _message(error: Exception) -> str:
    if isinstance(error, PenduwatchError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
    return f"Unexpected {error!r}. Set PENDUWATCH_DEBUG=1 for a traceback to report."
