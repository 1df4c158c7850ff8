"""All that the timing model keeps, apart from its particles, and the result that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from penduwatch.pendulum.analysis.run_table import RunRow
from penduwatch.pendulum.history.measurements import MeasuredRun, RunMeasurements
from penduwatch.pendulum.history.timeline import Timeline
from penduwatch.pendulum.models.result import (
    Assumptions,
    Counts,
    FilterHealth,
    LatestRun,
    ModelResult,
)
from penduwatch.pendulum.models.timing.fitter import Fits
from penduwatch.pendulum.pooling.posterior import PooledPosterior
from penduwatch.pendulum.pooling.runs import ClosedRuns
from penduwatch.pendulum.pooling.selection import JudgedRun
from penduwatch.pendulum.pooling.trials import Trials
from penduwatch.pendulum.runs.corrections import Correction
from penduwatch.pendulum.runs.router import OpenRuns
from penduwatch.pendulum.runs.run import Run
from penduwatch.pendulum.settings import Settings

# The amplitude counts as measured if its correction to the period is known to this share.
MEASURED_WITHIN = 0.2


@dataclass
class TimingState:
    """The state of each stage. `measurements` is by the number of the run."""

    corrections: list[Correction] = field(default_factory=list)
    open: OpenRuns = field(default_factory=OpenRuns)
    fits: Fits = field(default_factory=Fits)
    closed: ClosedRuns = field(default_factory=ClosedRuns)
    closed_rows: list[RunRow] = field(default_factory=list)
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
        dropped = sum(each.run.received for each in runs if each.run.dropped)
        runs = [each for each in runs if not each.run.dropped]
        counted = [each.run for each in runs if each.counts_as_used]
        series = self.trials.series.values()
        used_in_runs = self.closed.used + sum(run.used for run in counted)
        counts = Counts(
            runs=self.closed.runs + sum(each.counts_as_run for each in runs) + len(series),
            received=self.received,
            used=used_in_runs + sum(each.used for each in series),
            missed=self.closed.missed + sum(run.tracker.missed for run in counted),
            dropped=dropped + self.closed.dropped + self.trials.dropped,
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
                is_paired = run.tally.pairs > 0
                return Assumptions(
                    stride, fit.correction, is_measured, fit.shift, is_paired, run.angle
                )
        if not (trial := self.trials.last_used):
            return Assumptions()
        series = self.trials.series[trial.key]
        correction = series.correction(settings)
        return Assumptions(2 * trial.periods, correction, series.amplitude is not None)

    def _latest(self, runs: Sequence[JudgedRun], pooled: PooledPosterior) -> LatestRun:
        of_trials = LatestRun()
        if pooled.line and (trial := self.trials.last_used):
            mean_period = self.trials.series[trial.key].mean_period(pooled.line.noise)
            of_trials = LatestRun(noise=pooled.line.noise, mean_period=mean_period)
        for judged in reversed(runs):
            if judged.fit and judged.counts_as_used:
                measured = self.measured(judged.run)
                trial_is_later = self.trials.number_of_last_used > max(judged.run.first, 0)
                return LatestRun(
                    amplitude=measured.amplitude,
                    relative_amplitude=measured.relative_amplitude,
                    measured_period=measured.measurements.meter.recent_period,
                    noise=measured.noise,
                    quality_factor=judged.fit.quality_factor,
                    quality_factor_sd=judged.fit.quality_factor_sd,
                    mean_period=of_trials.mean_period if trial_is_later else measured.mean_period,
                )
        return of_trials
