"""A sampled trace: a time, and one or more signals of which one swings."""

import math
import tempfile
from collections.abc import Iterator
from statistics import median

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import READINGS, Crossing
from penduwatch.pendulum.units import TICKS_PER_SECOND
from penduwatch.recordings.layouts.durations import unit_for
from penduwatch.recordings.layouts.edges import find_edges
from penduwatch.recordings.layouts.request import LabelledCrossing, LayoutResult, Request
from penduwatch.recordings.text.columns import Column, choose_column, list_columns
from penduwatch.recordings.text.table import Table, refuse_cell
from penduwatch.recordings.text.words import degrees_per_unit, is_rate, names_even_signal

MIN_ROWS = 24
MAX_SIGNALS = 16
# Seconds. No pendulum crosses faster than the first. Up to the second, a swinging column decides.
MIN_CROSSING_STEP = 0.12
MAX_SAMPLE_STEP = 0.5
# With no unit to go by: a slower oscillation in a log of crossings is the weather, not a swing.
MAX_SAMPLES_PER_PERIOD = 300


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
    seconds = step / TICKS_PER_SECOND[unit or "s"]
    if seconds < MIN_CROSSING_STEP or (unit and seconds > MAX_SAMPLE_STEP):
        return seconds < MIN_CROSSING_STEP
    # Imported late, so that files which are no traces are read without NumPy.
    from penduwatch.recordings.signals.samples import block_of
    from penduwatch.recordings.signals.spectrum import find_oscillation

    found = find_oscillation([block_of(table, clock, signals, origin=0)])
    return bool(found and found.is_pure and found.period < MAX_SAMPLES_PER_PERIOD * step)


def read(table: Table, request: Request) -> LayoutResult:
    """Finds the signal that swings, and gives its crossings: a run for each free swing."""
    from penduwatch.recordings.signals.samples import SampleFile, block_of
    from penduwatch.recordings.signals.sine_fit import goes_as_square, steady_stretches
    from penduwatch.recordings.signals.spectrum import find_oscillation

    columns = Column.all_in(table)
    wanted = request.options.signal_column
    if not (clock := _time_column(columns, request)):
        raise InputError(
            f"None of {list_columns(columns)} rises like a trace's time. Name it with --column."
        )
    signals = (
        [choose_column(columns, wanted, "--signal-column")] if wanted else _signals(columns, clock)
    )
    unit = unit_for(clock, request)
    origin = clock.sample[0]
    ticks = TICKS_PER_SECOND[unit or "s"]
    with tempfile.TemporaryFile() as scratch:
        samples = SampleFile(scratch, 1 + len(signals))
        for part in table.parts():
            block = block_of(part, clock, signals, origin)
            if (row := samples.append(block)) is not None:
                line, cells = part.rows[row]
                refuse_cell(line, cells[clock.index], "later than the time before it")
        if not (found := find_oscillation(samples.blocks())):
            raise InputError(
                f"This seems to be a trace, but no swing shows in {list_columns(signals) or 'it'}. "
                "Name it with --signal-column, or use --layout times if the rows are crossings."
            )
        signal = signals[found.signal]
        stretches = steady_stretches(samples.of_signal(found.signal), found.period)
    if not stretches:
        raise InputError(
            f"{signal} never swings freely for three periods. Try another --signal-column."
        )
    expected = request.length and math.tau * math.sqrt(request.length / request.g) * ticks
    is_half = expected and abs(math.log(2 * found.period / expected)) < 0.15
    if names_even_signal(signal.name) or goes_as_square(stretches) or is_half:
        raise InputError(
            f"{signal} seems to go up and down twice in each period, as a height or a radial "
            "acceleration does. Record the sideways motion or the angle, and name it with "
            "--signal-column; or else check the length."
        )
    scale = degrees_per_unit(signal.name)
    if scale and is_rate(signal.name):
        scale *= found.period / ticks / math.tau
    largest = max(max(stretch.amplitudes) for stretch in stretches)
    _, max_degrees = READINGS["amplitude_deg"]
    is_absolute = bool(scale and scale * largest < max_degrees)

    def crossings() -> Iterator[LabelledCrossing]:
        for number, stretch in enumerate(stretches, 1):
            for t, size in zip(stretch.times, stretch.amplitudes, strict=True):
                degrees = round(size * (scale or 0), 4) if is_absolute else None
                share = None if is_absolute else max(round(size / largest, 6), 1e-6)
                crossing = Crossing(
                    origin + round(t, 7), unit=unit, amplitude_deg=degrees, amplitude_rel=share
                )
                yield f"swing {number}", crossing

    kept = sum(stretch.times[-1] - stretch.times[0] for stretch in stretches)
    return LayoutResult(
        crossings(),
        f"the trace in {signal}, which swings freely for {kept / samples.last_time:.0%} of its "
        f"{samples.count} samples, with {'absolute' if is_absolute else 'relative'} amplitudes",
    )


def _time_column(columns: list[Column], request: Request) -> Column | None:
    if wanted := request.options.column:
        columns = [choose_column(columns, wanted, "--column")]
    rising = [c for c in columns if c.steps and c.sample[-1] > c.sample[0] and not c.is_index()]
    rising = [c for c in rising if sum(step < 0 for step in c.steps) <= len(c.steps) / 100]
    named = [column for column in rising if column.role == "time"]
    return next(iter(named or [c for c in rising if c.role is None or wanted]), None)


def _signals(columns: list[Column], clock: Column) -> list[Column]:
    others = (c for c in columns if c is not clock and c.role not in ("count", "run", "blocked"))
    return [column for column in others if column.sample and not column.is_index()][:MAX_SIGNALS]


def _is_smooth(column: Column) -> bool:
    """Whether one sample is nearer to the next than to the others. Noise alone gives 2."""
    centre = sum(column.sample) / len(column.sample)
    return sum(s * s for s in column.steps) <= 2.5 * sum((v - centre) ** 2 for v in column.sample)
