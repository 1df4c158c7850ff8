"""Separately timed trials: each is one measurement of the period, independent of the others."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.models.result import Measured, RunResult
from penduwatch.pendulum.models.timing import priors
from penduwatch.pendulum.models.timing.period_fit import MODEL_ERROR
from penduwatch.pendulum.physics.bob import as_simple
from penduwatch.pendulum.physics.period import energy, excess, expected_half_period
from penduwatch.pendulum.runs.corrections import Conditions
from penduwatch.pendulum.runs.verdicts import Retention, Verdict
from penduwatch.pendulum.settings import Settings

# As for events, these counts are told apart by the length.
LEARNT_PERIODS = (0.5, 1, 2)
# A period this far from what the length suggests, in its logarithm, is a mistake.
MAX_MISFIT = 0.33
IMPLAUSIBLE = "it is far from the time that the length suggests"
# Each stated angle has its own error. One protractor and one eye add this share of that to all.
COMMON_SHARE_OF_READING = 0.3
# Fewer trials show their scatter too roughly for a standard error.
MIN_FOR_OWN_SCATTER = 5
# Every update goes through all series.
MAX_SERIES = 200
TOO_MANY = f"more than {MAX_SERIES} different lengths and angles"
_SCORES = np.linspace(-4, 4, 161)


class CorrectedPeriod(NamedTuple):
    """A period at zero amplitude, and its relative errors from the amplitude."""

    period: float
    own_error: float
    common_error: float


class Trial(NamedTuple):
    """One duration, the key of its series, and its periods: 0 if it was set aside."""

    key: str
    duration: float
    periods: float


@dataclass
class TrialSeries:
    """The trials at one length and amplitude. A trial of N periods has the weight N²."""

    length: float
    amplitude: float | None
    label: str
    received: int = 0
    used: int = 0
    weight: float = 0.0
    period: float = 0.0
    squares: float = 0.0
    # The step in which the durations are written.
    rounding: float = 0.0

    @property
    def exclusion_reason(self) -> str:
        """Why those of its trials that were set aside were."""
        return TOO_MANY if self.label == TOO_MANY else IMPLAUSIBLE

    def add(self, duration: float, periods: float, tick: float | None) -> None:
        """Adds a trial to the weighted mean and the sum of squares, by Welford's method.

        With 0 `periods` it is only counted.
        """
        self.received += 1
        if not periods:
            return
        weight = periods**2
        gap = duration / periods - self.period
        self.used += 1
        self.weight += weight
        self.period += gap * weight / self.weight
        self.squares += weight * gap * (duration / periods - self.period)
        step = _decimal_step(duration) if tick is None else tick
        self.rounding = min(self.rounding, step) if self.used > 1 else step

    def mean_period(self, noise: float) -> Measured | None:
        """Returns the mean and its standard error. For a few trials, `noise` gives that."""
        if not self.used:
            return None
        scatter = self.squares / max(self.used - 1, 1)
        if self.used < MIN_FOR_OWN_SCATTER:
            scatter = max(scatter, noise**2)
        # Equal readings may all be rounded the same way, so that does not average out.
        variance = max(scatter, self.rounding**2 / 12 * self.used)
        return Measured(self.period, math.sqrt(variance / self.weight))

    def at_zero_amplitude(self, settings: Settings) -> CorrectedPeriod:
        """Returns the mean period, corrected for the amplitude that is stated or to be expected."""
        if self.amplitude is not None:
            # An angle in a table was set with a protractor, and not guessed.
            stated = settings.model_copy(update={"angle": self.amplitude})
            settings = stated.model_copy(update={"angle_sd": priors.told_angle_sd(stated)})
        mean, sd = _prior_excess(as_simple(settings, self.length))
        own, common = (0, sd) if self.amplitude is None else (sd, COMMON_SHARE_OF_READING * sd)
        stretch = 1 + mean
        return CorrectedPeriod(
            period=self.period / stretch,
            own_error=own / stretch,
            common_error=math.hypot(common, MODEL_ERROR * mean) / stretch,
        )

    def correction(self, settings: Settings) -> float:
        """Returns the share by which the amplitude is taken to have lengthened the period."""
        return self.period / self.at_zero_amplitude(settings).period - 1

    def result(self, settings: Settings, noise: float) -> RunResult:
        """Returns its row in a report, given the sd of one duration in seconds."""
        if not self.used:
            return RunResult(self.label, self.received, 0, note=self.exclusion_reason)
        period, own_error, common_error = self.at_zero_amplitude(settings)
        from_amplitude = period * math.hypot(own_error, common_error)
        sd = math.hypot(from_amplitude, noise / math.sqrt(self.weight))
        return RunResult(self.label, self.received, self.used, 0, period, sd, self.amplitude, noise)


@dataclass
class TrialRun:
    """The trials that a user can drop or correct together: of one name, or else a single one."""

    name: str | None
    first: int
    dropped: bool
    series: TrialSeries
    periods: float = 0.0
    seconds: float = 0.0


@dataclass
class Trials:
    """All of a pendulum's series, and its latest trials, singly and as runs.

    `dropped` counts the trials that are in no series.
    """

    series: dict[str, TrialSeries] = field(default_factory=dict)
    latest: list[Trial] = field(default_factory=list)
    runs: dict[str, TrialRun] = field(default_factory=dict)
    dropped: int = 0
    number_of_last_used: int = 0

    def add(
        self, trial: Event, conditions: Conditions, settings: Settings, retention: Retention
    ) -> None:
        """Adds a trial to its run, and to the series of its length and amplitude."""
        length, amplitude, dropped = conditions
        key = f"{length} {amplitude}"
        label = trial.run or f"trials {len(self.series) + 1}"
        if key not in self.series and len(self.series) >= MAX_SERIES:
            key = label = TOO_MANY
        periods = 0.0
        if key != TOO_MANY:
            periods = _count_periods(trial, amplitude, as_simple(settings, length))

        own = TrialRun(trial.run, trial.number, dropped, TrialSeries(length, amplitude, label))
        run = self.runs.setdefault(f"{trial.run or trial.number} {conditions}", own)
        run.series.add(trial.t, periods, settings.tick)
        run.periods += periods or trial.trial_periods or 0
        run.seconds += trial.t
        if dropped:
            self.dropped += 1
        else:
            series = self.series.setdefault(key, TrialSeries(length, amplitude, label))
            series.add(trial.t, periods, settings.tick)
            self.latest.append(Trial(key, trial.t, periods))
            self.number_of_last_used = trial.number if periods else self.number_of_last_used
        del self.latest[: -retention.records]
        if len(self.runs) > retention.rows:
            del self.runs[next(iter(self.runs))]

    @property
    def last_used(self) -> Trial | None:
        """The latest trial that counts."""
        return next((each for each in reversed(self.latest) if each.periods), None)

    def verdicts(self, settings: Settings, period_at: Callable[[float], float]) -> list[Verdict]:
        """Returns what became of the latest trials, given the fitted period at each length."""
        expected = {
            key: period_at(series.length) * (1 + series.correction(settings))
            for key, series in self.series.items()
            if series.used
        }
        found = []
        for key, duration, periods in self.latest:
            series = self.series[key]
            residual = duration - periods * expected[key] if periods else None
            reason = None if periods else series.exclusion_reason
            found.append(Verdict(series.label, duration, residual, reason))
        return found


def _count_periods(trial: Event, amplitude: float | None, settings: Settings) -> float:
    """Returns how many periods a trial took, or 0 if no count that is allowed suits it."""
    if trial.t <= 0:
        return 0
    period = 2 * expected_half_period(settings)
    if amplitude is not None:
        period = math.tau * math.sqrt(settings.length / settings.prior_mean)
        period *= 1 + excess(energy(math.radians(amplitude)))
    given = trial.trial_periods or settings.periods_per_event
    counts = (given,) if given else LEARNT_PERIODS
    misfit, count = min((abs(math.log(trial.t / period / count)), count) for count in counts)
    return count if misfit < max(MAX_MISFIT, 2 * settings.prior_sd / settings.prior_mean) else 0


def _decimal_step(t: float) -> float:
    return next((s for s in (1, 0.1, 0.01, 0.001) if abs(math.remainder(t, s)) < 1e-9), 1e-6)


@functools.lru_cache(maxsize=1024)
def _prior_excess(settings: Settings) -> tuple[float, float]:
    """Returns the mean and sd of how much the amplitude lengthens the period, by its prior."""
    prior = priors.amplitude_prior(settings, True)
    amplitudes = np.radians(np.interp(ndtr(_SCORES), prior.cdf, prior.angles))
    values = excess(np.sin(amplitudes / 2) ** 2)
    weights = np.exp(-(_SCORES**2) / 2)
    mean = np.average(values, weights=weights)
    square = np.average(values**2, weights=weights)
    return float(mean), math.sqrt(square * (1 + prior.lag_sd**2) - mean**2)
