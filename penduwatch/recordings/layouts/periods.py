"""One column of periods: the laps of one run, or trials that were each timed by themselves."""

from collections.abc import Iterable, Iterator

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.events.crossing import MAX_TIME, Crossing
from penduwatch.pendulum.units import TimeUnit
from penduwatch.recordings.layouts import durations
from penduwatch.recordings.layouts.dependence import refuse_dependence
from penduwatch.recordings.layouts.request import LabelledCrossing, LayoutResult, Request
from penduwatch.recordings.text.cells import is_clock
from penduwatch.recordings.text.columns import Column, list_columns
from penduwatch.recordings.text.table import refuse_cell
from penduwatch.recordings.text.words import periods_in, words

_AS_TRIALS = (
    "taken as timed one by one, which gives the wider interval (if they are the laps of one run, "
    "use --layout periods)"
)


def are_held_in(main: Column, unit: TimeUnit | None, has_runs: bool) -> bool:
    """Whether the column holds periods, not times. Raises `InputError` if it may be either."""
    line = main.table.first_line
    first = quoted(main.cells[0])
    if main.steps and all(0 < step < 0.01 for step in main.steps) and main.sample[0] > 20_000:
        raise InputError(
            f"Line {line}: {first} looks like a spreadsheet's date in days. "
            "Format the column as yyyy-mm-dd hh:mm:ss.000 and save it again."
        )
    if main.direction(unit):
        if not (main.role == "period" and main.is_steady()):
            return False
    elif main.role == "period" or (main.is_steady() and len(main.steps) > 1):
        return True
    elif main.role == "time" or has_runs or not main.steps:
        return False
    raise InputError(
        f"Line {line}: the values from {first} on may be times or periods. "
        "Use --layout times or --layout periods."
    )


def read(
    main: Column,
    others: list[Column],
    place: str,
    parts: Iterable[tuple[Column, list[str]]],
    unit: TimeUnit | None,
    request: Request,
    run: Column | None,
) -> LayoutResult:
    """Reads periods as the laps of a run, which are added up, or else as separate trials.

    `parts` has each stretch of the column, with the label of each row's run. `place` names the
    column in the description.
    """
    named = periods_in(main.name)
    forced = request.options.layout == "periods"
    values = main.sample[:-1] if _is_total(main, main.table.last_line) else main.sample
    says_laps = bool({"lap", "laptime", "rundenzeit"}.intersection(words(main.name)))
    are_laps = forced or says_laps or is_clock(main.cells[0]) or durations.are_laps(values or [1])
    if named and not request.periods_per_event:  # Only a trial can carry its own count.
        are_laps = False
    if not (forced or says_laps) and len(values) <= durations.MAX_SEPARATE_TRIALS:
        refuse_dependence(main, others)

    def crossings() -> Iterator[LabelledCrossing]:
        totals: dict[str, float] = {}
        count = request.periods_per_event or named or 0
        for column, labels in parts:
            for (line, cell), label, period in zip(
                column.numbered_cells, labels, column.values(), strict=True
            ):
                if not 0 < period < MAX_TIME - totals.get(label, 0):
                    refuse_cell(line, cell, "a period above 0")
                if _is_total(column, line):
                    column.table.skips["row of totals"] += 1
                elif not are_laps:
                    yield label, Crossing(period, unit=unit, trial_periods=count)
                else:
                    if label not in totals:
                        yield label, Crossing(0, unit=unit)
                    totals[label] = round(totals.get(label, 0) + period, 9)
                    yield label, Crossing(totals[label], unit=unit)

    description = [f"periods in {place}", "added up from 0" if are_laps else _AS_TRIALS]
    description += [f"runs in {run}"] if run else []
    description += [f"not using {list_columns(others)}"] if others else []
    return LayoutResult(crossings(), ", ".join(description))


def _is_total(column: Column, line: int) -> bool:
    """A last row that is the sum of the others, with no label to say so."""
    if line != column.table.last_line or len(column.cells) < 4:
        return False
    *values, last = column.values()
    return abs(last - sum(values)) < 0.01 * last
