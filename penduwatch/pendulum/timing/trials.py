"""Separately timed trials: each is one measurement of the period, independent of the others."""

import functools
import math
from dataclasses import dataclass, field

import numpy as np

from penduwatch.pendulum.analysis import Passage, RunResult, Verdict
from penduwatch.pendulum.bob import as_simple
from penduwatch.pendulum.from_settings import expected_half_period
from penduwatch.pendulum.physics import energy, excess
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing import priors
from penduwatch.pendulum.timing.run_filter import MODEL_ERROR

# As for events, these counts are told apart by the length.
LEARNT_PERIODS = (0.5, 1, 2)
# A period this far from what the length suggests, in its logarithm, is a slip and no measurement.
MOST_MISFIT = 0.33
IMPLAUSIBLE = "it is far from the time that the length suggests"
# Each stated angle has its own error. One protractor and one eye add this share of that to all.
COMMON_SHARE_OF_READING = 0.3
REMEMBERED_TRIALS = 200
# Every update goes through all series.
MOST_SERIES = 200
_TOO_MANY = f"more than {MOST_SERIES} different lengths and angles"
_SCORES = np.linspace(-4, 4, 161)


@dataclass
class Series:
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
    def objection(self) -> str:
        return _TOO_MANY if self.label == _TOO_MANY else IMPLAUSIBLE

    def at_zero_amplitude(self, settings: Settings) -> tuple[float, float, float]:
        """The period, and the relative errors from the amplitude: this series' own, and common."""
        if self.amplitude is not None:
            settings = settings.model_copy(update={"angle": self.amplitude})
        mean, sd = _excess(as_simple(settings, self.length))
        own, common = (0, sd) if self.amplitude is None else (sd, COMMON_SHARE_OF_READING * sd)
        stretch = 1 + mean
        return (
            self.period / stretch,
            own / stretch,
            math.hypot(common, MODEL_ERROR * mean) / stretch,
        )

    def result(self, settings: Settings, noise: float) -> RunResult:
        if not self.used:
            return RunResult(self.label, self.received, 0, note=self.objection)
        period, *errors = self.at_zero_amplitude(settings)
        sd = math.hypot(period * math.hypot(*errors), noise / math.sqrt(self.weight))
        return RunResult(self.label, self.received, self.used, 0, period, sd, self.amplitude, noise)


@dataclass
class Trials:
    """`latest` has each trial's series, duration and periods; 0 of those if it was set aside."""

    series: dict[str, Series] = field(default_factory=dict)
    latest: list[tuple[str, float, float]] = field(default_factory=list)

    def add(self, trial: Passage, length: float, settings: Settings, keep_all: bool) -> None:
        key = f"{length} {trial.amplitude}"
        label = trial.run or f"trials {len(self.series) + 1}"
        if key not in self.series and len(self.series) >= MOST_SERIES:
            key = label = _TOO_MANY
        series = self.series.setdefault(key, Series(length, trial.amplitude, label))
        series.received += 1
        periods = 0 if key == _TOO_MANY else _count(trial, as_simple(settings, length))
        self.latest.append((key, trial.t, periods))
        if not keep_all:
            del self.latest[:-REMEMBERED_TRIALS]
        if periods:
            weight, gap = periods**2, trial.t / periods - series.period
            series.used, series.weight = series.used + 1, series.weight + weight
            series.period += gap * weight / series.weight
            series.squares += weight * gap * (trial.t / periods - series.period)
            step = settings.tick if settings.tick is not None else _decimal_step(trial.t)
            series.rounding = min(series.rounding, step) if series.used > 1 else step

    def verdicts(self) -> list[Verdict]:
        return [
            Verdict(self.series[key].label, t, t - periods * self.series[key].period, None)
            if periods
            else Verdict(self.series[key].label, t, None, self.series[key].objection)
            for key, t, periods in self.latest
        ]

    def misfit(self, settings: Settings) -> str | None:
        """A message if most were set aside."""
        everything = [series for key, series in self.series.items() if key != _TOO_MANY]
        if 2 * sum(s.used for s in everything) >= sum(s.received for s in everything):
            return None
        key, t, _ = next(
            (trial for trial in reversed(self.latest) if not trial[2]), self.latest[-1]
        )
        length = self.series[key].length
        period = 2 * expected_half_period(as_simple(settings, length))
        count = round(t / period)
        guess = f", which here seems to be {count}" if 2 < count <= 1000 else ""
        return (
            f"A trial took {t:.4g} s, but a pendulum of {length:g} m has a period of "
            f"{period:.3g} s. Check the length, the units and 'periods_per_event'{guess}."
        )


def _count(trial: Passage, settings: Settings) -> float:
    if trial.t <= 0:
        return 0
    period = 2 * expected_half_period(settings)
    if trial.amplitude is not None:
        period = math.tau * math.sqrt(settings.length / settings.prior_mean)
        period *= 1 + excess(energy(math.radians(trial.amplitude)))
    given = trial.trial_periods or settings.periods_per_event
    counts = (given,) if given else LEARNT_PERIODS
    misfit, count = min((abs(math.log(trial.t / period / count)), count) for count in counts)
    return count if misfit < max(MOST_MISFIT, 2 * settings.prior_sd / settings.prior_mean) else 0


def _decimal_step(t: float) -> float:
    return next((s for s in (1, 0.1, 0.01, 0.001) if abs(math.remainder(t, s)) < 1e-9), 1e-6)


@functools.lru_cache(maxsize=1024)
def _excess(settings: Settings) -> tuple[float, float]:
    """The mean and sd of how much the amplitude lengthens the period, by its prior."""
    scores, angles, slack = priors.amplitude_prior(settings, True)
    values = excess(np.sin(np.radians(np.interp(_SCORES, scores, angles)) / 2) ** 2)
    weights = np.exp(-(_SCORES**2) / 2)
    mean, square = (np.average(values**power, weights=weights) for power in (1, 2))
    return float(mean), math.sqrt(square * (1 + slack**2) - mean**2)
