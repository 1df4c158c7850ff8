"""One period, or N, timed again and again in several columns."""

from penduwatch.errors import InputError
from penduwatch.recordings.layouts import durations
from penduwatch.recordings.layouts.dependence import refuse_dependence
from penduwatch.recordings.layouts.request import LayoutResult, Request
from penduwatch.recordings.text.columns import Column, choose_column, list_columns
from penduwatch.recordings.text.table import Table


def claims(table: Table, request: Request) -> bool:
    """Whether several columns hold steady durations of one size, and none a length or angle."""
    columns = Column.all_in(table)
    timed = durations.candidates(columns)
    if len(timed) < 2 or table.is_long or any(c.role in ("length", "angle") for c in columns):
        return False
    is_flat = all(
        column.is_steady() and not column.direction(request.time_unit) for column in timed
    )
    return is_flat and len(durations.of_same_scale(timed, longest=True)) == len(timed)


def read(table: Table, request: Request) -> LayoutResult:
    """Reads each duration as a trial."""
    table = table.load_all()
    columns = Column.all_in(table)
    wanted = request.options.column
    timed = (
        [choose_column(columns, wanted, "--column")] if wanted else durations.candidates(columns)
    )
    if not timed or not timed[0].sample:
        raise InputError(
            f"None of {list_columns(columns)} holds durations. Choose one with --column."
        )
    timed = durations.of_same_scale(timed, longest=bool(request.periods_per_event))
    if request.options.layout != "trials":
        refuse_dependence(timed[0], [column for column in columns if column not in timed])
    periods = request.periods_per_event or durations.periods_named(timed) or 0
    units = {column: durations.unit_for(column, request) for column in timed}
    crossings = (
        ("trials", c) for row in table.rows for c in durations.trials_in(row, units, periods)
    )
    return LayoutResult(crossings, f"{list_columns(timed)}, each timed by itself")
