"""The size of the swing beside each time, as in a list of peaks."""

from penduwatch.errors import InputError
from penduwatch.pendulum.events.crossing import READINGS
from penduwatch.recordings.layouts.request import Request
from penduwatch.recordings.text.columns import Column, choose_column
from penduwatch.recordings.text.words import degrees_per_unit, is_derived, is_rate, words


def find(others: list[Column], request: Request) -> Column | None:
    """Returns the column with the sizes of the peaks, if there is one."""
    options = request.options
    if options.layout == "peaks" and options.signal_column:
        return choose_column(others, options.signal_column, "--signal-column")
    if options.angle_column:
        return choose_column(others, options.angle_column, "--angle-column")
    numeric = [c for c in others if len({*c.sample}) > 1 and not is_derived(c.name)]
    named = [c for c in numeric if c.role == "angle" or "peak" in words(c.name)]
    named = [column for column in named if not column.is_index()]
    if options.layout != "peaks":
        return named[0] if named and options.layout is None else None
    found = named or [column for column in numeric if not column.is_index()]
    if len(found) != 1:
        raise InputError("Name the column with the sizes of the peaks, with --signal-column.")
    return found[0]


def amplitude_fields(column: Column, request: Request) -> dict[str, list[float | None]]:
    """Returns the name of the crossings' field for these sizes, with its value in each row.

    They are in degrees if the header or the options name an angle's unit, and else relative.
    """
    named = None if is_rate(column.name) else degrees_per_unit(column.name)
    scale = request.options.degrees_per_unit or named
    sizes = (column.table.value_or_gap(*cell, counted=False) for cell in column.numbered_cells)
    if scale:
        return {"amplitude_deg": [size and round(abs(size) * scale, 6) for size in sizes]}
    min_amplitude, _ = READINGS["amplitude_rel"]
    return {
        "amplitude_rel": [
            abs(size) if size and abs(size) >= min_amplitude else None for size in sizes
        ]
    }
