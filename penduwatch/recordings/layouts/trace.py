"""A sampled trace: a time, and one or more signals of which one swings."""

import math
import tempfile
from collections.abc import Iterator
from statistics import median

from penduwatch.errors import InputError
from penduwatch.pendulum.crossing import READINGS, TICKS_PER_SECOND, Crossing
from penduwatch.recordings.columns import Column, choose, listed
from penduwatch.recordings.edges import find_edges
from penduwatch.recordings.layouts.durations import unit_for
from penduwatch.recordings.layouts.request import Reading, Request
from penduwatch.recordings.spool import Event
from penduwatch.recordings.table import Table, refuse_cell
from penduwatch.recordings.words import degrees_per_unit, is_rate, names_even_signal

LEAST_ROWS, MOST_SIGNALS = 24, 16
# Seconds. No pendulum crosses faster than the first. Up to the second, a swinging column decides.
SURELY_SAMPLES, MAYBE_SAMPLES = 0.12, 0.5
# With no unit to go by: a slower rhythm in a log of crossings is the weather, not a swing.
MOST_SAMPLES_PER_PERIOD = 300


def claims(table: Table, request: Request) -> bool:
    columns = Column.all_in(table)
    clock = _clock(columns, request) if len(table.rows) >= LEAST_ROWS else None
    if not clock or not (signals := _signals(columns, clock)) or find_edges(columns):
        return False
    # The sizes of peaks may swing from side to side too, but have no values in between.
    if not (signals := [column for column in signals if _is_smooth(column)]):
        return False
    step, unit = (
        median(clock.steps) or sum(clock.steps) / len(clock.steps),
        unit_for(clock, request),
    )
    seconds = step / TICKS_PER_SECOND[unit or "s"]
    if seconds < SURELY_SAMPLES or (unit and seconds > MAYBE_SAMPLES):
        return seconds < SURELY_SAMPLES
    from penduwatch.recordings import waveform

    found = waveform.find_swing([waveform.block_of(table, [clock, *signals], 0)])
    return bool(found and found.is_pure and found.period < MOST_SAMPLES_PER_PERIOD * step)


def read(table: Table, request: Request) -> Reading:
    from penduwatch.recordings import swings, waveform

    columns, wanted = Column.all_in(table), request.options.signal_column
    if not (clock := _clock(columns, request)):
        raise InputError(
            f"None of {listed(columns)} rises like a trace's time. Name it with --column."
        )
    signals = [choose(columns, wanted, "--signal-column")] if wanted else _signals(columns, clock)
    unit, origin = unit_for(clock, request), clock.probe[0]
    ticks = TICKS_PER_SECOND[unit or "s"]
    with tempfile.TemporaryFile() as scratch:
        samples = waveform.Samples(scratch, 1 + len(signals))
        for part in table.parts():
            block = waveform.block_of(part, [clock, *signals], origin)
            if (row := samples.append(block)) is not None:
                line, cells = part.rows[row]
                refuse_cell(line, cells[clock.index], "later than the time before it")
        if not (found := waveform.find_swing(samples.blocks())):
            raise InputError(
                f"This seems to be a trace, but no swing shows in {listed(signals) or 'it'}. "
                "Name it with --signal-column, or use --layout times if the rows are crossings."
            )
        signal = signals[found.signal]
        stretches = swings.steady_stretches(samples.of_signal(found.signal), found.period)
    if not stretches:
        raise InputError(
            f"{signal} never swings freely for three periods. Try another --signal-column."
        )
    expected = request.length and math.tau * math.sqrt(request.length / request.g) * ticks
    is_half = expected and abs(math.log(2 * found.period / expected)) < 0.15
    if names_even_signal(signal.name) or swings.goes_as_square(stretches) or is_half:
        raise InputError(
            f"{signal} seems to go up and down twice in each period, as a height or a radial "
            "acceleration does. Record the sideways motion or the angle, and name it with "
            "--signal-column; or else check the length."
        )
    scale = degrees_per_unit(signal.name)
    if scale and is_rate(signal.name):
        scale *= found.period / ticks / math.tau
    largest = max(max(stretch.amplitudes) for stretch in stretches)
    is_absolute = bool(scale and scale * largest < READINGS["amplitude_deg"][1])

    def events() -> Iterator[Event]:
        for number, stretch in enumerate(stretches, 1):
            for t, size in zip(stretch.times, stretch.amplitudes, strict=True):
                degrees = round(size * (scale or 0), 4) if is_absolute else None
                share = None if is_absolute else max(round(size / largest, 6), 1e-6)
                crossing = Crossing(
                    origin + round(t, 7), unit=unit, amplitude_deg=degrees, amplitude_rel=share
                )
                yield f"swing {number}", crossing

    kept = sum(stretch.times[-1] - stretch.times[0] for stretch in stretches)
    return Reading(
        events(),
        f"the trace in {signal}, which swings freely for {kept / samples.latest:.0%} of its "
        f"{samples.count} samples, with {'absolute' if is_absolute else 'relative'} amplitudes",
    )


def _clock(columns: list[Column], request: Request) -> Column | None:
    if wanted := request.options.column:
        columns = [choose(columns, wanted, "--column")]
    rising = [c for c in columns if c.steps and c.probe[-1] > c.probe[0] and not c.is_index()]
    rising = [c for c in rising if sum(step < 0 for step in c.steps) <= len(c.steps) / 100]
    named = [column for column in rising if column.role == "time"]
    return next(iter(named or [c for c in rising if c.role is None or wanted]), None)


def _signals(columns: list[Column], clock: Column) -> list[Column]:
    others = (c for c in columns if c is not clock and c.role not in ("count", "run", "blocked"))
    return [column for column in others if column.probe and not column.is_index()][:MOST_SIGNALS]


def _is_smooth(column: Column) -> bool:
    """Whether one sample is nearer to the next than to the others. Noise alone gives 2."""
    centre = sum(column.probe) / len(column.probe)
    return sum(s * s for s in column.steps) <= 2.5 * sum((v - centre) ** 2 for v in column.probe)
