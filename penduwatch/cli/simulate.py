"""`penduwatch simulate`."""

from pathlib import Path
from typing import Annotated

import typer

from penduwatch.cli.help import PENDULUM
from penduwatch.cli.options import Given, flags
from penduwatch.cli.terminal import text_output
from penduwatch.recordings.scenario import Scenario


@flags(Scenario, PENDULUM, usual=["length", "g", "angle", "duration", "runs", "sensor", "seed"])
def simulate(
    given: Given,
    out: Annotated[Path | None, typer.Option(help="The CSV file to write; else stdout")] = None,
) -> None:
    """Write a recording with a known g, from a gate or a stopwatch, with faults if asked."""
    from penduwatch.recordings.simulation import write_recording

    scenario = Scenario(**given)
    with text_output(out) as stream:
        write_recording(scenario, stream)
