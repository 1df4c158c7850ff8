"""The timing model at work: sends events to their runs, and the runs to the filter."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from penduwatch.pendulum.analysis import (
    Findings,
    Passage,
    RunResult,
    Verdict,
    expected_half_period,
    half_period_spread,
    make_filter,
    run_label,
)
from penduwatch.pendulum.physics import amplitude_for_excess
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing import judgement, residuals
from penduwatch.pendulum.timing.pooling import Pool, Term, TimingModel
from penduwatch.pendulum.timing.rhythm import Expectation
from penduwatch.pendulum.timing.run import LEAST_USED_UNPROMPTED, Run
from penduwatch.pendulum.timing.tracker import Tracker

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
    term: Term | None = None


class TimingAnalysis:
    def __init__(self, settings: Settings, keep_all: bool) -> None:
        self._settings, self._keep_all = settings, keep_all
        self._archive: list[tuple[Run, str | None]] = []
        self.filter = make_filter(TimingModel(settings), settings)
        self.state = _State()
        self._scatter: float | None = None

    def add(self, passages: Sequence[Passage]) -> None:
        state, changed = self.state, False
        for passage in passages:
            state.received += 1
            run = state.open_runs[-1] if state.open_runs else None
            if not run or run.name != passage.run or (state.unnamed_is_over and not run.name):
                run, changed = self._switch(passage), True
            if released := run.add(passage):
                run, changed = self._split(run, released), True
            if len(run.records) > 1.2 * REMEMBERED_RECORDS and not self._keep_all:
                del run.records[:-REMEMBERED_RECORDS]
        if state.open_runs[-1].refit_is_due:
            state.open_runs[-1].refit(self._settings)
            changed = True
        if changed:
            self._update_filter()

    def new_run(self) -> None:
        self.state.unnamed_is_over = True

    def findings(self) -> Findings:
        state, term = self.state, self.state.term
        judged = list(zip(state.open_runs, state.objections, strict=True))
        counted = [run for run, objection in judged if judgement.counts_as_used(run, objection)]
        findings = Findings(
            runs=state.closed_runs + sum(map(_counts_as_run, state.open_runs)),
            received=state.received,
            used=state.closed_used + sum(run.tracker.used for run in counted),
            missed=state.closed_missed + sum(run.missed for run in counted),
            warnings=judgement.warnings(judged, term),
            informed=term is not None,
        )
        if not term:
            return findings
        latest = next((run for run in reversed(counted) if run.fit), None)
        if self._scatter is None:
            self._scatter = self.filter.posterior.mean(lambda p: np.exp(2 * p["log_scatter"]))
        timing_variance = term.timing_error**2 + self._scatter * term.formal_variance
        return findings._replace(
            amplitude=self._amplitude(latest, at_start=False) if latest else None,
            noise=latest.noise if latest else None,
            timing_error=2 * math.sqrt(timing_variance),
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
                    amplitude=self._amplitude(run, at_start=True),
                    noise=run.noise,
                )
            results.append(result)
        return results

    def _judged(self) -> list[tuple[Run, str | None]]:
        return [*self._archive, *zip(self.state.open_runs, self.state.objections, strict=True)]

    def _amplitude(self, run: Run, at_start: bool) -> float | None:
        """None if neither the settings nor the data say much about it."""
        fit = run.fit
        if not fit or (self._settings.angle is None and fit.excess_error > 0.4 * fit.first_excess):
            return None
        return math.degrees(amplitude_for_excess(fit.first_excess if at_start else fit.last_excess))

    def _switch(self, passage: Passage) -> Run:
        state = self.state
        self._leave_current()
        if passage.run is None and state.unnamed_is_over:
            state.unnamed_is_over = False
        else:
            for position in reversed(range(len(state.open_runs))):
                if state.open_runs[position].name == passage.run:
                    state.open_runs.append(state.open_runs.pop(position))
                    return state.open_runs[-1]
        return self._begin(passage.run, passage.t, prompted=True)

    def _split(self, old: Run, released: list[Passage]) -> Run:
        """A false start hands its place on, so that it does not count as a run."""
        false_start = old.tracker.used < LEAST_USED_UNPROMPTED
        prompted = old.prompted and false_start
        if false_start:
            old.prompted = False
            self.state.begun -= 1
        self._leave_current()
        run = self._begin(old.name, released[0].t, prompted)
        if false_start:
            run.label = old.label
        for passage in released:
            if again := run.add(passage):
                run = self._split(run, again)
        return run

    def _leave_current(self) -> None:
        if self.state.open_runs:
            run = self.state.open_runs[-1]
            if run.unfitted:
                run.refit(self._settings)
            run.tracker.rest()
            if not self._keep_all:
                run.records.clear()

    def _begin(self, name: str | None, origin: float, prompted: bool) -> Run:
        state, settings = self.state, self._settings
        if len(state.open_runs) >= OPEN_RUNS:
            self._close_oldest()
        state.begun += 1
        label = run_label(name, state.begun)
        if name and not prompted:
            label = f"{name} (run {state.begun})"
        stride = round(2 * settings.periods_per_event) if settings.periods_per_event else None
        expectation = Expectation(
            expected_half_period(settings), half_period_spread(settings), stride, bool(name)
        )
        state.open_runs.append(Run(name, label, origin, Tracker(expectation), prompted))
        return state.open_runs[-1]

    def _close_oldest(self) -> None:
        state = self.state
        objection = judgement.objections(state.open_runs, state.closed, self._settings)[0]
        run = state.open_runs.pop(0)
        state.closed_runs += _counts_as_run(run)
        if judgement.counts_as_used(run, objection):
            state.closed_used += run.tracker.used
            state.closed_missed += run.missed
        # An unsteady run only stands in while there is nothing better, so it is not kept for good.
        if run.fit and not objection and not judgement.unsteadiness(run):
            state.closed = state.closed.including(run.fit, run.tracker.used)
        if self._keep_all:
            self._archive.append((run, objection))

    def _update_filter(self) -> None:
        state, pool = self.state, self.state.closed
        state.objections = judgement.objections(state.open_runs, pool, self._settings)
        for run, objection in zip(state.open_runs, state.objections, strict=True):
            if run.fit and not objection:
                pool = pool.including(run.fit, run.tracker.used)
        old, new = state.term, pool.term()
        if new != old:
            self.filter.revise(*([new] if new else []), from_prior=_out_of_reach(old, new))
            state.term, self._scatter = new, None


def _counts_as_run(run: Run) -> bool:
    return run.prompted or run.tracker.used >= LEAST_USED_UNPROMPTED


def _out_of_reach(old: Term | None, new: Term | None) -> bool:
    """Whether the particles that suit one term leave too much of the other's posterior empty."""
    if not old or not new:
        return bool(old)
    before, after = (math.hypot(term.timing_error, term.model_error) for term in (old, new))
    return (
        after > 1.5 * before
        or abs(new.log_period - old.log_period) > 4 * before
        or abs(new.chi_square - old.chi_square) > 20 + 0.5 * min(new.chi_square, old.chi_square)
    )
