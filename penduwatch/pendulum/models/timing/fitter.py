"""Fits the open runs, and keeps the particle filters of those that are likely to go on."""

import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.models.timing.period_fit import PeriodFit
from penduwatch.pendulum.models.timing.run_filter import RunFilter
from penduwatch.pendulum.physics.bob import as_simple
from penduwatch.pendulum.runs.observation import TOO_SHORT, Observation
from penduwatch.pendulum.runs.run import Run
from penduwatch.pendulum.settings import Settings

# Beyond these, only runs that are being interleaved keep their filters. Any other gets a new one,
# from the prior and its rows, should it go on after all.
LATEST_RUNS = 2


class RunFit(NamedTuple):
    """A run's period, or else the reason why it has none."""

    period: PeriodFit | None = None
    reason: str | None = TOO_SHORT
    log_evidence: float = 0.0


@dataclass
class Fits:
    """The fit of each open run by its number, and the summary's figures on the filters."""

    by_run: dict[int, RunFit] = field(default_factory=dict)
    ess: float | None = None
    acceptance_rate: float | None = None
    resamples: int = 0


class Fitter:
    """Works on one pendulum's `Fits`, and owns its particles."""

    def __init__(self, state: Fits, settings: Settings) -> None:
        self._state = state
        self._settings = settings
        self._filters: dict[int, RunFilter] = {}
        self._lowest_ess = math.inf

    def begin_batch(self) -> None:
        """Starts a batch of events, whose ESS is the lowest of all the runs that it changes."""
        self._lowest_ess = math.inf

    def update(self, run: Run, observation: Observation | str) -> None:
        """Fits a run to its observation, or notes the reason why it has none."""
        state = self._state
        if isinstance(observation, str):
            old = state.by_run.get(run.number, RunFit())
            state.by_run[run.number] = RunFit(None, observation, old.log_evidence)
            return
        run_filter = self.filter_of(run) or self._new_filter(run)
        smc = run_filter.filter
        resamples = smc.resamples
        if run_filter.update(observation):
            self._lowest_ess = min(self._lowest_ess, smc.ess)
            state.ess = self._lowest_ess
            state.resamples += smc.resamples - resamples
            if smc.acceptance_rate is not None:
                state.acceptance_rate = smc.acceptance_rate
        best = run.tracker.best
        assert best
        fit = run_filter.posterior.fit(best.used, best.swing * best.stride)
        if variance := run.tracker.numbering_variance():
            fit = fit._replace(timing_error=math.sqrt(fit.timing_error**2 + variance))
        state.by_run[run.number] = RunFit(fit, None, run_filter.log_evidence)

    def filter_of(self, run: Run) -> RunFilter | None:
        """Returns the run's particle filter, if it still has one."""
        return self._filters.get(run.number)

    def drop_idle_filters(self, runs: Sequence[Run]) -> None:
        """Frees the particles that these open runs are unlikely to need."""
        if len(runs) > LATEST_RUNS:
            interleaved = [run for run in runs if run.resumed and run.name]
            kept = {run.number for run in (*interleaved, *runs[-LATEST_RUNS:])}
            for number in self._filters.keys() - kept:
                del self._filters[number]

    def save_particles(self) -> bytes:
        """Returns a line with each run's number and size, and then their bytes."""
        saved = {number: self._filters[number].save() for number in sorted(self._filters)}
        sizes = json.dumps([(number, len(data)) for number, data in saved.items()])
        return b"".join([sizes.encode(), b"\n", *saved.values()])

    def restore_particles(self, saved: bytes, runs: Sequence[Run]) -> None:
        """Gives the runs the filters that `save_particles` wrote. Raises ValueError if it can't."""
        line, rest = saved.split(b"\n", 1)
        sizes = dict(json.loads(line))
        by_number = {run.number: run for run in runs}
        if sum(sizes.values()) != len(rest) or not sizes.keys() <= by_number.keys():
            raise ValueError("The saved state is damaged.")
        for number, size in sizes.items():
            self._new_filter(by_number[number]).restore(rest[:size])
            rest = rest[size:]

    def _new_filter(self, run: Run) -> RunFilter:
        settings = as_simple(self._settings, run.length, run.angle)
        self._filters[run.number] = RunFilter(settings, run.number)
        return self._filters[run.number]
