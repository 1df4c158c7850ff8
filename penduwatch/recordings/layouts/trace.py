"""A sampled trace: a time, and one or more signals of which one swings."""

import math
import tempfile
from collections.abc import Iterator, Sequence
from dataclasses import replace
from statistics import median
from typing import TYPE_CHECKING, NamedTuple

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import READINGS, Crossing
from penduwatch.pendulum.units import TimeUnit
from penduwatch.recordings.layouts.durations import unit_for
from penduwatch.recordings.layouts.edges import find_edges
from penduwatch.recordings.layouts.request import LabelledCrossing, LayoutResult, Request, TracePlot
from penduwatch.recordings.text.columns import Column, choose_column, list_columns
from penduwatch.recordings.text.table import Table, refuse_cell
from penduwatch.recordings.text.words import (
    METRES,
    degrees_per_unit,
    is_rate,
    names_even_signal,
    position_axis,
)

if TYPE_CHECKING:
    from penduwatch.recordings.signals.samples import SampleFile
    from penduwatch.recordings.signals.sine_fit import Stretch
    from penduwatch.recordings.signals.spectrum import Oscillation
    from penduwatch.smc.particles import Array

MIN_ROWS = 24
MAX_SIGNALS = 16
# Seconds. No pendulum crosses faster than the first. Up to the second, a swinging column decides.
MIN_CROSSING_STEP = 0.12
MAX_SAMPLE_STEP = 0.5
# With no unit to go by: a slower oscillation in a log of crossings is the weather, not a swing.
MAX_SAMPLES_PER_PERIOD = 300
# Two signals whose periods differ by less than this share show one swing.
SAME_PERIOD = 0.05
MAX_PLOTTED_HALF_PERIODS, MAX_PLOTTED_SAMPLES = 80, 2000
_, MAX_DEGREES = READINGS["amplitude_deg"]


class Scale(NamedTuple):
    """The degrees in one unit of a signal's amplitude, and their relative sd unless exact."""

    degrees: float
    error: float = 0.0


def claims(table: Table, request: Request) -> bool:
    """Whether the rows are samples: too close in time for crossings, or with a clear swing."""
    columns = Column.all_in(table)
    clock = _time_column(columns, request) if len(table.rows) >= MIN_ROWS else None
    if not clock or find_edges(columns):
        return False
    # The sizes of peaks may swing from side to side too, but have no values in between.
    signals = [column for column in _signals(columns, clock) if _is_smooth(column)]
    if not signals:
        return False
    step = median(clock.steps) or sum(clock.steps) / len(clock.steps)
    unit = unit_for(clock, request)
    seconds = step / request.per_second(unit)
    if seconds < MIN_CROSSING_STEP or (unit and seconds > MAX_SAMPLE_STEP):
        return seconds < MIN_CROSSING_STEP
    # Imported late, so that files which are no traces are read without NumPy.
    from penduwatch.recordings.signals.samples import block_of
    from penduwatch.recordings.signals.spectrum import find_oscillation

    found = find_oscillation([block_of(table, clock, signals, origin=0)], range(len(signals)))
    return bool(found and found.is_pure and found.period < MAX_SAMPLES_PER_PERIOD * step)


def read(table: Table, request: Request) -> LayoutResult:
    """Finds the signal that swings, and gives its crossings: a run for each free swing."""
    from penduwatch.recordings.signals.samples import SampleFile, block_of
    from penduwatch.recordings.signals.sine_fit import goes_as_square, steady_stretches

    columns = Column.all_in(table)
    options = request.options
    if not (clock := _time_column(columns, request)):
        raise InputError(
            f"None of {list_columns(columns)} rises like a trace's time. Name it with --column."
        )
    signals = _signals(columns, clock)
    wanted = None
    if name := options.signal_column or options.angle_column:
        flag = "--signal-column" if options.signal_column else "--angle-column"
        wanted = choose_column(columns, name, flag)
        signals = [wanted, *filter(None, [_other_coordinate(wanted, signals)])]
    unit = unit_for(clock, request)
    origin = clock.sample[0]
    per_second = request.per_second(unit)
    with tempfile.TemporaryFile() as scratch:
        samples = SampleFile(scratch, 1 + len(signals))
        for part in table.parts():
            block = block_of(part, clock, signals, origin)
            if (row := samples.append(block)) is not None:
                line, cells = part.rows[row]
                refuse_cell(line, cells[clock.index], "later than the time before it")
        found = _choose_signal(samples, signals[:1] if wanted else signals)
        signal = signals[found.signal]
        stretches = steady_stretches(samples.of_signal(found.signal), found.period)
        if not stretches:
            raise InputError(
                f"{signal} never swings freely for three periods. Try another --signal-column."
            )
        scale = _named_scale(signal, stretches, found.period / per_second, request)
        scale = scale or _scale_from_arc(samples, signals, found, request)
        plot = trace_plot(
            *next(samples.of_signal(found.signal)), stretches, signal.name, per_second
        )
    is_half = (
        request.period and abs(math.log(2 * found.period / per_second / request.period)) < 0.15
    )
    if names_even_signal(signal.name) or goes_as_square(stretches) or is_half:
        raise InputError(
            f"{signal} seems to go up and down twice in each period, as a height or a radial "
            "acceleration does. Record the sideways motion or the angle, and name it with "
            "--signal-column; or else check the length."
        )
    kept = sum(stretch.times[-1] - stretch.times[0] for stretch in stretches)
    amplitudes = "absolute amplitudes" if scale else "relative amplitudes"
    if scale and scale.error:
        amplitudes = f"amplitudes from the arc of x and y, to {scale.error:.0%}"
    return LayoutResult(
        crossings_of(stretches, scale, origin, unit),
        f"the trace in {signal}, which swings freely for {kept / samples.last_time:.0%} of its "
        f"{samples.count} samples, with {amplitudes}{slips_remark(stretches)}",
        plot,
    )


def slips_remark(stretches: Sequence["Stretch"]) -> str:
    """Returns the words on the slips of the clock that were taken out, if there were any."""
    slips = sum(stretch.slips for stretch in stretches)
    return f", and {slips} slip{'s' * (slips > 1)} of its clock taken out" if slips else ""


def crossings_of(
    stretches: Sequence["Stretch"], scale: Scale | None, origin: float, unit: TimeUnit | None
) -> Iterator[LabelledCrossing]:
    """Yields the crossings of each stretch as a run, with their amplitudes."""
    largest = max(max(stretch.amplitudes) for stretch in stretches)
    for number, stretch in enumerate(stretches, 1):
        for position, (t, size) in enumerate(zip(stretch.times, stretch.amplitudes, strict=True)):
            crossing = Crossing(origin + round(t, 7), unit=unit)
            if not scale or scale.error:
                crossing = replace(crossing, amplitude_rel=max(round(size / largest, 6), 1e-6))
            # An error that all amplitudes share must count once, so only the first is given.
            if scale and not (scale.error and position):
                degrees = round(min(size * scale.degrees, MAX_DEGREES), 4)
                sd = round(degrees * scale.error, 4) or None
                crossing = replace(crossing, amplitude_deg=degrees, amplitude_sd_deg=sd)
            yield f"swing {number}", crossing


def trace_plot(
    times: "Array",
    values: "Array",
    stretches: Sequence["Stretch"],
    label: str,
    per_second: float = 1,
) -> TracePlot:
    """Returns the samples and the crossings from the start of the first free swing on."""
    first = stretches[0]
    half_period = (first.times[-1] - first.times[0]) / (len(first.times) - 1)
    end = first.times[0] + MAX_PLOTTED_HALF_PERIODS * half_period
    shown = slice(*times.searchsorted([first.times[0] - 2 * half_period, end]))
    step = 1 + len(times[shown]) // MAX_PLOTTED_SAMPLES
    samples = zip(
        (times[shown][::step] / per_second).tolist(), values[shown][::step].tolist(), strict=True
    )
    crossings = (
        (t / per_second, centre, amplitude)
        for stretch in stretches
        for t, centre, amplitude in zip(
            stretch.times, stretch.centres, stretch.amplitudes, strict=True
        )
        if t < end
    )
    return TracePlot(label or "unnamed", [*samples], [*crossings])


def _choose_signal(samples: "SampleFile", signals: list[Column]) -> "Oscillation":
    """Returns the oscillation of the signal that swings best, or of an angle that goes with it."""
    from penduwatch.recordings.signals.spectrum import find_oscillation

    if not (found := find_oscillation(samples.blocks(), range(len(signals)))):
        raise InputError(
            f"This seems to be a trace, but no swing shows in {list_columns(signals) or 'it'}. "
            "Name it with --signal-column, or use --layout times if the rows are crossings."
        )
    angles = [index for index, each in enumerate(signals) if degrees_per_unit(each.name)]
    if angles and found.signal not in angles:
        of_angle = find_oscillation(samples.blocks(), angles)
        if of_angle and of_angle.is_pure and abs(of_angle.period / found.period - 1) < SAME_PERIOD:
            return of_angle
    return found


def _named_scale(
    signal: Column, stretches: list["Stretch"], period: float, request: Request
) -> Scale | None:
    """Returns the scale that the header or the options give. `period` is in seconds."""
    degrees = degrees_per_unit(signal.name) or request.options.degrees_per_unit
    if degrees and is_rate(signal.name):
        degrees *= period / math.tau
    largest = max(max(stretch.amplitudes) for stretch in stretches)
    return Scale(degrees) if degrees and degrees * largest < MAX_DEGREES else None


def _scale_from_arc(
    samples: "SampleFile", signals: list[Column], found: "Oscillation", request: Request
) -> Scale | None:
    """Returns the scale that the arc gives, if the signal is a coordinate of a position."""
    import numpy as np

    from penduwatch.recordings.signals.arc import fit_arc
    from penduwatch.recordings.signals.sine_fit import steady_stretches

    signal = signals[found.signal]
    if not (other := _other_coordinate(signal, signals)):
        return None
    block = next(samples.blocks())[:, [0, 1 + found.signal, 1 + signals.index(other)]]
    block = block[~np.isnan(block).any(axis=1)]
    swings = steady_stretches(iter([(block[:, 0], block[:, 1])]), found.period)
    if not swings:
        return None
    widest = max(swings, key=lambda stretch: stretch.amplitudes[0])
    block = block[slice(*block[:, 0].searchsorted([widest.times[0], widest.times[-1]]))]
    if not (arc := fit_arc(block[:, 1:])):
        return None
    # Columns with no names may have different units, unless their radius is the length.
    radii = (arc.radius * metres for metres in METRES.values())
    if not signal.name and not any(abs(r / (request.length or math.inf) - 1) < 0.2 for r in radii):
        return None
    # The widest swings set the scale, since it is their amplitude that is given.
    early = slice(block[:, 0].searchsorted(block[0, 0] + 2 * found.period))
    return Scale(float(arc.angles[early].std() / block[early, 1].std()), arc.error)


def _other_coordinate(signal: Column, signals: list[Column]) -> Column | None:
    """Returns y for x, x for y, or the second of two columns with no names."""
    others = [column for column in signals if column is not signal]
    if not signal.name:
        return others[0] if len(others) == 1 else None
    axis, rest = position_axis(signal.name)
    wanted = {"x": "y", "y": "x"}.get(axis or "")
    return next((c for c in others if wanted and position_axis(c.name) == (wanted, rest)), None)


def _time_column(columns: list[Column], request: Request) -> Column | None:
    if wanted := request.options.column:
        columns = [choose_column(columns, wanted, "--column")]
    rising = [c for c in columns if c.steps and c.sample[-1] > c.sample[0]]
    counts_frames = bool(request.options.frame_rate)
    rising = [c for c in rising if counts_frames or not c.is_index()]
    rising = [c for c in rising if sum(step < 0 for step in c.steps) <= 2 + len(c.steps) / 100]
    if counts_frames and (counts := [column for column in rising if column.is_integer]):
        return counts[0]
    named = [column for column in rising if column.role == "time"]
    return next(iter(named or [c for c in rising if c.role is None or wanted]), None)


def _signals(columns: list[Column], clock: Column) -> list[Column]:
    others = (c for c in columns if c is not clock and c.role not in ("count", "run", "blocked"))
    return [column for column in others if column.sample and not column.is_index()][:MAX_SIGNALS]


def _is_smooth(column: Column) -> bool:
    """Whether one sample is nearer to the next than to the others. Noise alone gives 2."""
    centre = sum(column.sample) / len(column.sample)
    return sum(s * s for s in column.steps) <= 2.5 * sum((v - centre) ** 2 for v in column.sample)
