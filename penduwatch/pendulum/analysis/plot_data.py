"""The measurements that a report plots, in seconds and degrees. No fit has smoothed them."""

import math
import statistics
from collections.abc import Sequence
from typing import NamedTuple

from penduwatch.pendulum.history.measurements import MeasuredRun
from penduwatch.pendulum.models.result import Measured
from penduwatch.pendulum.physics.period import (
    amplitude_at_gate,
    amplitude_for_lag,
    energy,
    excess,
)
from penduwatch.pendulum.pooling.trials import Trials
from penduwatch.pendulum.runs.line import StraightLine
from penduwatch.pendulum.runs.rows import Row
from penduwatch.pendulum.settings import Settings

# A run's period is measured over about so many parts of it.
PERIODS_PER_RUN = 12
# The correction goes nearly as the square of the scale, so few steps find that.
SCALING_STEPS = 4


class PlottedTime(NamedTuple):
    """The periods since a run's first crossing, the time, and how late that is on the line."""

    swings: float
    t: float
    residual: float


class PeriodAtAmplitude(NamedTuple):
    """A period as measured, and the amplitude meanwhile."""

    amplitude: float
    period: Measured


class RunData(NamedTuple):
    """One run of crossings. With `are_means`, it is too long to keep, and `used` are mean times.

    `sizes` are pairs of a time and an amplitude, in degrees or else in percent of the first.
    `fitted_sizes` are the model's first and last amplitudes, in degrees.
    """

    length: float
    used: Sequence[PlottedTime]
    set_aside: Sequence[PlottedTime] = ()
    are_means: bool = False
    sizes: Sequence[tuple[float, float]] = ()
    sizes_are_degrees: bool = False
    fitted_sizes: Sequence[tuple[float, float]] = ()
    periods: Sequence[PeriodAtAmplitude] = ()


class TrialData(NamedTuple):
    """So many `trials` at one length and amplitude. `periods` has each of the latest."""

    length: float
    amplitude: float | None
    trials: int
    periods: Sequence[float]
    mean_period: Measured
    correction: float


class PlotData(NamedTuple):
    """The runs and the series of trials that count towards g, oldest first."""

    runs: Sequence[RunData]
    trials: Sequence[TrialData] = ()


def against_line(
    points: Sequence[tuple[float, float]], line: StraightLine, stride: int
) -> list[PlottedTime]:
    """Sets pairs of a swing number and a time against their line. `stride` is in half periods."""
    return [PlottedTime(swing * stride / 2, t, t - line.at(swing)) for swing, t in points]


def of_run(measured: MeasuredRun) -> RunData | None:
    """Returns a run's measurements, or None if it shows no period."""
    run, fit = measured.run, measured.fit
    best, line = run.tracker.best, run.sums.line
    if not (fit and best and measured.mean_period):
        return None
    rows = run.sums.rows(best.stride, run.tracker.expectation.half_period)
    records = run.all_records()
    used = [(float(each.swing), each.t) for each in records if each.swing is not None]
    are_means = len(used) < best.used
    if are_means:
        used = [((row.n + row.offset) / best.stride, row.t) for row in rows]
    stray_times = (each.t for each in records if each.swing is None and not are_means)
    strays = [(round((t - line.at(0)) / line.slope), t) for t in stray_times]
    inside = [(swing, t) for swing, t in strays if 0 <= swing <= best.swing]

    degrees = _degrees(measured, rows, best.half_period)
    sizes = degrees or _percentages(rows)
    fitted = []
    if fit.first_amplitude and fit.last_amplitude:
        fitted = [(line.at(0), fit.first_amplitude), (line.at(best.swing), fit.last_amplitude)]
    return RunData(
        length=run.length,
        used=against_line(used, line, best.stride),
        set_aside=against_line(inside, line, best.stride),
        are_means=are_means,
        sizes=[(row.t, size) for row, size in sizes.items()],
        sizes_are_degrees=bool(degrees),
        fitted_sizes=fitted,
        periods=_periods(degrees, measured.noise or 0),
    )


def of_trials(trials: Trials, settings: Settings, noise: float) -> list[TrialData]:
    """Returns each series that counts, given the sd of one duration."""
    found = []
    for key, series in trials.series.items():
        if mean_period := series.mean_period(noise):
            own = (each for each in trials.latest if each.key == key and each.periods)
            data = TrialData(
                length=series.length,
                amplitude=series.amplitude,
                trials=series.used,
                periods=[each.duration / each.periods for each in own],
                mean_period=mean_period,
                correction=series.correction(settings),
            )
            found.append(data)
    return found


def _degrees(measured: MeasuredRun, rows: Sequence[Row], half_period: float) -> dict[Row, float]:
    """Returns the rows' amplitudes, if they were measured or their levels can be scaled."""
    lags = {row: row.lag for row in rows if row.lag}
    if 2 * len(lags) > len(rows):
        return {row: math.degrees(amplitude_for_lag(lag, half_period)) for row, lag in lags.items()}
    levels = _levels(rows)
    if not measured.measurements.levels or len(levels) < 2:
        return {}
    gate_angle = measured.run.gate_angle if measured.run.has_sized_gate else None
    if (
        not gate_angle
        and measured.fit
        and measured.fit.first_amplitude
        and measured.fit.correction > 0
    ):
        gate_angle = _gate_for(measured.fit.correction, levels)
    if not gate_angle:
        return {}
    return {
        row: math.degrees(amplitude_at_gate(level, gate_angle)) for row, level in levels.items()
    }


def _levels(rows: Sequence[Row]) -> dict[Row, float]:
    return {row: row.level for row in rows if row.level is not None}


def _percentages(rows: Sequence[Row]) -> dict[Row, float]:
    """Returns the rows' amplitudes in percent of the first, if most rows have a level."""
    levels = _levels(rows)
    if 2 * len(levels) <= len(rows):
        return {}
    first = _level_at_start(levels)
    return {row: 100 * math.exp((level - first) / 2) for row, level in levels.items()}


def _level_at_start(levels: dict[Row, float]) -> float:
    """Returns the level at the first crossing, by a line through the first rows' middles."""
    return StraightLine.through([(row.n, level) for row, level in levels.items()][:4]).at(0)


def _gate_for(correction: float, levels: dict[Row, float]) -> float:
    """Returns the gate's angle with which the levels give this mean correction to the period."""
    gate_angle = math.exp(-max(levels.values()) / 2)
    for _ in range(SCALING_STEPS):
        energies = (energy(amplitude_at_gate(level, gate_angle)) for level in levels.values())
        mean = statistics.fmean(map(excess, energies), [1 / row.share for row in levels])
        gate_angle *= math.sqrt(correction / mean)
    return gate_angle


def _periods(degrees: dict[Row, float], noise: float) -> list[PeriodAtAmplitude]:
    rows = list(degrees)
    # An even step joins swings of one direction.
    step = 2 * max(1, len(rows) // (2 * PERIODS_PER_RUN))
    found = []
    for early, late in zip(rows[::step], rows[step::step], strict=False):
        periods = (late.n + late.offset - early.n - early.offset) / 2
        sd = noise * math.sqrt(early.share + late.share) / periods
        amplitude = math.sqrt(degrees[early] * degrees[late])
        found.append(PeriodAtAmplitude(amplitude, Measured((late.t - early.t) / periods, sd)))
    return found
