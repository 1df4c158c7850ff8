"""The timing model at work: takes each event through the runs, models, pooling and history."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from penduwatch.pendulum.analysis.interface import Analysis
from penduwatch.pendulum.analysis.plot_data import PlotData, of_run, of_trials
from penduwatch.pendulum.analysis.run_table import RunRow, row_of_run, row_of_trials
from penduwatch.pendulum.analysis.timing_state import TimingState
from penduwatch.pendulum.diagnostics.catalog import Notice
from penduwatch.pendulum.diagnostics.run_checks import run_warnings
from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.history import recorder
from penduwatch.pendulum.history.measurements import MeasuredRun, RunMeasurements
from penduwatch.pendulum.history.meter import PeriodMeter
from penduwatch.pendulum.history.timeline import Timeline
from penduwatch.pendulum.models.result import ModelResult, RunResult
from penduwatch.pendulum.models.timing.fitter import Fitter
from penduwatch.pendulum.models.timing.run_filter import RunFilter
from penduwatch.pendulum.pooling.posterior import PooledPosterior
from penduwatch.pendulum.pooling.selection import JudgedRun
from penduwatch.pendulum.runs.corrections import Correction
from penduwatch.pendulum.runs.observation import Observation, observe
from penduwatch.pendulum.runs.router import Router, Routing
from penduwatch.pendulum.runs.run import Run, SettledEvent
from penduwatch.pendulum.runs.verdicts import Retention, Verdict, run_verdicts
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Particles

# Older runs are closed, which keeps the cost of an update flat.
MAX_OPEN_RUNS = 32


class TimingAnalysis(Analysis):
    """The `Analysis` of the timing model."""

    # These follow from the state. The last two are worked out when they are first asked for.
    _judged: list[JudgedRun]
    _posterior: PooledPosterior | None
    _result: ModelResult | None

    def __init__(
        self, settings: Settings, retention: Retention, corrections: Sequence[Correction]
    ) -> None:
        self._settings = settings
        self._retention = retention
        self._archive: list[tuple[JudgedRun, MeasuredRun]] = []
        self._start_from(TimingState(list(corrections)))

    @property
    def state(self) -> TimingState:
        return self._state

    @property
    def ess(self) -> float:
        return self._state.fits.ess or float(self._settings.particles)

    @property
    def posterior(self) -> Particles:
        filters = map(self._fitter.filter_of, reversed(self._state.open.runs))
        latest = next(filter(None, filters), None)
        return self._pooled().particles(self._only_filter() or latest)

    def add(self, events: Sequence[Event]) -> None:
        state = self._state
        self._fitter.begin_batch()
        unfitted: dict[int, Run] = {}
        ended: list[Run] = []
        closed: list[Run] = []
        state.received += len(events)
        for routing in self._route(events):
            ended += routing.ended
            for run, settled in routing.changed:
                state.latest_length = run.length
                unfitted[run.number] = run
                self._measure(run, settled)
            while len(state.open.runs) > MAX_OPEN_RUNS:
                closed.append(self._close_oldest(unfitted))

        self._refit(list(unfitted.values()))
        recorder.record(
            state.timeline,
            ended=[state.measured(run) for run in ended if not run.dropped],
            going=[state.measured(run) for run in unfitted.values() if not run.dropped],
            gravity=lambda: self._pooled().estimate,
        )
        for run in closed:
            del state.fits.by_run[run.number]
            del state.measurements[run.number]

    def new_run(self, length: float | None, angle: float | None) -> None:
        self._router.new_run(length, angle)

    def result(self) -> ModelResult:
        if not self._result:
            pooled = self._pooled()
            self._result = self._state.result(self._judged, pooled, self.ess, self._settings)
        return self._result

    def warnings(self) -> list[Notice]:
        kept = [each for each in self._judged if not each.run.dropped]
        return run_warnings(kept, self._state.trials, self._pooled(), self._settings)

    def verdicts(self) -> list[Verdict]:
        found = []
        for judged, _ in self._all_runs():
            reason = None if judged.counts_as_used else judged.exclusion_reason
            found += run_verdicts(judged.run, reason)
        return found + self._state.trials.verdicts(
            self._settings, self._pooled().estimate.period_at
        )

    def runs(self) -> list[RunResult]:
        found = [row_of_run(judged, measured).result for judged, measured in self._all_runs()]
        noise = self._trial_noise()
        series = self._state.trials.series.values()
        return found + [each.result(self._settings, noise) for each in series]

    def run_rows(self) -> list[RunRow]:
        state = self._state
        of_open = (row_of_run(each, state.measured(each.run)) for each in self._judged)
        noise = self._trial_noise()
        trials = (row_of_trials(run, self._settings, noise) for run in state.trials.runs.values())
        return [*state.closed_rows, *of_open, *trials]

    def plot_data(self) -> PlotData:
        counted = (measured for judged, measured in self._all_runs() if judged.is_pooled)
        runs = [data for measured in counted if (data := of_run(measured))]
        return PlotData(runs, of_trials(self._state.trials, self._settings, self._trial_noise()))

    def run_starts(self) -> list[tuple[str | None, int]]:
        state = self._state
        starts = [(row.name, row.first) for row in state.closed_rows]
        starts += [(run.name, run.first) for run in state.open.runs]
        return starts + [(run.name, run.first) for run in state.trials.runs.values()]

    def timeline(self) -> Timeline:
        state = self._state
        if not state.open.runs or state.open.runs[-1].dropped:
            return state.timeline.including([])
        current = state.measured(state.open.runs[-1])
        return recorder.up_to_now(state.timeline, current, self._pooled().estimate)

    def save_particles(self) -> bytes:
        return self._fitter.save_particles()

    def restore(self, state: TimingState, particles: bytes | None) -> None:
        self._start_from(state)
        if particles is None:
            for run in state.open.runs:
                run.sums.revise(run.tracker.numbered())
            self._refit(state.open.runs)
        else:
            self._fitter.restore_particles(particles, state.open.runs)
            self._refit([])

    def _start_from(self, state: TimingState) -> None:
        self._state = state
        self._router = Router(state.open, self._settings, self._retention, state.corrections)
        self._fitter = Fitter(state.fits, self._settings)
        self._judged = []
        self._posterior = None
        self._result = None

    def _route(self, events: Sequence[Event]) -> Iterator[Routing]:
        """Adds the trials to their series, and yields what the other events did to the runs."""
        state = self._state
        for are_crossings, alike in groupby(events, lambda event: event.trial_periods is None):
            if are_crossings:
                yield from self._router.add(alike)
                continue
            for trial in alike:
                conditions = self._router.conditions_of_trial(trial)
                state.latest_length = conditions.length
                state.trials.add(trial, conditions, self._settings, self._retention)

    def _measure(self, run: Run, settled: Sequence[SettledEvent]) -> None:
        measurements = self._state.measurements
        if run.number not in measurements:
            measurements[run.number] = RunMeasurements(PeriodMeter(run.gate_angle))
        measurements[run.number].add(settled)

    def _fit(self, run: Run) -> None:
        observation = observe(run)
        self._fitter.update(run, observation)
        if isinstance(observation, Observation):
            self._state.measurements[run.number].follow_levels(observation, run.sums.width)

    def _refit(self, changed: Sequence[Run]) -> None:
        """Fits the runs that have changed, and judges all open runs again."""
        state = self._state
        for run in changed:
            self._fit(run)
        self._judged = state.closed.judge(state.open.runs, state.fits.by_run, self._settings)
        self._posterior = None
        self._result = None
        self._fitter.drop_idle_filters(state.open.runs)

    def _close_oldest(self, unfitted: dict[int, Run]) -> Run:
        """Judges the oldest run against those that were open with it, and closes it."""
        state = self._state
        peers = state.open.runs[:MAX_OPEN_RUNS]
        numbers = {run.number for run in peers}
        for number in [number for number in unfitted if number in numbers]:
            self._fit(unfitted.pop(number))
        oldest, *_ = state.closed.judge(peers, state.fits.by_run, self._settings)
        state.closed.add(oldest, state.fits.by_run[oldest.run.number].log_evidence)
        measured = state.measured(oldest.run)
        state.closed_rows.append(row_of_run(oldest, measured))
        del state.closed_rows[: -self._retention.rows]
        if self._retention.runs > MAX_OPEN_RUNS:
            self._archive.append((oldest, measured))
            del self._archive[: MAX_OPEN_RUNS - self._retention.runs]
        self._fitter.drop_idle_filters(peers[1:])  # One batch may hold thousands of runs.
        return state.open.runs.pop(0)

    def _pooled(self) -> PooledPosterior:
        if not self._posterior:
            state = self._state
            only = self._only_filter()
            self._posterior = PooledPosterior(
                self._settings,
                state.closed.periods_with(self._judged),
                state.trials,
                only.posterior if only else None,
                state.latest_length or self._settings.length,
            )
        return self._posterior

    def _trial_noise(self) -> float:
        line = self._pooled().line
        return line.noise if line else 0.0

    def _only_filter(self) -> RunFilter | None:
        """Returns the filter of the one run that the result rests on, if there is just one."""
        pooled = [each.run for each in self._judged if each.is_pooled]
        if len(pooled) != 1 or any(pool.runs for pool in self._state.closed.pools.values()):
            return None
        return self._fitter.filter_of(pooled[0])

    def _all_runs(self) -> list[tuple[JudgedRun, MeasuredRun]]:
        open_runs = [(each, self._state.measured(each.run)) for each in self._judged]
        return [*self._archive, *open_runs]
