"""What one run's events show with no model: the period, the timing noise and the amplitude."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.history.meter import PeriodMeter
from penduwatch.pendulum.models.result import Measured
from penduwatch.pendulum.models.timing.period_fit import PeriodFit
from penduwatch.pendulum.physics.period import amplitude_at_gate
from penduwatch.pendulum.runs.observation import Observation
from penduwatch.pendulum.runs.run import Run, SettledEvent

# A fourth difference of swings in one direction spans so many events.
DIFFERENCE_EVENTS = 9
# With fewer differences, the model's noise is the better figure.
MIN_DIFFERENCES = 12
# Rows of more swings than this blur the present amplitude, and the meter's latest knot is better.
NARROW_ROW = 16
# Fewer events show their scatter about a line too roughly.
MIN_FOR_OWN_SCATTER = 8


class Levels(NamedTuple):
    """What the blocked times say of log(energy), at the start of a run and now."""

    first: float
    latest: float


@dataclass
class Jitter:
    """Estimates the timing noise from fourth differences, which a slow change of period lacks."""

    latest: list[tuple[int, float]] = field(default_factory=list)
    squares: float = 0.0
    count: int = 0

    def add(self, swing: int, t: float) -> float | None:
        """Returns one estimate of an event's variance, unless a recent swing was missed."""
        self.latest.append((swing, t))
        del self.latest[:-DIFFERENCE_EVENTS]
        first_swing, _ = self.latest[0]
        if not len(self.latest) == swing - first_swing + 1 == DIFFERENCE_EVENTS:
            return None
        (_, a), (_, b), (_, c), (_, d), (_, e) = self.latest[::2]
        square = (a + e - 4 * (b + d) + 6 * c) ** 2 / 70
        self.squares += square
        self.count += 1
        return square


@dataclass
class RunMeasurements:
    """Follows one run's settled events and its rows."""

    meter: PeriodMeter
    jitter: Jitter = field(default_factory=Jitter)
    levels: Levels | None = None

    def add(self, settled: Sequence[SettledEvent]) -> None:
        """Takes the run's next settled events."""
        for each in settled:
            self.meter.add(each, self.jitter.add(each.swing, each.event.t))

    def follow_levels(self, observation: Observation, row_width: int) -> None:
        """Updates the levels from the run's rows, which hold so many swings each."""
        if not observation.setup.gated:
            self.levels = None
            return
        levels = [row.level for row in observation.rows if row.level is not None]
        # Once rows have merged, the first is no longer the start.
        first = self.levels.first if self.levels and row_width > 2 else levels[0]
        latest = levels[-1]
        knots = self.meter.knots
        if row_width > NARROW_ROW and knots and knots[-1].level is not None:
            latest = knots[-1].level
        self.levels = Levels(first, latest)


class MeasuredRun(NamedTuple):
    """A run with its measurements and its fit. Each figure comes from the better of the two."""

    run: Run
    measurements: RunMeasurements
    fit: PeriodFit | None

    @property
    def noise(self) -> float | None:
        """The sd of one event's time, in seconds."""
        jitter = self.measurements.jitter
        if jitter.count >= MIN_DIFFERENCES:
            return math.sqrt(jitter.squares / jitter.count)
        return math.hypot(self.fit.noise, self.run.clock.tick / math.sqrt(12)) if self.fit else None

    @property
    def mean_period(self) -> Measured | None:
        """The period that the line through all its times gives, in seconds."""
        run, best, line = self.run, self.run.tracker.best, self.run.sums.line
        # What an earlier release saved has no line through its settled events.
        if not (self.fit and best) or line.points < best.used:
            return None
        variance = run.rounding.variance(run.clock.tick)
        if line.points < MIN_FOR_OWN_SCATTER:
            variance = max(variance, self.fit.noise**2)
        sd = max(line.slope_sd(variance), self.fit.walk_error * line.slope)
        return Measured(2 * line.slope / best.stride, 2 * sd / best.stride)

    @property
    def relative_amplitude(self) -> float | None:
        """The latest amplitude, over the first."""
        levels = self.measurements.levels
        return math.exp((levels.latest - levels.first) / 2) if levels else None

    @property
    def amplitude(self) -> float | None:
        """The latest amplitude, in degrees."""
        levels = self.measurements.levels
        if levels and self.run.gate_angle and self.run.has_sized_gate:
            return math.degrees(amplitude_at_gate(levels.latest, self.run.gate_angle))
        return self.fit.last_amplitude if self.fit else None
