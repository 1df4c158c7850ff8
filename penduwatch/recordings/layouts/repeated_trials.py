"""One period, or N, timed again and again in several columns."""

from penduwatch.errors import InputError
from penduwatch.recordings.columns import Column, choose, listed
from penduwatch.recordings.layouts import durations
from penduwatch.recordings.layouts.request import Reading, Request
from penduwatch.recordings.table import Table


def claims(table: Table, request: Request) -> bool:
    columns = Column.all_in(table)
    timed = durations.candidates(columns)
    if len(timed) < 2 or table.is_long or any(c.role in ("length", "angle") for c in columns):
        return False
    is_flat = all(
        column.is_steady() and not column.direction(request.time_unit) for column in timed
    )
    return is_flat and len(durations.of_one_scale(timed, longest=True)) == len(timed)


def read(table: Table, request: Request) -> Reading:
    table = table.whole()
    columns, wanted = Column.all_in(table), request.options.column
    timed = [choose(columns, wanted, "--column")] if wanted else durations.candidates(columns)
    if not timed or not timed[0].probe:
        raise InputError(f"None of {listed(columns)} holds durations. Choose one with --column.")
    timed = durations.of_one_scale(timed, longest=bool(request.periods_per_event))
    periods = request.periods_per_event or durations.periods_named(timed) or 0
    units = {column: durations.unit_for(column, request) for column in timed}
    events = (("trials", c) for row in table.rows for c in durations.trials_in(row, units, periods))
    return Reading(events, f"{listed(timed)}, each timed by itself")
