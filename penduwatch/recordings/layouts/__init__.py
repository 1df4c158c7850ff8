"""The ways in which people lay out a table. Each module has `claims` and `read`."""

from penduwatch.errors import InputError
from penduwatch.recordings.layouts import (
    exported,
    lengths,
    repeated_trials,
    run_per_column,
    run_per_row,
    times,
    trace,
)
from penduwatch.recordings.layouts.request import LayoutResult, Request
from penduwatch.recordings.text.table import Table

# By the value of --layout. `times` also reads periods and peaks, and whatever no other claims.
LAYOUTS = {
    "lengths": lengths,
    "trials": repeated_trials,
    "trace": trace,
    "rows": run_per_row,
    "columns": run_per_column,
}


def read_layout(table: Table, request: Request) -> LayoutResult:
    """Reads a table in the layout that the options name, or else in the one that claims it.

    Raises `InputError` if several claim it.
    """
    options = request.options
    chosen: str | None = options.layout or ("trace" if options.signal_column else None)
    if not chosen and not options.run_column:
        if not options.column and exported.claims(table, request):
            return exported.read(table, request)
        # Naming the column of times rules out the layouts that have several.
        possible = ("lengths", "trace") if options.column else LAYOUTS
        claims = [name for name in possible if LAYOUTS[name].claims(table, request)]
        if len(claims) > 1:
            raise InputError(
                f"Line {table.first_line}: this table can be read in more than one way. "
                f"Choose with {' or '.join(f'--layout {name}' for name in claims)}."
            )
        chosen = claims[0] if claims else None
    result: LayoutResult = LAYOUTS.get(chosen or "", times).read(table, request)
    return result
