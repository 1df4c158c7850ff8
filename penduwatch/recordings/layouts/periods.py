"""One column of periods: the laps of one run, or trials that were each timed by themselves."""

from collections.abc import Iterable, Iterator
from statistics import correlation

from penduwatch.errors import InputError, quoted
from penduwatch.pendulum.crossing import MAX_TIME, Crossing, TimeUnit
from penduwatch.recordings.cells import is_clock
from penduwatch.recordings.columns import Column, listed
from penduwatch.recordings.layouts import durations
from penduwatch.recordings.layouts.request import Reading, Request
from penduwatch.recordings.spool import Event
from penduwatch.recordings.table import refuse_cell
from penduwatch.recordings.words import periods_in, words

# Periods that change by this share in step with another column belong to several pendulums.
MOST_TREND = 0.02
_AS_TRIALS = (
    "taken as timed one by one, which gives the wider interval (if they are the laps of one run, "
    "use --layout periods)"
)


def are_held_in(main: Column, unit: TimeUnit | None, has_runs: bool) -> bool:
    line, first = main.table.rows[0][0], quoted(main.cells[0])
    if main.steps and all(0 < step < 0.01 for step in main.steps) and main.probe[0] > 20_000:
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
) -> Reading:
    """`parts` has each stretch of the column, with the label of each row's run."""
    named, forced = periods_in(main.name), request.options.layout == "periods"
    if not forced:
        _refuse_trend(main, others)
    values = main.probe[: -1 if _is_total(main, main.table.rows[-1][0]) else None]
    says_laps = bool({"lap", "laptime", "rundenzeit"}.intersection(words(main.name)))
    are_laps = forced or says_laps or is_clock(main.cells[0]) or durations.are_laps(values or [1])
    if named and not request.periods_per_event:  # Only a trial can carry its own count.
        are_laps = False

    def events() -> Iterator[Event]:
        totals: dict[str, float] = {}
        count = request.periods_per_event or named or 0
        for column, labels in parts:
            for (line, cell), label, period in zip(
                column.numbered, labels, column.values(), strict=True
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

    how = [f"periods in {place}", "added up from 0" if are_laps else _AS_TRIALS]
    how += [f"runs in {run}"] if run else []
    how += [f"not using {listed(others)}"] if others else []
    return Reading(events(), ", ".join(how))


def _is_total(column: Column, line: int) -> bool:
    """A last row that is the sum of the others, with no label to say so."""
    if line != column.table.rows[-1][0] or len(column.cells) < 4:
        return False
    *values, last = column.values()
    return abs(last - sum(values)) < 0.01 * last


def _refuse_trend(main: Column, others: list[Column]) -> None:
    values = main.probe
    if len(values) < 4 or max(values) < (1 + MOST_TREND) * min(values):
        return
    for other in others:
        counts_rows = other.role in ("count", "time") or other.is_index()
        comparable = len(other.probe) == len(values) and len({*other.probe}) > 1
        if (
            comparable
            and not counts_rows
            and not other.name
            and correlation(other.probe, values) > 0.95
        ):
            raise InputError(
                f"Line {main.table.rows[0][0]}: the periods rise with {other}. If that is a length "
                "or an angle, say so in a header or use --layout lengths; else --layout periods."
            )
