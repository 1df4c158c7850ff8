"""The paper's model: at each reported time the angle was zero, give or take Gaussian noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from penduwatch.pendulum.analysis import (
    Errors,
    Findings,
    Health,
    Passage,
    RunDetails,
    RunResult,
    Verdict,
    run_label,
)
from penduwatch.pendulum.bob import as_simple, equivalent_length
from penduwatch.pendulum.from_settings import expected_half_period, make_filter, make_prior, omega
from penduwatch.pendulum.marginals import Marginals
from penduwatch.pendulum.physics import Swing
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timeline import Timeline
from penduwatch.smc import Particles
from penduwatch.smc.particles import Array, Parameters

CACHE_SIZED_BLOCK = 16_000
MAX_HALF_PERIODS = 100_000
# In place of the time of a trial or of another length, which this model cannot use.
UNSUITED = -1e20


class AngleModel:
    """An observation is a crossing's time since its release, in seconds."""

    def __init__(self, settings: Settings) -> None:
        self.prior = make_prior(settings)
        self.swing = Swing(math.radians(settings.angle or 0), settings.start_speed)
        self._settings = settings

    def log_likelihood(self, parameters: Parameters, observations: Sequence[float]) -> Array:
        frequencies, times = omega(parameters, self._settings), np.asarray(observations)
        squares = np.zeros_like(frequencies)
        block = max(1, CACHE_SIZED_BLOCK // frequencies.size)
        for start in range(0, times.size, block):
            angles = self.swing.angles(frequencies, times[start : start + block], signed=False)
            squares += np.einsum("ij,ij->j", angles, angles)
        variance = self._settings.angle_noise**2
        return squares * (-0.5 / variance) - times.size * math.log(math.tau * variance) / 2


@dataclass
class _State:
    elapsed_by_run: dict[str, list[float]] = field(default_factory=dict)
    unnamed_run: str | None = None
    received: int = 0
    used: int = 0
    other_length: bool = False


class AngleAnalysis:
    def __init__(self, settings: Settings) -> None:
        self._given, settings = settings, as_simple(settings, settings.length)
        self._model = AngleModel(settings)
        self._settings = settings
        self._latest = MAX_HALF_PERIODS * expected_half_period(settings)
        self.filter = make_filter(self._model, settings)
        self.state = _State()
        self._marginals = Marginals(settings)

    @property
    def ess(self) -> float:
        return self.filter.ess

    @property
    def posterior(self) -> Particles:
        return self.filter.posterior

    def save_particles(self) -> bytes:
        return self.filter.save()

    def restore_particles(self, saved: bytes) -> None:
        self.filter.restore(saved)

    def add(self, passages: Sequence[Passage]) -> None:
        state, usable = self.state, []
        for passage in passages:
            if passage.run is None and state.unnamed_run is None:
                state.unnamed_run = run_label(None, len(state.elapsed_by_run) + 1)
            suits = passage.trial_periods is None and passage.length in (None, self._given.length)
            unnamed_suits = passage.run or passage.length or not state.other_length
            elapsed = passage.t - passage.release if suits and unnamed_suits else UNSUITED
            name = passage.run or state.unnamed_run or ""
            state.elapsed_by_run.setdefault(name, []).append(elapsed)
            if self._objection(elapsed) is None:
                usable.append(elapsed)
        self.filter.update(*usable)
        state.received += len(passages)
        state.used += len(usable)

    def new_run(self, length: float | None) -> None:
        self.state.other_length = length not in (None, self._given.length)
        self.state.unnamed_run = None

    def findings(self) -> Findings:
        state, smc = self.state, self.filter
        g, period = self._marginals.of(smc.posterior)
        health = Health(smc.ess, smc.acceptance_rate, smc.resamples, smc.log_evidence)
        counts = len(state.elapsed_by_run), state.received, state.used
        length, length_sd = self._given.length, self._given.length_sd
        bob = equivalent_length(self._given, length)[1]
        errors = Errors(2 * period["sd"] / period["mean"], length_sd / length, 0, bob / length)
        findings = Findings(
            length, g, period, health, *counts, errors=errors if state.used else None
        )
        if state.used == state.received:
            return findings
        message = (
            f"{state.received - state.used} crossings lie before their release or far too long "
            "after it. The angle model needs times since the release, or a 'release' field; "
            "and it takes no trials and no other lengths."
        )
        return findings._replace(warnings=(("no_release", message),))

    def verdicts(self) -> list[Verdict]:
        """A residual is the time from the posterior mean's nearest crossing."""
        frequency = np.array([self.filter.posterior.mean(lambda p: omega(p, self._settings))])
        moment = 1e-4 / frequency[0]
        verdicts = []
        for name, elapsed in self.state.elapsed_by_run.items():
            times = np.clip(elapsed, 0, self._latest)
            now, next_ = (self._model.swing.angles(frequency, times + d)[:, 0] for d in (0, moment))
            slope = (next_ - now) / 1e-4
            residuals = np.arctan2(now * np.sign(slope), np.abs(slope)) / frequency[0]
            for t, residual in zip(elapsed, residuals.tolist(), strict=True):
                reason = self._objection(t)
                verdicts.append(Verdict(name, t, None if reason else residual, reason))
        return verdicts

    def runs(self) -> list[RunDetails]:
        return [
            RunDetails(
                RunResult(name, len(elapsed), sum(not self._objection(t) for t in elapsed)),
                self._given.length,
            )
            for name, elapsed in self.state.elapsed_by_run.items()
        ]

    def timeline(self) -> Timeline:
        """This model does not number the swings, so it measures no period."""
        return Timeline()

    def _objection(self, elapsed: float) -> str | None:
        if elapsed == UNSUITED:
            return "a trial or another length, which needs the timing model"
        if elapsed < 0:
            return "before the release"
        return "too long after the release" if elapsed > self._latest else None
