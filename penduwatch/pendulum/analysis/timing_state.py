"""All that the timing model keeps, apart from its particles, and the result that it gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from penduwatch.pendulum.analysis.interface import RunDetails
from penduwatch.pendulum.history.measurements import MeasuredRun, RunMeasurements
from penduwatch.pendulum.history.recorder import whole_span
from penduwatch.pendulum.history.timeline import Timeline
from penduwatch.pendulum.models.result import (
    Counts,
    FilterHealth,
    LatestRun,
    ModelResult,
    RunResult,
)
from penduwatch.pendulum.models.timing.fitter import Fits
from penduwatch.pendulum.pooling.posterior import PooledPosterior
from penduwatch.pendulum.pooling.runs import ClosedRuns
from penduwatch.pendulum.pooling.selection import JudgedRun
from penduwatch.pendulum.pooling.trials import Trials
from penduwatch.pendulum.runs.router import OpenRuns
from penduwatch.pendulum.runs.run import Run


@dataclass
class TimingState:
    """The state of each stage. `measurements` is by the number of the run."""

    open: OpenRuns = field(default_factory=OpenRuns)
    fits: Fits = field(default_factory=Fits)
    closed: ClosedRuns = field(default_factory=ClosedRuns)
    trials: Trials = field(default_factory=Trials)
    measurements: dict[int, RunMeasurements] = field(default_factory=dict)
    timeline: Timeline = field(default_factory=Timeline)
    received: int = 0
    latest_length: float | None = None

    def measured(self, run: Run) -> MeasuredRun:
        """Returns an open run with what the later stages have made of it."""
        return MeasuredRun(run, self.measurements[run.number], self.fits.by_run[run.number].period)

    def result(self, runs: Sequence[JudgedRun], pooled: PooledPosterior, ess: float) -> ModelResult:
        """Returns the model's part of the summary, given its open runs and their posterior."""
        counted = [each.run for each in runs if each.counts_as_used]
        series = self.trials.series.values()
        used_in_runs = self.closed.used + sum(run.tracker.used for run in counted)
        counts = Counts(
            runs=self.closed.runs + sum(each.counts_as_run for each in runs) + len(series),
            received=self.received,
            used=used_in_runs + sum(each.used for each in series),
            missed=self.closed.missed + sum(run.tracker.missed for run in counted),
        )
        of_open_runs = sum(self.fits.by_run[each.run.number].log_evidence for each in runs)
        log_evidence = self.closed.log_evidence + of_open_runs + pooled.estimate.log_evidence
        health = FilterHealth(ess, self.fits.acceptance_rate, self.fits.resamples, log_evidence)
        return ModelResult(pooled.estimate, counts, health, self._latest(runs, pooled))

    def _latest(self, runs: Sequence[JudgedRun], pooled: PooledPosterior) -> LatestRun:
        for judged in reversed(runs):
            if judged.fit and judged.counts_as_used:
                measured = self.measured(judged.run)
                return LatestRun(
                    amplitude=measured.amplitude,
                    relative_amplitude=measured.relative_amplitude,
                    measured_period=measured.measurements.meter.recent_period,
                    noise=measured.noise,
                    quality_factor=judged.fit.quality_factor,
                )
        return LatestRun(noise=pooled.line.noise if pooled.line and self.trials.series else None)


def run_details(judged: JudgedRun, measured: MeasuredRun) -> RunDetails:
    """Returns a run's row in a report."""
    run, fit, exclusion_reason = judged
    used = run.tracker.used if judged.counts_as_used else 0
    result = RunResult(run.label, run.tally.received, used, run.tracker.missed)
    if fit:
        period = math.exp(fit.log_period)
        result = result._replace(
            period=period,
            period_sd=period * math.hypot(fit.timing_error, fit.model_error),
            amplitude=fit.first_amplitude,
            noise=measured.noise,
        )
    return RunDetails(result._replace(note=exclusion_reason), run.length, whole_span(measured))
