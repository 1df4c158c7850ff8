"""Pools all of a pendulum's runs, by length."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from penduwatch.pendulum.models.timing.fitter import RunFit
from penduwatch.pendulum.pooling.pool import Pool, PooledPeriod
from penduwatch.pendulum.pooling.selection import JudgedRun, exclusion_reasons
from penduwatch.pendulum.runs.corrections import DROPPED
from penduwatch.pendulum.runs.run import Run
from penduwatch.pendulum.settings import Settings


@dataclass
class ClosedRuns:
    """The totals of the runs that can no longer grow or be set aside. `pools` is by length."""

    pools: dict[float, Pool] = field(default_factory=dict)
    runs: int = 0
    used: int = 0
    missed: int = 0
    dropped: int = 0
    log_evidence: float = 0.0

    def judge(
        self, runs: Sequence[Run], fits: Mapping[int, RunFit], settings: Settings
    ) -> list[JudgedRun]:
        """Judges the open runs against each other and against the closed ones."""
        kept = [run for run in runs if not run.dropped]
        reasons = iter(exclusion_reasons(kept, fits, self.pools, settings))
        return [
            JudgedRun(run, fits[run.number].period, DROPPED if run.dropped else next(reasons))
            for run in runs
        ]

    def add(self, judged: JudgedRun, log_evidence: float) -> None:
        """Closes a run."""
        if judged.run.dropped:
            self.dropped += judged.run.received
            return
        self.log_evidence += log_evidence
        self.runs += judged.counts_as_run
        if judged.counts_as_used:
            self.used += judged.run.used
            self.missed += judged.run.tracker.missed
        # An unsteady run only stands in while there is nothing better, so it is not kept for good.
        if not judged.unsteadiness:
            _include(self.pools, judged)

    def periods_with(self, open_runs: Sequence[JudgedRun]) -> dict[float, PooledPeriod]:
        """Returns the period at each length, from the closed runs and the open ones that count."""
        pools = dict(self.pools)
        for judged in open_runs:
            _include(pools, judged)
        return {length: pool.period() for length, pool in pools.items() if pool.runs}


def _include(pools: dict[float, Pool], judged: JudgedRun) -> None:
    run, fit, exclusion_reason = judged
    if fit and not exclusion_reason:
        pools[run.length] = pools.get(run.length, Pool()).including(fit, run.tracker.used)
