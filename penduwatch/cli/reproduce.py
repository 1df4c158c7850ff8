"""`penduwatch reproduce`."""

import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated

import typer

from penduwatch.bundled import GARCHING_RECORDING
from penduwatch.cli.help import FILES
from penduwatch.cli.options import Given, flags
from penduwatch.cli.terminal import progress_bar
from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.pendulum.units import TICKS_PER_SECOND
from penduwatch.recordings.options import ReadOptions
from penduwatch.recordings.scenario import Scenario

FURTHER_RUNS = 5
MAX_RUN_SECONDS = 300
MAX_CROSSINGS = 200
# Like Table 1 in its g and its scatter. Each run has eight clicks, which makes the paper's 50.
LIKE_TABLE_1 = Scenario(
    length=7.4, g=9.11, angle=5, duration=22.5, runs=FURTHER_RUNS, sensor="stopwatch", jitter=0.15
)


@flags(ReadOptions, FILES)
def reproduce(
    given: Given,
    files: Annotated[
        list[Path] | None,
        typer.Argument(help="More runs of the paper's pendulum; else five are simulated"),
    ] = None,
    out: Annotated[Path, typer.Option(help="Folder for the results")] = Path("reproduction"),
    seed: Annotated[int, typer.Option(min=0, help="Seed of the filters")] = 0,
) -> None:
    """Rerun the paper's experiments, and compare with its results and the exact ones."""
    from penduwatch.recordings.layouts.request import Request
    from penduwatch.recordings.reading import read_recordings
    from penduwatch.recordings.simulation import simulate
    from penduwatch.views import experiments, figures

    (paper,) = read_recordings([GARCHING_RECORDING], Request(ReadOptions()))
    (times,) = _times_by_run(paper.crossings)
    if files:
        recordings = read_recordings(files, Request(ReadOptions(**given)))
        for recording in recordings:
            print(f"{recording.path}: {recording.description}", file=sys.stderr)
        runs = _times_by_run(
            crossing for recording in recordings for crossing in recording.crossings
        )
        further = _validate([run for run in runs if run != times][:FURTHER_RUNS])
        origin = f"{len(further)} from files"
    else:
        further = _times_by_run(simulate(LIKE_TABLE_1))
        origin = f"{len(further)} simulated with g = {LIKE_TABLE_1.g}"

    out.mkdir(parents=True, exist_ok=True)
    print(f"Running {experiments.STEPS * experiments.REPEATS} filters.", file=sys.stderr)
    with progress_bar("Filtering", experiments.STEPS) as advance:
        results = experiments.run(times, further, origin, seed, advance)
    figures.draw(results, out)
    table = figures.table(results)
    (out / "table.md").write_text(table, "utf-8")
    print(table, end="")
    print(f"Wrote table.md and {len(figures.FIGURES)} figures to {out}.", file=sys.stderr)


def _times_by_run(crossings: Iterable[Crossing]) -> list[list[float]]:
    runs: dict[str | None, list[float]] = {}
    for crossing in crossings:
        elapsed = (crossing.t - (crossing.release or 0)) / TICKS_PER_SECOND[crossing.unit or "s"]
        runs.setdefault(crossing.run, []).append(elapsed)
    return [*runs.values()]


def _validate(runs: list[list[float]]) -> list[list[float]]:
    if not runs:
        raise InputError("The files hold no run besides the paper's own.")
    for run in runs:
        if min(run) < 0 or max(run) > MAX_RUN_SECONDS or len(run) > MAX_CROSSINGS:
            raise InputError(
                f"The paper's model needs short runs: up to {MAX_CROSSINGS} times, from 0 to "
                f"{MAX_RUN_SECONDS} s after the release. For others, use `penduwatch fit`."
            )
    return runs
