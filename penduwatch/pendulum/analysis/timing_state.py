"""All that the timing model keeps, apart from its particles, and the result that it gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from penduwatch.pendulum.analysis.interface import RunDetails
from penduwatch.pendulum.history.measurements import MeasuredRun, RunMeasurements
from penduwatch.pendulum.history.recorder import whole_span
from penduwatch.pendulum.history.timeline import Timeline
from penduwatch.pendulum.models.result import (
    Assumptions,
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
from penduwatch.pendulum.settings import Settings

# The amplitude counts as measured if its correction to the period is known to this share.
MEASURED_WITHIN = 0.2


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

    def result(
        self, runs: Sequence[JudgedRun], pooled: PooledPosterior, ess: float, settings: Settings
    ) -> ModelResult:
        """Returns the model's part of the summary, given its open runs and their posterior."""
        counted = [each.run for each in runs if each.counts_as_used]
        series = self.trials.series.values()
        used_in_runs = self.closed.used + sum(run.used for run in counted)
        counts = Counts(
            runs=self.closed.runs + sum(each.counts_as_run for each in runs) + len(series),
            received=self.received,
            used=used_in_runs + sum(each.used for each in series),
            missed=self.closed.missed + sum(run.tracker.missed for run in counted),
        )
        of_open_runs = sum(self.fits.by_run[each.run.number].log_evidence for each in runs)
        log_evidence = self.closed.log_evidence + of_open_runs + pooled.estimate.log_evidence
        health = FilterHealth(ess, self.fits.acceptance_rate, self.fits.resamples, log_evidence)
        return ModelResult(
            pooled.estimate,
            counts,
            health,
            self._latest(runs, pooled),
            self._assumptions(runs, settings),
        )

    def _assumptions(self, runs: Sequence[JudgedRun], settings: Settings) -> Assumptions:
        """Returns those of the latest run that counts, or else of the trials."""
        for run, fit, exclusion_reason in reversed(runs):
            if fit and not exclusion_reason and run.tracker.best:
                is_sharp = fit.model_error < MEASURED_WITHIN * fit.correction
                is_measured = is_sharp or run.amplitude_error > 0
                stride = run.tracker.best.stride
                return Assumptions(
                    stride, fit.correction, is_measured, fit.shift, run.tally.pairs > 0
                )
        trial = next((each for each in reversed(self.trials.latest) if each.periods), None)
        if not trial:
            return Assumptions()
        series = self.trials.series[trial.key]
        correction = series.period / series.at_zero_amplitude(settings).period - 1
        return Assumptions(2 * trial.periods, correction, series.amplitude is not None)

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
    used = run.used if judged.counts_as_used else 0
    result = RunResult(run.label, run.received, used, run.tracker.missed)
    if fit:
        period = math.exp(fit.log_period)
        result = result._replace(
            period=period,
            period_sd=period * math.hypot(fit.timing_error, fit.model_error),
            amplitude=fit.first_amplitude,
            noise=measured.noise,
        )
    return RunDetails(result._replace(note=exclusion_reason), run.length, whole_span(measured))
