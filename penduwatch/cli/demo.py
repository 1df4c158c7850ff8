"""`penduwatch demo`."""

from typing import Annotated

import typer

from penduwatch.cli.terminal import run_until_signal


def demo(
    serve: Annotated[
        bool, typer.Option("--serve", help="Stay up, with the live page and a simulated photogate")
    ] = False,
    http: Annotated[
        str,
        typer.Option(
            help="Where to serve; else a free port", metavar="HOST:PORT", show_default=False
        ),
    ] = "127.0.0.1:0",
) -> None:
    """Send the paper's ten crossings through a broker and the daemon. Needs no set-up."""
    from penduwatch.cli.demonstration import demonstrate

    run_until_signal(demonstrate(serve, http))
