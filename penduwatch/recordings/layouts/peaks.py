"""The size of the swing beside each time, as in a list of peaks."""

from penduwatch.errors import InputError
from penduwatch.pendulum.crossing import READINGS
from penduwatch.recordings.columns import Column, choose
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.words import degrees_per_unit, is_derived, is_rate, words


def find(others: list[Column], request: Request) -> Column | None:
    options = request.options
    if options.layout == "peaks" and options.signal_column:
        return choose(others, options.signal_column, "--signal-column")
    numeric = [c for c in others if len({*c.probe}) > 1 and not is_derived(c.name)]
    named = [c for c in numeric if c.role == "angle" or "peak" in words(c.name)]
    named = [column for column in named if not column.is_index()]
    if options.layout != "peaks":
        return named[0] if named and options.layout is None else None
    found = named or [column for column in numeric if not column.is_index()]
    if len(found) != 1:
        raise InputError("Name the column with the sizes of the peaks, with --signal-column.")
    return found[0]


def readings(column: Column) -> dict[str, list[float | None]]:
    """In degrees if the header names an angle's unit, and else relative."""
    scale = None if is_rate(column.name) else degrees_per_unit(column.name)
    sizes = (column.table.value_or_gap(*cell, counted=False) for cell in column.numbered)
    if scale:
        return {"amplitude_deg": [size and round(abs(size) * scale, 6) for size in sizes]}
    least = READINGS["amplitude_rel"][0]
    return {"amplitude_rel": [abs(size) if size and abs(size) >= least else None for size in sizes]}
