"""A length or an angle against the period or the time of N periods, repeated across or down."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import accumulate, combinations, pairwise, zip_longest
from statistics import correlation, median

from penduwatch.errors import InputError
from penduwatch.pendulum.crossing import TICKS_PER_SECOND
from penduwatch.recordings.columns import Column, choose, listed
from penduwatch.recordings.layouts import durations
from penduwatch.recordings.layouts.request import Reading, Request
from penduwatch.recordings.spool import Event
from penduwatch.recordings.table import Table
from penduwatch.recordings.words import (
    METRES,
    degrees_per_unit,
    is_derived,
    length_stated_in,
    length_unit_of,
    names_length,
    periods_in,
    role_of,
)

# The period goes as the root of the length. An offset or noise may bend that power this far.
LEAST_POWER, MOST_POWER = 0.25, 0.75
# A reading of the units suits if it gives a g within this factor of the expected one.
PLAUSIBLE = 1.4
NEXT_TO_NOTHING = 1e-9


def claims(table: Table, request: Request) -> bool:
    if table.is_long:
        return False
    columns = Column.all_in(_upright(table))
    length, angle, timed = (
        _find(columns, "length"),
        _find(columns, "angle"),
        durations.candidates(columns),
    )
    if length and not length.probe and names_length(length.name) and len({*length.cells}) > 1:
        return True
    if not (length or angle):
        first = next((c for c in columns if c.probe and not c.is_index()), None)
        timed = durations.candidates([column for column in columns if column is not first])
        return bool(first and timed and not first.role and _is_unnamed_length(first, timed))
    varying = next((c for c in (length, angle) if c and len({*c.probe}) > 1), None)
    if varying and any(_counts_on(varying, column) for column in timed):
        return False
    if length and any(_follows_root(length, column) for column in timed):
        return True
    # Times and peaks go on rising whatever the other columns do.
    rising = [c for c in timed if c.direction(request.time_unit)]
    if not timed or not all(c.is_steady() and angle and _go_together(angle, c) for c in rising):
        return False
    return any(column.is_steady() for column in timed) and bool(
        varying or angle or (length and names_length(length.name))
    )


def read(table: Table, request: Request) -> Reading:
    table, wanted = _upright(table.whole()), request.options.column
    columns = Column.all_in(table)
    length, angle = _find(columns, "length"), _find(columns, "angle")
    timed = [choose(columns, wanted, "--column")] if wanted else durations.candidates(columns)
    _keys(length, table)  # A length that is no number is named before anything else.
    if not (length or angle):
        length = next((c for c in columns if c.probe and not c.is_index()), None)
    timed = [column for column in timed if column is not length and max(column.probe or [0]) > 0]
    if not timed:
        raise InputError(f"None of {listed(columns)} holds periods beside the lengths or angles.")
    if length and length.probe and max(length.probe) > 1.05 * min(length.probe):
        others, timed = timed, [column for column in timed if _follows_root(length, column)]
        # Repeats of one pendulum must all do so.
        alike = [
            c for c in others if timed and len(durations.of_one_scale([c, timed[0]], True)) > 1
        ]
        if not timed or any(c.role == timed[0].role and c not in timed for c in alike):
            raise InputError(
                f"Line {table.rows[0][0]}: the times do not grow as the root of {length}, as those "
                "of a simple pendulum do. A reversible or a compound pendulum is not modelled."
            )
    in_notes = {periods_in(note) for note in table.notes} - {None}
    periods = request.periods_per_event or (in_notes.pop() if len(in_notes) == 1 else None)
    timed = durations.of_one_scale(timed, longest=bool(periods))
    periods = request.periods_per_event or durations.periods_named(timed) or periods
    count = None if periods else _find_count(columns)
    units = {column: durations.unit_for(column, request) for column in timed}
    how, metres = [listed(timed)], 1.0
    if length:
        seconds = 1 / TICKS_PER_SECOND[units[timed[0]] or "s"]
        unit = _length_unit(
            length, timed[0], seconds, median(count.probe) if count else periods, request
        )
        how.append(f"lengths in {length} as {unit}")
        metres, periods = METRES[unit], periods or 1
    if angle:
        how.append(f"angles in {angle}")
    if count or (periods or 0) > 1:
        how.append(f"periods counted in {count}" if count else f"each of {periods:g} periods")
    degrees = _degrees(angle) if angle else 1

    def events() -> Iterator[Event]:
        for row, at, swing, each in zip(
            table.rows, *(_keys(c, table) for c in (length, angle, count)), strict=True
        ):
            if (length and at is None) or (angle and swing is None) or (count and not each):
                table.skips["missing value"] += 1
                continue
            at, swing = at and round(at * metres, 9), swing and abs(swing) * degrees
            parts = (at, " m"), (swing, "°")
            label = ", ".join(f"{value:g}{sign}" for value, sign in parts if value is not None)
            found = durations.trials_in(
                row, units, each or periods or 0, length_m=at, amplitude_deg=swing
            )
            yield from ((label, trial) for trial in found)

    return Reading(events(), ", ".join(how))


def _upright(table: Table) -> Table:
    """Some put the lengths along the top: as the header, or as the first of the named rows."""
    stated = {i: found for i, name in enumerate(table.header) if (found := length_stated_in(name))}
    if len(stated) > 1 and len(units := {unit for _, unit in stated.values()}) == 1:
        rows = [(n, [stated[i][0], *row[i : i + 1]]) for i in stated for n, row in table.rows]
        return replace(table, header=[f"length ({units.pop()})", "time"], rows=rows)
    names = [cells[0] for _, cells in table.rows]
    if role_of(names[0]) not in ("length", "angle") or len({*names}) < min(len(names), 2):
        return table
    line, across = table.rows[0][0], (cells[1:] for _, cells in table.rows)
    rows = [(line, list(cells)) for cells in zip_longest(*across, fillvalue="") if any(cells)]
    return replace(table, header=names, rows=rows) if rows else table


def _find(columns: list[Column], role: str) -> Column | None:
    # Also one whose cells cannot be read, so that it is reported and not passed over.
    found = [c for c in columns if c.role == role and any(map(str.isdigit, "".join(c.cells[:50])))]
    found = [column for column in found if not is_derived(column.name)]
    if role == "angle":  # "Amplitude (cm)" is none.
        found = [column for column in found if not length_unit_of(column.name)]
    found.sort(key=lambda column: (len({*column.probe}) < 2, not names_length(column.name)))
    return found[0] if found else None


def _find_count(columns: list[Column]) -> Column | None:
    counts = (c for c in columns if c.role == "count" and c.probe and c.whole and not c.is_index())
    return next((c for c in counts if min(c.probe) >= 1 and {*c.steps} != {1}), None)


def _filled(column: Column) -> list[tuple[int, str]]:
    """Empty cells continue the one above, as where the repeats go down. A single one is a slip."""
    cells = column.numbered
    if sum(not cell for _, cell in cells) < 2:
        return cells
    return list(accumulate(cells, lambda above, own: (own[0], own[1] or above[1])))


def _keys(column: Column | None, table: Table) -> list[float | None]:
    if not column:
        return [None] * len(table.rows)
    return [table.value_or_gap(*cell, counted=False) for cell in _filled(column)]


def _pairs(first: Column, second: Column) -> tuple[list[float], list[float]]:
    """The rows in which both have a value above 0."""
    value = first.table.notation.value
    both = ((value(a), value(b)) for (_, a), b in zip(_filled(first), second.cells, strict=True))
    pairs = [(x, y) for x, y in both if x and y and min(x, y) > NEXT_TO_NOTHING]
    return [x for x, _ in pairs], [y for _, y in pairs]


def _follows_root(length: Column, timed: Column) -> bool:
    """By the median slope between rows, which one mistyped value does not move."""
    pairs = list(zip(*_pairs(length, timed), strict=True))
    both = combinations(pairs[:: 1 + len(pairs) // 60], 2)
    slopes = [math.log(d / b) / math.log(c / a) for (a, b), (c, d) in both if math.log(c / a)]
    return bool(slopes) and LEAST_POWER < median(slopes) < MOST_POWER


def _go_together(first: Column, second: Column, least: float = 0.5) -> bool:
    xs, ys = _pairs(first, second)
    return len({*xs}) > 1 < len({*ys}) and correlation(xs, ys) > least


def _counts_on(key: Column, timed: Column) -> bool:
    """Whether the values rise like the times of crossings while the key stays the same."""
    steps = [
        (d - b) / d for (a, b), (c, d) in pairwise(zip(*_pairs(key, timed), strict=True)) if a == c
    ]
    return len(steps) > 5 and sum(step > 0 for step in steps) > 0.95 * len(steps)


def _is_unnamed_length(first: Column, others: list[Column]) -> bool:
    """A count and its times can look much the same, but those make a straight line."""
    timed = others[0]
    if len(first.probe) < 3 or not (
        _follows_root(first, timed) and _go_together(first, timed, 0.97)
    ):
        return False
    if len(durations.of_one_scale(others, longest=True)) < len(others):
        return False
    xs, ys = _pairs(first, timed)
    curved, straight = (1 - correlation([x**power for x in xs], ys) ** 2 for power in (0.5, 1))
    return curved < straight / 2 or not timed.direction(None)


def _degrees(angle: Column) -> float:
    scale = degrees_per_unit(angle.name)
    if not scale and not angle.whole and max(map(abs, angle.probe)) < math.pi:
        raise InputError(f"The angles in {angle} may be radians. Put (rad) or (deg) in its header.")
    return scale or 1


def _length_unit(
    length: Column, timed: Column, seconds: float, periods: float | None, request: Request
) -> str:
    """If the unit or the count of periods is not stated, only one reading may suit."""
    stated = request.options.length_unit or length_unit_of(length.name)
    if stated and periods:
        return stated
    pairs = zip(*_pairs(length, timed), strict=True)
    gs = [math.tau**2 * x * ((periods or 1) / (y * seconds)) ** 2 for x, y in pairs]
    ratio = median(gs) / request.g if gs else math.inf
    suiting = [
        u for u in ([stated] if stated else METRES) if 1 / PLAUSIBLE < ratio * METRES[u] < PLAUSIBLE
    ]
    # With neither stated, one period of inches could as well be five of millimetres.
    if len(suiting) == 1 and (stated or periods or suiting[0] != "in"):
        return suiting[0]
    needs = [] if stated else [f"the unit of {length} with --length-unit {'|'.join(METRES)}"]
    needs += [] if periods else ["how many periods each time covers with --periods-per-event"]
    raise InputError(f"Line {length.table.rows[0][0]}: name {', and '.join(needs)}.")
