"""The timing model at work: sends events to their runs, and each run to its filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from penduwatch.pendulum.analysis import (
    Findings,
    Health,
    Passage,
    RunResult,
    Verdict,
    expected_half_period,
    half_period_spread,
    run_label,
)
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing import judgement, posterior, residuals
from penduwatch.pendulum.timing.clock import Clock
from penduwatch.pendulum.timing.filters import Filters
from penduwatch.pendulum.timing.fit import RunFilter
from penduwatch.pendulum.timing.pooling import Pool, Term
from penduwatch.pendulum.timing.rhythm import Expectation
from penduwatch.pendulum.timing.run import LEAST_USED_UNPROMPTED, Run
from penduwatch.pendulum.timing.tracker import Tracker
from penduwatch.smc import Particles

OPEN_RUNS = 32
REMEMBERED_RECORDS = 200


@dataclass
class _State:
    """Open runs can still grow or be set aside. Older ones are only in the totals."""

    open_runs: list[Run] = field(default_factory=list)
    objections: list[str | None] = field(default_factory=list)
    unnamed_is_over: bool = False
    begun: int = 0
    received: int = 0
    closed: Pool = field(default_factory=Pool)
    closed_runs: int = 0
    closed_used: int = 0
    closed_missed: int = 0
    closed_evidence: float = 0.0
    term: Term | None = None
    made: int = 0
    ess: float | None = None
    acceptance_rate: float | None = None
    resamples: int = 0


class TimingAnalysis:
    def __init__(self, settings: Settings, keep_all: bool) -> None:
        self._settings, self._keep_all = settings, keep_all
        self._archive: list[tuple[Run, str | None]] = []
        self._filters = Filters(settings)
        self._findings: Findings | None = None
        self._lowest_ess = math.inf
        self.state = _State()

    @property
    def ess(self) -> float:
        return self.state.ess or float(self._settings.particles)

    @property
    def posterior(self) -> Particles:
        runs = reversed(self.state.open_runs)
        latest = next((found for run in runs if (found := self._filters.find(run))), None)
        return posterior.particles(self._settings, self.state.term, self._only_filter(), latest)

    def save_particles(self) -> bytes:
        return self._filters.save()

    def restore_particles(self, saved: bytes) -> None:
        self._filters.restore(saved)

    def add(self, passages: Sequence[Passage]) -> None:
        state, self._lowest_ess = self.state, math.inf
        touched: dict[int, Run] = {}
        for passage in passages:
            state.received += 1
            run = state.open_runs[-1] if state.open_runs else None
            if not run or run.name != passage.run or (state.unnamed_is_over and not run.name):
                run = self._switch(passage, touched)
            touched[run.number] = run
            if released := run.add(passage):
                run = self._split(run, released, touched)
            if len(run.records) > 1.2 * REMEMBERED_RECORDS and not self._keep_all:
                del run.records[:-REMEMBERED_RECORDS]
        self._refit(list(touched.values()))

    def _refit(self, runs: Sequence[Run]) -> None:
        """Gives the runs' rows to their filters, and pools all runs again."""
        state, pool = self.state, self.state.closed
        for run in runs:
            self._update(run)
        state.objections = judgement.objections(state.open_runs, pool, self._settings)
        for run, objection in zip(state.open_runs, state.objections, strict=True):
            if run.fit and not objection:
                pool = pool.including(run.fit, run.tracker.used)
        state.term, self._findings = pool.term(), None
        self._filters.keep_for(state.open_runs)

    def refit_all(self) -> None:
        """For a state that has no particles, and whose sums lack the latest events."""
        for run in self.state.open_runs:
            run.sums.revise(run.tracker.numbered())
        self._refit(self.state.open_runs)

    def new_run(self) -> None:
        self.state.unnamed_is_over = True

    def findings(self) -> Findings:
        self._findings = self._findings or self._find()
        return self._findings

    def _find(self) -> Findings:
        state, term = self.state, self.state.term
        judged = list(zip(state.open_runs, state.objections, strict=True))
        counted = [run for run, objection in judged if judgement.counts_as_used(run, objection)]
        g, period, evidence = posterior.estimates(self._settings, term, self._only_filter())
        evidence += state.closed_evidence + sum(run.log_evidence for run in state.open_runs)
        warnings = judgement.warnings(judged, term)
        if judged and (coarse := judgement.coarse_clock(state.open_runs, term, self._settings)):
            warnings = ("coarse_clock", coarse), *warnings
        findings = Findings(
            g,
            period,
            Health(self.ess, state.acceptance_rate, state.resamples, evidence),
            runs=state.closed_runs + sum(map(_counts_as_run, state.open_runs)),
            received=state.received,
            used=state.closed_used + sum(run.tracker.used for run in counted),
            missed=state.closed_missed + sum(run.missed for run in counted),
            warnings=warnings,
            informed=term is not None,
        )
        if not term:
            return findings
        latest = next((run for run in reversed(counted) if run.fit), None)
        fit = latest.fit if latest else None
        return findings._replace(
            amplitude=fit.last_amplitude if fit else None,
            noise=latest.noise if latest else None,
            quality_factor=fit.quality_factor if fit else None,
            timing_error=2 * math.sqrt(term.timing_error**2 + term.scatter()[1]),
            model_error=2 * term.model_error,
        )

    def verdicts(self) -> list[Verdict]:
        return [
            verdict
            for run, objection in self._judged()
            for verdict in residuals.verdicts(
                run, None if judgement.counts_as_used(run, objection) else objection
            )
        ]

    def runs(self) -> list[RunResult]:
        results = []
        for run, objection in self._judged():
            used = run.tracker.used if judgement.counts_as_used(run, objection) else 0
            result = RunResult(run.label, run.received, used, run.missed, note=objection)
            if fit := run.fit:
                period = math.exp(fit.log_period)
                result = result._replace(
                    period=period,
                    period_sd=period * math.hypot(fit.timing_error, fit.model_error),
                    amplitude=fit.first_amplitude,
                    noise=run.noise,
                )
            results.append(result)
        return results

    def _judged(self) -> list[tuple[Run, str | None]]:
        return [*self._archive, *zip(self.state.open_runs, self.state.objections, strict=True)]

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
        if not state.term or state.term.runs > 1:
            return None
        judged = zip(state.open_runs, state.objections, strict=True)
        return next((self._filters.find(r) for r, no in judged if r.fit and not no), None)

    def _switch(self, passage: Passage, touched: dict[int, Run]) -> Run:
        state = self.state
        self._leave_current()
        if passage.run is None and state.unnamed_is_over:
            state.unnamed_is_over = False
        else:
            for position in reversed(range(len(state.open_runs))):
                if state.open_runs[position].name == passage.run:
                    state.open_runs.append(state.open_runs.pop(position))
                    state.open_runs[-1].resumed = True
                    return state.open_runs[-1]
        clock = Clock(self._settings.clock_rate, self._settings.tick)
        return self._begin(passage.run, passage.t, clock, True, touched)

    def _split(self, old: Run, released: list[Passage], touched: dict[int, Run]) -> Run:
        """A false start hands its place on, so that it does not count as a run."""
        false_start = old.tracker.used < LEAST_USED_UNPROMPTED
        prompted = old.prompted and false_start
        if false_start:
            old.prompted = False
            self.state.begun -= 1
        self._leave_current()
        run = self._begin(
            old.name, released[0].t, Clock(old.clock.rate, old.clock.given), prompted, touched
        )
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
        self, name: str | None, origin: float, clock: Clock, prompted: bool, touched: dict[int, Run]
    ) -> Run:
        state, settings = self.state, self._settings
        if len(state.open_runs) >= OPEN_RUNS:
            # The oldest is judged against the others, so all must be up to date.
            while touched:
                self._update(touched.pop(next(iter(touched))))
            self._close_oldest()
        state.begun += 1
        label = run_label(name, state.begun)
        if name and not prompted:
            label = f"{name} (run {state.begun})"
        stride = round(2 * settings.periods_per_event) if settings.periods_per_event else None
        expectation = Expectation(
            expected_half_period(settings), half_period_spread(settings), stride, bool(name)
        )
        state.made += 1
        tracker = Tracker(expectation)
        state.open_runs.append(Run(name, label, origin, tracker, state.made, clock, prompted))
        return state.open_runs[-1]

    def _close_oldest(self) -> None:
        state = self.state
        objection = judgement.objections(state.open_runs, state.closed, self._settings)[0]
        run = state.open_runs.pop(0)
        state.closed_evidence += run.log_evidence
        state.closed_runs += _counts_as_run(run)
        if judgement.counts_as_used(run, objection):
            state.closed_used += run.tracker.used
            state.closed_missed += run.missed
        # An unsteady run only stands in while there is nothing better, so it is not kept for good.
        if run.fit and not objection and not judgement.unsteadiness(run):
            state.closed = state.closed.including(run.fit, run.tracker.used)
        if self._keep_all:
            self._archive.append((run, objection))


def _counts_as_run(run: Run) -> bool:
    return run.prompted or run.tracker.used >= LEAST_USED_UNPROMPTED
