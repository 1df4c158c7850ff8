"""The charts of the measurement itself, chosen by what was measured."""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple, Protocol

import numpy as np

from penduwatch.pendulum.analysis.plot_data import PeriodAtAmplitude, PlotData, RunData, TrialData
from penduwatch.pendulum.analysis.run_table import RunRow
from penduwatch.pendulum.estimator import Estimator
from penduwatch.pendulum.physics.period import amplitude_for_excess, energy, period_stretch
from penduwatch.pendulum.summary import Summary
from penduwatch.views import plots, text
from penduwatch.views.chart import Axis, Chart, Layer

MAX_RUNS_DRAWN = 12
# Beside other series, fewer trials than this make no histogram.
MIN_FOR_HISTOGRAM = 5
# A run's period is drawn against its amplitude if the curve rises by so many of its error bars.
MIN_RISE = 3
CURVE_POINTS = 60

Points = list[tuple[float, float | None]]


class Trace(Protocol):
    """Samples of a signal against time, and each crossing's time, centre and amplitude."""

    @property
    def label(self) -> str: ...
    @property
    def samples(self) -> Sequence[tuple[float, float]]: ...
    @property
    def crossings(self) -> Sequence[tuple[float, float, float]]: ...


class DataSource(NamedTuple):
    """A file that was read, and how. `picture` is a film's frame with its track, as JPEG."""

    name: str
    description: str
    trace: Trace | None = None
    picture: bytes | None = None


def charts(
    estimator: Estimator, summary: Summary, rows: Sequence[RunRow], data: PlotData
) -> Iterator[Chart]:
    """Yield each chart that this measurement has the data for."""
    yield from plots.lengths(estimator.length_points(), summary, estimator.settings)
    if data.runs:
        yield from _times(data.runs)
    length, periods = _periods_by_amplitude(rows, data)
    if periods:
        yield from _period_against_amplitude(length, periods, estimator.period_at(length))
    if data.runs and (decay := _decay(data.runs[-1], summary)):
        yield decay
    if data.trials:
        most = max(data.trials, key=lambda series: len(series.periods))
        if len(most.periods) >= (MIN_FOR_HISTOGRAM if len(data.trials) > 1 else 2):
            yield _histogram(most)


def trace_chart(name: str, trace: Trace) -> Chart:
    """Chart a trace with its crossings and its envelope."""
    start, _ = trace.samples[0]
    samples = [(t - start, value) for t, value in trace.samples]
    crossings = [(t - start, centre, size) for t, centre, size in trace.crossings]
    envelope: Points = []
    for side in (1, -1):
        envelope += [(t, centre + side * size) for t, centre, size in crossings]
        envelope.append((0, None))
    layers = [
        Layer("line", "faint", "samples", samples),
        Layer("line", "reference", "envelope", envelope),
        Layer("dots", "alert", "crossings", [(t, centre) for t, centre, _ in crossings]),
    ]
    x = Axis("Time (s)", 0, samples[-1][0])
    # The prefix keeps a file's own header from being a formula in the CSV.
    y = Axis.around(f"Signal: {trace.label}", (value for _, value in samples))
    return Chart("The trace", x, y, layers, note=f"{name}, from its first free swing on.")


def _times(runs: Sequence[RunData]) -> list[Chart]:
    """Chart time against swing number, and the residuals from each run's straight line."""
    drawn = sorted(runs, key=lambda run: run.used[-1].swings)[-MAX_RUNS_DRAWN:]
    max_marks = plots.MAX_MARKS // len(drawn)
    used = [each for run in drawn for each in plots.thinned(run.used, max_marks)]
    aside = [each for run in drawn for each in plots.thinned(run.set_aside, max_marks)]
    lines: Points = []
    for run in drawn:
        lines += [(end.swings, end.t - end.residual) for end in (run.used[0], run.used[-1])]
        lines.append((0, None))

    x = Axis.around("Swing number, in full periods", (each.swings for each in used), 0.03)
    label = "means of many crossings" if drawn[-1].are_means else "crossings"
    layers = [
        Layer("dots", "main", label, [(each.swings, each.t) for each in used]),
        Layer("line", "reference", "straight line", lines),
    ]
    y = Axis.around("Time (s)", (each.t for each in used), 0.04)
    note = "The line's gradient is the period as measured."
    if len(runs) > 1:
        note = f"{len(drawn)} runs. Each line's gradient is that run's period as measured."
    times = Chart("Time against swing number", x, y, layers, note=note)

    limit = 1.2 * max(1e-6, *(abs(each.residual) for each in used))
    scale, unit = text.time_scale(limit)
    layers = [
        Layer("line", "reference", "", [(x.low, 0), (x.high, 0)]),
        Layer("dots", "main", label, [(each.swings, scale * each.residual) for each in used]),
        Layer("crosses", "alert", "set aside", [(e.swings, scale * e.residual) for e in aside]),
    ]
    y = Axis(f"Late by ({unit})", -scale * limit, scale * limit)
    note = (
        "An arch means that the period fell as the swing died, and two bands that the sensor is "
        "off centre. The fit allows for both."
    )
    return [times, Chart("Residuals from the line", x, y, layers, note=note)]


def _periods_by_amplitude(
    rows: Sequence[RunRow], data: PlotData
) -> tuple[float, Sequence[PeriodAtAmplitude]]:
    """Return the length with the most angles and its periods, or else those of the latest decay."""
    by_length: dict[float, list[PeriodAtAmplitude]] = defaultdict(list)
    for series in data.trials:
        if series.amplitude is not None:
            by_length[series.length].append(PeriodAtAmplitude(series.amplitude, series.mean_period))
    of_runs = [row for row in rows if not (row.is_trials or row.reason) and row.angle is not None]
    if len({row.angle for row in of_runs}) > 1:
        for row in of_runs:
            if row.mean_period:
                mean_amplitude = math.degrees(amplitude_for_excess(row.correction))
                by_length[row.length].append(PeriodAtAmplitude(mean_amplitude, row.mean_period))
    length = max(by_length, key=lambda each: len(by_length[each]), default=0.0)
    if len(by_length[length]) > 1:
        return length, by_length[length]

    if not data.runs or len(periods := data.runs[-1].periods) < 3:
        return length, []
    first, last = periods[0], periods[-1]
    rise = (_stretch(first.amplitude) - _stretch(last.amplitude)) * last.period.mean
    is_plain = rise > MIN_RISE * statistics.median(each.period.sd for each in periods)
    return data.runs[-1].length, periods if is_plain else []


def _period_against_amplitude(
    length: float, periods: Sequence[PeriodAtAmplitude], at_zero: float
) -> list[Chart]:
    widest = max(each.amplitude for each in periods)
    x = Axis("Amplitude (°)", 0, min(1.06 * widest, 179) or 1)
    curve = [(a, at_zero * _stretch(a)) for a in np.linspace(0, x.high, CURVE_POINTS).tolist()]
    sds = [each.period.sd for each in periods]
    layers = [
        Layer("line", "reference", "exact curve", curve),
        Layer("dots", "main", "measured", [(a, period.mean) for a, period in periods], sds),
    ]
    ends = [period.mean + side * period.sd for _, period in periods for side in (-1, 1)]
    y = Axis.around("Period (s)", [at_zero, at_zero * _stretch(widest), *ends])
    note = (
        f"At {length:g} m. The curve is the ideal pendulum's, T = T₀ × (2/π) K(sin²(A/2)), with "
        "the fitted T₀. The bars leave out the error of the amplitude."
    )
    gaps = [(a, 1e3 * (period.mean - at_zero * _stretch(a))) for a, period in periods]
    in_ms = [1e3 * sd for sd in sds]
    return [
        Chart("Period against amplitude", x, y, layers, note=note),
        plots.about_zero("Residuals from the curve", x, "Above the curve (ms)", gaps, in_ms),
    ]


def _decay(run: RunData, summary: Summary) -> Chart | None:
    quality, mean_period = summary["quality_factor"], summary["mean_period"]
    sizes = run.sizes or run.fitted_sizes
    if not (quality and mean_period and sizes):
        return None
    first_t, first_size = sizes[0]
    rate = math.pi / (quality * mean_period["mean"])
    times = np.linspace(first_t, sizes[-1][0], CURVE_POINTS).tolist()
    curve = [(t, first_size * math.exp(-rate * (t - first_t))) for t in times]
    layers = [
        Layer("line", "reference", "exp(−πt / QT)", curve),
        Layer("dots", "main", "measured", run.sizes),
    ]
    is_degrees = run.sizes_are_degrees or not run.sizes
    label = "Amplitude (°)" if is_degrees else "Amplitude (% of the first)"
    y = Axis(label, 0, 1.1 * max(size for _, size in sizes))
    remark = "No amplitude was measured: this follows from how the period fell."
    if run.sizes:
        remark = "That is its mean over the run. Air drag makes a wide swing die faster at first."
    note = f"Q = {text.quality_factor(summary)}. {remark}"
    return Chart("Amplitude against time", Axis("Time (s)", 0, times[-1]), y, layers, note=note)


def _histogram(series: TrialData) -> Chart:
    counts, edges = np.histogram(series.periods, _bin_edges(series.periods))
    outline: Points = []
    for count, (low, high) in zip(counts.tolist(), pairwise(edges.tolist()), strict=True):
        outline += [(low, 0), (low, count), (high, count), (high, 0)]
    y = Axis("Trials", 0, 1.15 * counts.max(), integer_ticks=True)
    mean = series.mean_period.mean
    layers = [
        Layer("area", "main", "trials", outline),
        Layer("line", "reference", "mean", [(mean, 0), (mean, y.high)]),
    ]
    angle = "" if series.amplitude is None else f" and {series.amplitude:g}°"
    note = (
        f"{series.trials} trials at {series.length:g} m{angle}. Their mean and its standard error "
        f"are {text.plus_minus(*series.mean_period)} s, and their standard deviation is "
        f"{text.duration(statistics.stdev(series.periods))}."
    )
    return Chart("The trials", Axis.around("Period (s)", edges.tolist()), y, layers, note=note)


def _bin_edges(values: Sequence[float]) -> list[float]:
    """A bin is a whole number of the readings' steps, or rounding would draw a comb."""
    distinct = np.unique(np.round(values, 9))
    step = float(np.diff(distinct).min()) if distinct.size > 1 else 1e-3
    span = float(distinct[-1] - distinct[0])
    width = step * max(1, round(span / step / (1 + math.log2(len(values)))))
    bins = math.floor((span + step / 2) / width) + 1
    return [float(distinct[0]) - step / 2 + width * index for index in range(bins + 1)]


def _stretch(degrees: float) -> float:
    return float(period_stretch(energy(math.radians(degrees))))
