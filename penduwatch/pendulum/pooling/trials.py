"""Separately timed trials: each is one measurement of the period, independent of the others."""

import functools
import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.models.result import RunResult
from penduwatch.pendulum.models.timing import priors
from penduwatch.pendulum.models.timing.period_fit import MODEL_ERROR
from penduwatch.pendulum.physics.bob import as_simple
from penduwatch.pendulum.physics.period import energy, excess, expected_half_period
from penduwatch.pendulum.runs.verdicts import Verdict
from penduwatch.pendulum.settings import Settings

# As for events, these counts are told apart by the length.
LEARNT_PERIODS = (0.5, 1, 2)
# A period this far from what the length suggests, in its logarithm, is a mistake.
MAX_MISFIT = 0.33
IMPLAUSIBLE = "it is far from the time that the length suggests"
# Each stated angle has its own error. One protractor and one eye add this share of that to all.
COMMON_SHARE_OF_READING = 0.3
KEPT_TRIALS = 200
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
        """Adds a trial to the weighted mean and the sum of squares, by Welford's method."""
        weight = periods**2
        gap = duration / periods - self.period
        self.used += 1
        self.weight += weight
        self.period += gap * weight / self.weight
        self.squares += weight * gap * (duration / periods - self.period)
        step = _decimal_step(duration) if tick is None else tick
        self.rounding = min(self.rounding, step) if self.used > 1 else step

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

    def result(self, settings: Settings, noise: float) -> RunResult:
        """Returns its row in a report, given the sd of one duration in seconds."""
        if not self.used:
            return RunResult(self.label, self.received, 0, note=self.exclusion_reason)
        period, own_error, common_error = self.at_zero_amplitude(settings)
        from_amplitude = period * math.hypot(own_error, common_error)
        sd = math.hypot(from_amplitude, noise / math.sqrt(self.weight))
        return RunResult(self.label, self.received, self.used, 0, period, sd, self.amplitude, noise)


@dataclass
class Trials:
    """All of a pendulum's series, and its latest trials."""

    series: dict[str, TrialSeries] = field(default_factory=dict)
    latest: list[Trial] = field(default_factory=list)

    def add(self, trial: Event, length: float, settings: Settings, keep_all: bool) -> None:
        """Adds a trial to the series of its length and amplitude."""
        key = f"{length} {trial.amplitude}"
        label = trial.run or f"trials {len(self.series) + 1}"
        if key not in self.series and len(self.series) >= MAX_SERIES:
            key = label = TOO_MANY
        series = self.series.setdefault(key, TrialSeries(length, trial.amplitude, label))
        series.received += 1
        periods = 0 if key == TOO_MANY else _count_periods(trial, as_simple(settings, length))
        self.latest.append(Trial(key, trial.t, periods))
        if not keep_all:
            del self.latest[:-KEPT_TRIALS]
        if periods:
            series.add(trial.t, periods, settings.tick)

    def verdicts(self) -> list[Verdict]:
        """Returns what became of the latest trials. A residual is from the mean of its series."""
        found = []
        for key, duration, periods in self.latest:
            series = self.series[key]
            residual = duration - periods * series.period if periods else None
            reason = None if periods else series.exclusion_reason
            found.append(Verdict(series.label, duration, residual, reason))
        return found


def _count_periods(trial: Event, settings: Settings) -> float:
    """Returns how many periods a trial took, or 0 if no count that is allowed suits it."""
    if trial.t <= 0:
        return 0
    period = 2 * expected_half_period(settings)
    if trial.amplitude is not None:
        period = math.tau * math.sqrt(settings.length / settings.prior_mean)
        period *= 1 + excess(energy(math.radians(trial.amplitude)))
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
