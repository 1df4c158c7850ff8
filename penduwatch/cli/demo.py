"""`penduwatch demo`."""

from penduwatch.cli.terminal import run_until_signal


def demo() -> None:
    """Send the paper's ten crossings through a broker and the daemon. Needs no set-up."""
    from penduwatch.cli.demonstration import demonstrate

    run_until_signal(demonstrate())
