"""The paper's model at work: one particle filter takes every event's time since its release."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from penduwatch.pendulum.analysis.interface import Analysis, RunDetails
from penduwatch.pendulum.diagnostics.catalog import Notice
from penduwatch.pendulum.diagnostics.result_checks import no_release
from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.history.timeline import Timeline
from penduwatch.pendulum.models.angle import AngleModel
from penduwatch.pendulum.models.marginals import Marginals
from penduwatch.pendulum.models.result import (
    Assumptions,
    Counts,
    Errors,
    FilterHealth,
    GravityEstimate,
    ModelResult,
    RunResult,
)
from penduwatch.pendulum.models.sampler import make_filter, omega
from penduwatch.pendulum.physics.bob import as_simple, equivalent_length
from penduwatch.pendulum.physics.period import energy, excess, expected_half_period
from penduwatch.pendulum.runs.run import run_label
from penduwatch.pendulum.runs.verdicts import Verdict
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Particles

# No undamped model holds for longer.
MAX_HALF_PERIODS = 100_000
# In place of the time of a trial or of another length, which this model cannot use.
UNSUITED = -1e20


@dataclass
class AngleState:
    """Each run's times since its release. `other_length` says that `new_run` gave one."""

    elapsed_by_run: dict[str, list[float]] = field(default_factory=dict)
    unnamed_run: str | None = None
    received: int = 0
    used: int = 0
    other_length: bool = False


class AngleAnalysis(Analysis):
    """The `Analysis` of the angle model, where its methods are described."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._simple = as_simple(settings, settings.length)
        self._model = AngleModel(self._simple)
        self._max_elapsed = MAX_HALF_PERIODS * expected_half_period(self._simple)
        self._filter = make_filter(self._model, self._simple)
        self._marginals = Marginals(self._simple)
        self._state = AngleState()

    @property
    def state(self) -> AngleState:
        return self._state

    @property
    def ess(self) -> float:
        return self._filter.ess

    @property
    def posterior(self) -> Particles:
        return self._filter.posterior

    def add(self, events: Sequence[Event]) -> None:
        state = self._state
        usable = []
        for event in events:
            if event.run is None and state.unnamed_run is None:
                state.unnamed_run = run_label(None, len(state.elapsed_by_run) + 1)
            elapsed = event.t - event.release if self._suits(event) else UNSUITED
            name = event.run or state.unnamed_run or ""
            state.elapsed_by_run.setdefault(name, []).append(elapsed)
            if self._exclusion_reason(elapsed) is None:
                usable.append(elapsed)
        self._filter.update(*usable)
        state.received += len(events)
        state.used += len(usable)

    def new_run(self, length: float | None) -> None:
        self._state.other_length = length not in (None, self._settings.length)
        self._state.unnamed_run = None

    def result(self) -> ModelResult:
        smc, length = self._filter, self._settings.length
        g, period = self._marginals.of(smc.posterior)
        errors = Errors(
            timing=2 * period["sd"] / period["mean"],
            length=self._settings.length_sd / length,
            bob=equivalent_length(self._settings, length).sd / length,
        )
        gravity = GravityEstimate(length, g, period, errors=errors if self._state.used else None)
        health = FilterHealth(smc.ess, smc.acceptance_rate, smc.resamples, smc.log_evidence)
        correction = excess(energy(math.radians(self._settings.angle or 0)))
        assumptions = Assumptions(correction=correction)
        return ModelResult(gravity, self._counts(), health, assumptions=assumptions)

    def warnings(self) -> list[Notice]:
        notice = no_release(self._counts())
        return [notice] if notice else []

    def verdicts(self) -> list[Verdict]:
        frequency = self._filter.posterior.mean(lambda p: omega(p, self._simple))
        verdicts = []
        for name, elapsed in self._state.elapsed_by_run.items():
            residuals = self._model.residuals(frequency, np.clip(elapsed, 0, self._max_elapsed))
            for t, residual in zip(elapsed, residuals.tolist(), strict=True):
                reason = self._exclusion_reason(t)
                verdicts.append(Verdict(name, t, None if reason else residual, reason))
        return verdicts

    def runs(self) -> list[RunDetails]:
        found = []
        for name, elapsed in self._state.elapsed_by_run.items():
            used = sum(not self._exclusion_reason(t) for t in elapsed)
            found.append(RunDetails(RunResult(name, len(elapsed), used), self._settings.length))
        return found

    def timeline(self) -> Timeline:
        return Timeline()  # This model does not number the swings, so it measures no period.

    def save_particles(self) -> bytes:
        return self._filter.save()

    def restore(self, state: AngleState, particles: bytes | None) -> None:
        assert particles is not None  # This model's particles have never changed their form.
        self._filter.restore(particles)
        self._state = state

    def _counts(self) -> Counts:
        return Counts(len(self._state.elapsed_by_run), self._state.received, self._state.used)

    def _suits(self, event: Event) -> bool:
        if event.trial_periods is not None:
            return False
        if event.length is not None:
            return event.length == self._settings.length
        return bool(event.run) or not self._state.other_length

    def _exclusion_reason(self, elapsed: float) -> str | None:
        if elapsed == UNSUITED:
            return "a trial or another length, which needs the timing model"
        if elapsed < 0:
            return "before the release"
        return "too long after the release" if elapsed > self._max_elapsed else None
