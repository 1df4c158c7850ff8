"""The `penduwatch` command: its subcommands, and how errors become an exit status."""

import gc
import io
import os
import sys
from typing import Annotated

import typer

from penduwatch.cli import demo, fit, replay, reproduce, run, simulate, state
from penduwatch.cli.terminal import start_logging
from penduwatch.errors import InputError, PenduwatchError

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    run.lab,
    run.run,
    replay.replay,
    fit.fit,
    simulate.simulate,
    state.status,
    state.export,
    state.report,
    state.move,
    state.backup,
    state.restore,
    reproduce.reproduce,
):
    app.command()(command)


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
        if isinstance(error, PenduwatchError):
            message = str(error)
        elif isinstance(error, OSError) and error.strerror:
            message = (
                f"{error.strerror}: {error.filename}." if error.filename else f"{error.strerror}."
            )
        else:
            message = f"Unexpected {error!r}. Set PENDUWATCH_DEBUG=1 for a traceback to report."
        print(f"Error: {message}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
