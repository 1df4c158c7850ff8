"""The table of a pendulum's runs, as its pages, its reports and the API show it."""

import math
from collections.abc import Iterable
from typing import Literal, NamedTuple

from penduwatch.pendulum.history.measurements import MeasuredRun
from penduwatch.pendulum.models.result import Measured, RunResult
from penduwatch.pendulum.physics.bob import as_simple
from penduwatch.pendulum.pooling.selection import JudgedRun
from penduwatch.pendulum.pooling.trials import TrialRun
from penduwatch.pendulum.runs.corrections import DROPPED, position_id
from penduwatch.pendulum.settings import Settings

# In seconds. Made-up times can lie exactly on a line.
MIN_PERIOD_SD = 1e-12


class RunRow(NamedTuple):
    """One run, in metres, degrees and seconds. `reason` is None if it counts towards g.

    `first` is the number of its first crossing. It took `seconds` for so many `periods`. `period`
    is at zero amplitude, which `correction` is the share to take off for. `angle` is the run's own
    as told, and `amplitude` the model's at the start.
    """

    name: str | None
    first: int
    label: str
    length: float
    angle: float | None
    received: int
    used: int
    reason: str | None
    missed: int = 0
    periods: float | None = None
    seconds: float | None = None
    mean_period: Measured | None = None
    period: Measured | None = None
    correction: float = 0.0
    amplitude: float | None = None
    noise: float | None = None
    date: float | None = None
    is_trials: bool = False
    id: str = ""

    @property
    def status(self) -> Literal["used", "set_aside", "dropped"]:
        """What became of it."""
        if self.reason == DROPPED:
            return "dropped"
        return "set_aside" if self.reason else "used"

    @property
    def weight(self) -> float:
        """The inverse variance of its period as measured, or 0 if it has none."""
        return max(self.mean_period.sd, MIN_PERIOD_SD) ** -2 if self.mean_period else 0.0

    @property
    def result(self) -> RunResult:
        """Its public form."""
        period, sd = self.period or (None, None)
        counts = self.received, self.used, self.missed
        return RunResult(self.label, *counts, period, sd, self.amplitude, self.noise, self.reason)

    def g(self, settings: Settings) -> Measured | None:
        """Returns g from this run alone, with the error of its length, and no offset or prior."""
        if not self.period:
            return None
        simple = as_simple(settings, self.length)
        g = simple.length * (math.tau / self.period.mean) ** 2
        error = math.hypot(2 * self.period.sd / self.period.mean, simple.length_sd / simple.length)
        return Measured(g, g * error)


def row_of_run(judged: JudgedRun, measured: MeasuredRun) -> RunRow:
    """Returns the row of a run of crossings."""
    run, fit, reason = judged
    used = run.used if judged.counts_as_used else 0
    row = RunRow(run.name, run.first, run.label, run.length, run.angle, run.received, used, reason)
    latest = run.tracker.window[-1:]
    date = next((event.date - event.t for event in latest if event.date), None)
    row = row._replace(missed=run.tracker.missed, date=date)
    if not (fit and (best := run.tracker.best)):
        return row
    period = math.exp(fit.log_period)
    periods = best.swing * best.stride / 2
    mean_period = measured.mean_period
    return row._replace(
        periods=periods,
        seconds=mean_period and periods * mean_period.mean,
        mean_period=mean_period,
        period=Measured(period, period * math.hypot(fit.timing_error, fit.model_error)),
        correction=fit.correction,
        amplitude=fit.first_amplitude,
        noise=measured.noise,
    )


def row_of_trials(run: TrialRun, settings: Settings, noise: float) -> RunRow:
    """Returns the row of some trials, given the sd of one duration in seconds."""
    series = run.series
    result = series.result(settings, noise)
    period = Measured(result.period, result.period_sd or 0) if result.period else None
    return RunRow(
        name=run.name,
        first=run.first,
        label=series.label,
        length=series.length,
        angle=series.amplitude,
        received=series.received,
        used=0 if run.dropped else series.used,
        reason=DROPPED if run.dropped else result.note,
        periods=run.periods or None,
        seconds=run.seconds,
        mean_period=series.mean_period(noise),
        period=period,
        correction=series.correction(settings) if period else 0.0,
        amplitude=series.amplitude,
        noise=result.noise,
        is_trials=True,
    )


def as_table(rows: Iterable[RunRow]) -> list[RunRow]:
    """Returns the rows in the order of their first crossings, each with its id.

    A false start shares that crossing with the run that followed it, and becomes part of its row.
    """
    by_first: dict[int, RunRow] = {}
    for row in rows:
        if false_start := by_first.get(row.first):
            row = row._replace(received=row.received + false_start.received)
        by_first[row.first] = row
    table = []
    names: set[str | None] = {None}
    for first in sorted(by_first):
        row = by_first[first]
        run_id = row.name if row.name and row.name not in names else position_id(first)
        table.append(row._replace(id=run_id))
        names.add(row.name)
    return table


def mean_period_of(rows: Iterable[RunRow]) -> Measured | None:
    """Returns the weighted mean of the runs' periods as measured."""
    timed = [(row.weight, row.mean_period) for row in rows if row.mean_period]
    if not timed:
        return None
    total = sum(weight for weight, _ in timed)
    return Measured(sum(weight * period.mean for weight, period in timed) / total, total**-0.5)
