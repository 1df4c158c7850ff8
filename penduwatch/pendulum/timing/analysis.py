"""The timing model at work: sends events to their runs, and each run to its filter."""

import math
from collections.abc import Sequence
from itertools import chain

from penduwatch.pendulum.analysis import (
    Findings,
    Passage,
    RunDetails,
    Verdict,
    run_label,
)
from penduwatch.pendulum.bob import as_simple
from penduwatch.pendulum.from_settings import expected_half_period, half_period_spread
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timeline import Timeline
from penduwatch.pendulum.timing import judgement, posterior, residuals, spans
from penduwatch.pendulum.timing.clock import Clock
from penduwatch.pendulum.timing.conclusion import Conclusion, conclude
from penduwatch.pendulum.timing.filters import Filters
from penduwatch.pendulum.timing.findings import findings, run_details
from penduwatch.pendulum.timing.meter import Meter
from penduwatch.pendulum.timing.pooling import Pool
from penduwatch.pendulum.timing.rhythm import Expectation
from penduwatch.pendulum.timing.run import LEAST_USED_UNPROMPTED, Run
from penduwatch.pendulum.timing.run_filter import RunFilter
from penduwatch.pendulum.timing.state import State
from penduwatch.pendulum.timing.tracker import Tracker
from penduwatch.smc import Particles

OPEN_RUNS = 32
REMEMBERED_RECORDS = 200


class TimingAnalysis:
    def __init__(self, settings: Settings, keep_all: bool) -> None:
        self._settings, self._keep_all = settings, keep_all
        self._archive: list[tuple[Run, str | None]] = []
        self._filters = Filters(settings)
        self._findings: Findings | None = None
        self._lowest_ess = math.inf
        self._ended: list[Run] = []
        self.state = State()

    @property
    def ess(self) -> float:
        return self.state.ess or float(self._settings.particles)

    @property
    def posterior(self) -> Particles:
        runs = reversed(self.state.open_runs)
        latest = next(filter(None, map(self._filters.find, runs)), None)
        found = self._conclude()
        settings, term = as_simple(self._settings, found.length), self.state.terms.get(found.length)
        return posterior.particles(settings, term, found.line, self._only_filter(), latest)

    def save_particles(self) -> bytes:
        return self._filters.save()

    def restore_particles(self, saved: bytes) -> None:
        self._filters.restore(saved, self.state.open_runs)

    def add(self, passages: Sequence[Passage]) -> None:
        state, self._lowest_ess = self.state, math.inf
        touched: dict[int, Run] = {}
        for passage in passages:
            state.received += 1
            if passage.trial_periods is not None:
                state.latest_length = passage.length or state.next_length or self._settings.length
                state.trials.add(passage, state.latest_length, self._settings, self._keep_all)
                continue
            run = state.open_runs[-1] if state.open_runs else None
            if not run or not _belongs(passage, run) or (state.unnamed_is_over and not run.name):
                run = self._switch(passage, touched)
            state.latest_length = run.length
            touched[run.number] = run
            if released := run.add(passage):
                run = self._split(run, released, touched)
            if len(run.records) > 1.2 * REMEMBERED_RECORDS and not self._keep_all:
                del run.records[:-REMEMBERED_RECORDS]
        self._refit(list(touched.values()))
        ended, self._ended = self._ended, []
        spans.record(state.timeline, ended, [*touched.values()], self.findings)

    def timeline(self) -> Timeline:
        return spans.up_to_now(self.state.timeline, self.state.open_runs[-1:], self.findings())

    def _refit(self, runs: Sequence[Run]) -> None:
        """Gives the runs' rows to their filters, and pools all runs again."""
        state, pools = self.state, dict(self.state.closed)
        for run in runs:
            self._update(run)
        state.objections = judgement.objections(state.open_runs, pools, self._settings)
        for run, objection in state.judged:
            if run.fit and not objection:
                pools[run.length] = pools.get(run.length, Pool()).including(
                    run.fit, run.tracker.used
                )
        state.terms = {length: term for length, pool in pools.items() if (term := pool.term())}
        self._findings = None
        self._filters.keep_for(state.open_runs)

    def refit_all(self) -> None:
        """For a state that has no particles, and whose sums lack the latest events."""
        for run in self.state.open_runs:
            run.sums.revise(run.tracker.numbered())
        self._refit(self.state.open_runs)

    def new_run(self, length: float | None) -> None:
        self.state.unnamed_is_over, self.state.next_length = True, length

    def findings(self) -> Findings:
        self._findings = self._findings or findings(self.state, self._conclude(), self._settings)
        return self._findings

    def _conclude(self) -> Conclusion:
        state, settings = self.state, self._settings
        latest = state.latest_length or settings.length
        return conclude(settings, state.terms, state.trials, self._only_filter(), latest)

    def verdicts(self) -> list[Verdict]:
        of_runs = (
            residuals.verdicts(run, None if judgement.counts_as_used(run, objection) else objection)
            for run, objection in self._judged()
        )
        return [*chain(*of_runs), *self.state.trials.verdicts()]

    def runs(self) -> list[RunDetails]:
        series = self.state.trials.series.values()
        noise = line.noise if series and (line := self._conclude().line) else 0
        of_trials = [RunDetails(each.result(self._settings, noise), each.length) for each in series]
        return run_details(self._judged()) + of_trials

    def _judged(self) -> list[tuple[Run, str | None]]:
        return [*self._archive, *self.state.judged]

    def _update(self, run: Run) -> None:
        state = self.state
        if not (observation := run.observe()):
            run.fit = None
            return
        particles = self._filters.find(run) or self._filters.make(run)
        smc, resamples = particles.filter, particles.filter.resamples
        if particles.update(observation):
            state.ess = self._lowest_ess = min(self._lowest_ess, smc.ess)
            state.resamples += smc.resamples - resamples
            if smc.acceptance_rate is not None:
                state.acceptance_rate = smc.acceptance_rate
        rhythm, run.log_evidence = run.tracker.rhythm, smc.log_evidence
        assert rhythm
        run.fit = fit = particles.fit(rhythm.used, rhythm.swing * rhythm.stride)
        if doubt := run.tracker.doubt():
            run.fit = fit._replace(timing_error=math.sqrt(fit.timing_error**2 + doubt))

    def _only_filter(self) -> RunFilter | None:
        """If the result rests on one run, its particles give the posterior's shape."""
        state = self.state
        if sum(term.runs for term in state.terms.values()) != 1:
            return None
        return next((self._filters.find(r) for r, no in state.judged if r.fit and not no), None)

    def _switch(self, passage: Passage, touched: dict[int, Run]) -> Run:
        state = self.state
        self._leave_current()
        if passage.run is None and state.unnamed_is_over:
            state.unnamed_is_over = False
        else:
            for position in reversed(range(len(state.open_runs))):
                if _belongs(passage, state.open_runs[position]):
                    state.open_runs.append(state.open_runs.pop(position))
                    state.open_runs[-1].resumed = True
                    return state.open_runs[-1]
        length, state.next_length = (
            passage.length or state.next_length or self._settings.length,
            None,
        )
        return self._begin(passage.run, passage.t, length, True, touched)

    def _split(self, old: Run, released: list[Passage], touched: dict[int, Run]) -> Run:
        """A false start hands its place on, so that it does not count as a run."""
        false_start = old.tracker.used < LEAST_USED_UNPROMPTED
        prompted = old.prompted and false_start
        if false_start:
            old.prompted = False
            self.state.begun -= 1
        self._leave_current()
        run = self._begin(old.name, released[0].t, old.length, prompted, touched)
        touched[run.number] = run
        if false_start:
            run.label = old.label
        for passage in released:
            if again := run.add(passage):
                run = self._split(run, again, touched)
        return run

    def _leave_current(self) -> None:
        if self.state.open_runs:
            run = self.state.open_runs[-1]
            run.tracker.rest()
            if not self._keep_all:
                run.records.clear()

    def _begin(
        self,
        name: str | None,
        origin: float,
        length: float,
        prompted: bool,
        touched: dict[int, Run],
    ) -> Run:
        state, settings = self.state, as_simple(self._settings, length)
        self._ended += state.open_runs[-1:]
        if len(state.open_runs) >= OPEN_RUNS:
            # The oldest is judged against the others, so all must be up to date.
            while touched:
                self._update(touched.pop(next(iter(touched))))
            self._close_oldest()
            self._filters.keep_for(state.open_runs)  # One batch may hold thousands of runs.
        state.begun += 1
        label = run_label(name, state.begun)
        if name and not prompted:
            label = f"{name} (run {state.begun})"
        stride = round(2 * settings.periods_per_event) if settings.periods_per_event else None
        expectation = Expectation(
            expected_half_period(settings), half_period_spread(settings), stride, bool(name)
        )
        state.made += 1
        tracker, clock = Tracker(expectation), Clock(settings.clock_rate, settings.tick)
        meter = Meter(settings.gate_width and settings.gate_width / length)
        state.open_runs.append(
            Run(name, label, origin, tracker, state.made, clock, length, prompted, meter)
        )
        return state.open_runs[-1]

    def _close_oldest(self) -> None:
        state = self.state
        objection = judgement.objections(state.open_runs, state.closed, self._settings)[0]
        run = state.open_runs.pop(0)
        state.closed_evidence += run.log_evidence
        state.closed_runs += judgement.counts_as_run(run)
        if judgement.counts_as_used(run, objection):
            state.closed_used += run.tracker.used
            state.closed_missed += run.missed
        # An unsteady run only stands in while there is nothing better, so it is not kept for good.
        if run.fit and not objection and not judgement.unsteadiness(run):
            pool = state.closed.get(run.length, Pool())
            state.closed[run.length] = pool.including(run.fit, run.tracker.used)
        if self._keep_all:
            self._archive.append((run, objection))


def _belongs(passage: Passage, run: Run) -> bool:
    return run.name == passage.run and passage.length in (None, run.length)
