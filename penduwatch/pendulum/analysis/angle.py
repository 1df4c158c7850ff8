"""The paper's model at work: one particle filter takes every event's time since its release."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from penduwatch.pendulum.analysis.interface import Analysis
from penduwatch.pendulum.analysis.plot_data import PlotData, RunData, against_line
from penduwatch.pendulum.analysis.run_table import RunRow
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
    Measured,
    ModelResult,
    RunResult,
)
from penduwatch.pendulum.models.sampler import make_filter, omega
from penduwatch.pendulum.physics.bob import as_simple, equivalent_length
from penduwatch.pendulum.physics.period import energy, excess, expected_half_period
from penduwatch.pendulum.runs.corrections import DROPPED, Conditions, Correction
from penduwatch.pendulum.runs.line import StraightLine
from penduwatch.pendulum.runs.release import MIN_EVENTS
from penduwatch.pendulum.runs.run import run_label
from penduwatch.pendulum.runs.verdicts import Verdict
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Particles

# No undamped model holds for longer.
MAX_HALF_PERIODS = 100_000
# In place of a time that this model cannot use, and of one whose run was dropped.
UNSUITED, OF_DROPPED_RUN = -1e20, -2e20


@dataclass
class AngleState:
    """Each run's times since its release, and its name and first crossing, by its label.

    `other_length` says that `new_run` gave another length or angle than the settings'.
    """

    corrections: list[Correction] = field(default_factory=list)
    starts: dict[str, tuple[str | None, int]] = field(default_factory=dict)
    elapsed_by_run: dict[str, list[float]] = field(default_factory=dict)
    unnamed_run: str | None = None
    received: int = 0
    used: int = 0
    dropped: int = 0
    other_length: bool = False


class AngleAnalysis(Analysis):
    """The `Analysis` of the angle model, where its methods are described."""

    def __init__(self, settings: Settings, corrections: Sequence[Correction]) -> None:
        self._settings = settings
        self._simple = as_simple(settings, settings.length)
        self._model = AngleModel(self._simple)
        self._max_elapsed = MAX_HALF_PERIODS * expected_half_period(self._simple)
        self._filter = make_filter(self._model, self._simple)
        self._marginals = Marginals(self._simple)
        self._correction = excess(energy(math.radians(settings.angle or 0)))
        self._state = AngleState(list(corrections))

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
            start = state.starts.setdefault(name, (event.run, event.number))
            if Conditions(self._settings.length).corrected(state.corrections, *start).dropped:
                elapsed = OF_DROPPED_RUN
                state.dropped += 1
            state.elapsed_by_run.setdefault(name, []).append(elapsed)
            if self._exclusion_reason(elapsed) is None:
                usable.append(elapsed)
        self._filter.update(*usable)
        state.received += len(events)
        state.used += len(usable)

    def new_run(self, length: float | None, angle: float | None) -> None:
        self._state.other_length = not self._is_as_set(length, angle)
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
        assumptions = Assumptions(correction=self._correction)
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

    def runs(self) -> list[RunResult]:
        return [row.result for row in self.run_rows()]

    def run_rows(self) -> list[RunRow]:
        rows = []
        length = self._settings.length
        half_period = self._half_period()
        for index, (label, elapsed) in enumerate(self._state.elapsed_by_run.items()):
            name, first = self._state.starts.get(label, (label, -index))
            used = sum(not self._exclusion_reason(t) for t in elapsed)
            reason = None if used else self._exclusion_reason(elapsed[0])
            row = RunRow(name, first, label, length, None, len(elapsed), used, reason)
            if numbered := self._numbered(elapsed, half_period):
                line = StraightLine.through(numbered)
                periods = max(swing for swing, _ in numbered) / 2
                row = row._replace(
                    periods=periods,
                    seconds=2 * line.slope * periods,
                    mean_period=Measured(2 * line.slope, 2 * line.slope_sd()),
                    correction=self._correction,
                )
            rows.append(row)
        return rows

    def plot_data(self) -> PlotData:
        half_period = self._half_period()
        runs = []
        for elapsed in self._state.elapsed_by_run.values():
            if numbered := self._numbered(elapsed, half_period):
                used = against_line(numbered, StraightLine.through(numbered), stride=1)
                runs.append(RunData(self._settings.length, used))
        return PlotData(runs)

    def run_starts(self) -> list[tuple[str | None, int]]:
        return list(self._state.starts.values())

    def timeline(self) -> Timeline:
        return Timeline()  # This model does not number the swings, so it measures no period.

    def save_particles(self) -> bytes:
        return self._filter.save()

    def restore(self, state: AngleState, particles: bytes | None) -> None:
        assert particles is not None  # This model's particles have never changed their form.
        self._filter.restore(particles)
        self._state = state

    def _counts(self) -> Counts:
        state = self._state
        runs = sum(elapsed[0] != OF_DROPPED_RUN for elapsed in state.elapsed_by_run.values())
        return Counts(runs, state.received, state.used, dropped=state.dropped)

    def _half_period(self) -> float:
        """Returns the posterior's half period at the release angle, in seconds."""
        _, period = self._marginals.of(self._filter.posterior)
        return period["mean"] * (1 + self._correction) / 2

    def _numbered(self, elapsed: Sequence[float], half_period: float) -> list[tuple[float, float]]:
        """Returns a run's times with their swing numbers, or none if too few make a line."""
        times = np.sort([t for t in elapsed if not self._exclusion_reason(t)])
        swings = np.rint(np.diff(times, prepend=times[:1]) / half_period).cumsum()
        if np.unique(swings).size < MIN_EVENTS:
            return []
        return list(zip(swings.tolist(), times.tolist(), strict=True))

    def _is_as_set(self, length: float | None, angle: float | None) -> bool:
        return length in (None, self._settings.length) and angle in (None, self._settings.angle)

    def _suits(self, event: Event) -> bool:
        if event.trial_periods is not None:
            return False
        if event.length is not None or event.angle is not None:
            return self._is_as_set(event.length, event.angle)
        return bool(event.run) or not self._state.other_length

    def _exclusion_reason(self, elapsed: float) -> str | None:
        if elapsed == OF_DROPPED_RUN:
            return DROPPED
        if elapsed == UNSUITED:
            return "a trial, or another length or angle, which needs the timing model"
        if elapsed < 0:
            return "before the release"
        return "too long after the release" if elapsed > self._max_elapsed else None
