"""A length or an angle against the period or the time of N periods, repeated across or down."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, pairwise, zip_longest
from statistics import correlation, median

from penduwatch.errors import InputError
from penduwatch.pendulum.units import TICKS_PER_SECOND
from penduwatch.recordings.layouts import durations
from penduwatch.recordings.layouts.dependence import is_compound, refuse_dependence
from penduwatch.recordings.layouts.request import LabelledCrossing, LayoutResult, Request
from penduwatch.recordings.text.columns import Column, choose_column, list_columns
from penduwatch.recordings.text.separators import TableRow
from penduwatch.recordings.text.table import Table
from penduwatch.recordings.text.words import (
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
MIN_POWER = 0.25
MAX_POWER = 0.75
# A choice of units is plausible if it gives a g within this factor of the expected one.
MAX_G_RATIO = 1.4
# A smaller value counts as 0, which has no logarithm.
MIN_VALUE = 1e-9


def claims(table: Table, request: Request) -> bool:
    """Whether the table has lengths or angles, and beside them durations that suit them."""
    if table.is_long:
        return False
    columns = Column.all_in(_with_lengths_down(table))
    length, angle = _length_and_angle(columns, request)
    timed = durations.candidates([column for column in columns if column not in (length, angle)])
    if request.options.column and (request.options.length_column or request.options.angle_column):
        timed = [choose_column(columns, request.options.column, "--column")]
    if (request.options.length_column or request.options.angle_column) and timed:
        key = length or angle
        assert key
        is_timeline = all(c.direction(request.time_unit) and not c.is_steady() for c in timed)
        if not is_timeline or (length and any(_follows_root(length, c) for c in timed)):
            return not any(_rises_like_times(key, column) for column in timed)
    if length and not length.sample and names_length(length.name) and len({*length.cells}) > 1:
        return True
    if not (length or angle):
        first = next((c for c in columns if c.sample and not c.is_index()), None)
        # A column that never changes is an uncertainty.
        timed = durations.candidates(
            [c for c in columns if c is not first and len({*c.sample}) > 1]
        )
        if not first or first.role or not timed:
            return False
        return _is_unnamed_length(first, timed) or is_compound(first, timed[0])
    varying = next((c for c in (length, angle) if c and len({*c.sample}) > 1), None)
    if varying and any(_rises_like_times(varying, column) for column in timed):
        return False
    if length and any(_follows_root(length, column) for column in timed):
        return True
    # Times and peaks go on rising whatever the other columns do.
    rising = [c for c in timed if c.direction(request.time_unit)]
    if not timed or not all(c.is_steady() and angle and _are_correlated(angle, c) for c in rising):
        return False
    return any(column.is_steady() for column in timed) and bool(
        varying or angle or (length and names_length(length.name))
    )


def read(table: Table, request: Request) -> LayoutResult:
    """Reads each duration as a trial, with the length and the angle of its row."""
    table = _with_lengths_down(table.load_all())
    wanted = request.options.column
    columns = Column.all_in(table)
    length, angle = _length_and_angle(columns, request)
    timed = (
        [choose_column(columns, wanted, "--column")] if wanted else durations.candidates(columns)
    )
    _row_values(length, table)  # A length that is no number is named before anything else.
    if not (length or angle):
        length = next((c for c in columns if c.sample and not c.is_index()), None)
    timed = [column for column in timed if column not in (length, angle)]
    timed = [column for column in timed if max(column.sample or [0]) > 0]
    if not timed:
        raise InputError(
            f"None of {list_columns(columns)} holds periods beside the lengths or angles."
        )
    if length and length.sample and max(length.sample) > 1.05 * min(length.sample):
        timed = _following_root(length, timed)
    in_notes = {periods_in(note) for note in table.notes} - {None}
    periods = request.periods_per_event or (in_notes.pop() if len(in_notes) == 1 else None)
    timed = durations.of_same_scale(timed, longest=bool(periods))
    periods = request.periods_per_event or durations.periods_named(timed) or periods
    count = None if periods else _find_count(columns)
    units = {column: durations.unit_for(column, request) for column in timed}
    description = [list_columns(timed)]
    metres = 1.0
    if length:
        seconds = 1 / TICKS_PER_SECOND[units[timed[0]] or "s"]
        unit = _length_unit(
            length, timed[0], seconds, median(count.sample) if count else periods, request
        )
        description.append(f"lengths in {length} as {unit}")
        metres = METRES[unit]
        periods = periods or 1
    if angle:
        description.append(f"angles in {angle}")
    if count or (periods or 0) > 1:
        description.append(
            f"periods counted in {count}" if count else f"each of {periods:g} periods"
        )
    degrees = _degrees(angle, request) if angle else 1
    if not request.options.layout and not (length and len({*length.sample}) > 1) and not angle:
        refuse_dependence(timed[0], [c for c in columns if c not in (*timed, count)])

    def crossings() -> Iterator[LabelledCrossing]:
        lengths = _row_values(length, table)
        angles = _row_values(angle, table)
        counts = _row_values(count, table)
        for row, row_length, row_angle, row_count in zip(
            table.rows, lengths, angles, counts, strict=True
        ):
            if (
                (length and row_length is None)
                or (angle and row_angle is None)
                or (count and not row_count)
            ):
                table.skips["missing value"] += 1
                continue
            length_m = row_length and round(row_length * metres, 9)
            amplitude_deg = row_angle and abs(row_angle) * degrees
            parts = (length_m, " m"), (amplitude_deg, "°")
            label = ", ".join(f"{value:g}{sign}" for value, sign in parts if value is not None)
            row_periods = row_count or periods or 0
            for trial in durations.trials_in(
                row, units, row_periods, length_m=length_m, amplitude_deg=amplitude_deg
            ):
                yield label, trial

    return LayoutResult(crossings(), ", ".join(description))


def _following_root(length: Column, timed: list[Column]) -> list[Column]:
    """Keeps the columns that grow as the root of the length. Repeats of them must all do so."""
    following = [column for column in timed if _follows_root(length, column)]
    if following:
        first = following[0]
        repeats = [
            column
            for column in timed
            if column.role == first.role
            and len(durations.of_same_scale([column, first], longest=True)) > 1
        ]
        if all(column in following for column in repeats):
            return following
    if any(is_compound(length, column) for column in timed):
        raise InputError(
            f"Line {length.table.first_line}: the times fall and then rise with {length}, as those "
            "of a compound pendulum do, such as a rod that hangs from different holes. Only a "
            "simple pendulum is modelled, and no compound or reversible one."
        )
    raise InputError(
        f"Line {length.table.first_line}: the times do not grow as the root of {length}, as those "
        "of a simple pendulum do. A reversible or a compound pendulum is not modelled."
    )


def _with_lengths_down(table: Table) -> Table:
    """Transposes a table that has its lengths along the top: as its header, or as a named row."""
    stated = {i: found for i, name in enumerate(table.header) if (found := length_stated_in(name))}
    units = {unit for _, unit in stated.values()}
    if len(stated) > 1 and len(units) == 1:
        rows = [
            TableRow(row.line, [length, *row.cells[index : index + 1]])
            for index, (length, _) in stated.items()
            for row in table.rows
        ]
        return replace(table, header=[f"length ({units.pop()})", "time"], rows=rows)
    names = [row.cells[0] for row in table.rows]
    if role_of(names[0]) not in ("length", "angle") or len({*names}) < min(len(names), 2):
        return table
    transposed = zip_longest(*(row.cells[1:] for row in table.rows), fillvalue="")
    rows = [TableRow(table.first_line, list(cells)) for cells in transposed if any(cells)]
    return replace(table, header=names, rows=rows) if rows else table


def _length_and_angle(
    columns: list[Column], request: Request
) -> tuple[Column | None, Column | None]:
    options = request.options
    length = angle = None
    if options.length_column:
        length = choose_column(columns, options.length_column, "--length-column")
    if options.angle_column:
        angle = choose_column(columns, options.angle_column, "--angle-column")
    for column in filter(None, (length, angle)):
        if not column.sample:
            raise InputError(f"Line {column.table.first_line}: {column} holds no numbers.")
    if length and length is angle:
        raise InputError(f"{length} cannot hold both the lengths and the angles.")
    others = [column for column in columns if column not in (length, angle)]
    return length or _find(others, "length"), angle or _find(others, "angle")


def _find(columns: list[Column], role: str) -> Column | None:
    # Also one whose cells cannot be read, so that it is reported and not passed over.
    found = [c for c in columns if c.role == role and any(map(str.isdigit, "".join(c.cells[:50])))]
    found = [column for column in found if not is_derived(column.name)]
    if role == "angle":  # "Amplitude (cm)" is none.
        found = [column for column in found if not length_unit_of(column.name)]
    found.sort(key=lambda column: (len({*column.sample}) < 2, not names_length(column.name)))
    return found[0] if found else None


def _find_count(columns: list[Column]) -> Column | None:
    counts = (
        c for c in columns if c.role == "count" and c.sample and c.is_integer and not c.is_index()
    )
    return next((c for c in counts if min(c.sample) >= 1 and {*c.steps} != {1}), None)


def _filled_down(column: Column) -> list[tuple[int, str]]:
    """Empty cells continue the one above, as where the repeats go down. A single one is a slip."""
    cells = column.numbered_cells
    if sum(not cell for _, cell in cells) < 2:
        return cells
    filled = []
    latest = ""
    for line, cell in cells:
        latest = cell or latest
        filled.append((line, latest))
    return filled


def _row_values(column: Column | None, table: Table) -> list[float | None]:
    if not column:
        return [None] * len(table.rows)
    return [table.value_or_gap(*cell, counted=False) for cell in _filled_down(column)]


def _positive_pairs(first: Column, second: Column) -> tuple[list[float], list[float]]:
    """The rows in which both have a value above 0."""
    value = first.table.notation.value
    both = (
        (value(a), value(b)) for (_, a), b in zip(_filled_down(first), second.cells, strict=True)
    )
    pairs = [(x, y) for x, y in both if x and y and min(x, y) > MIN_VALUE]
    return [x for x, _ in pairs], [y for _, y in pairs]


def _follows_root(length: Column, timed: Column) -> bool:
    """Whether the durations grow as the root of the length.

    It goes by the median slope between rows, which one mistyped value does not move.
    """
    pairs = list(zip(*_positive_pairs(length, timed), strict=True))
    thinned = pairs[:: 1 + len(pairs) // 60]
    slopes = [
        math.log(time_b / time_a) / math.log(length_b / length_a)
        for (length_a, time_a), (length_b, time_b) in combinations(thinned, 2)
        if math.log(length_b / length_a)
    ]
    return bool(slopes) and MIN_POWER < median(slopes) < MAX_POWER


def _are_correlated(first: Column, second: Column, min_correlation: float = 0.5) -> bool:
    xs, ys = _positive_pairs(first, second)
    return len(set(xs)) > 1 and len(set(ys)) > 1 and correlation(xs, ys) > min_correlation


def _rises_like_times(key: Column, timed: Column) -> bool:
    """Whether the values rise like the times of crossings while the key stays the same."""
    pairs = zip(*_positive_pairs(key, timed), strict=True)
    steps = [
        (time_b - time_a) / time_b
        for (key_a, time_a), (key_b, time_b) in pairwise(pairs)
        if key_a == key_b
    ]
    return len(steps) > 5 and sum(step > 0 for step in steps) > 0.95 * len(steps)


def _is_unnamed_length(first: Column, others: list[Column]) -> bool:
    """Whether a column with no name holds lengths.

    A count and its times can look much the same, but those make a straight line.
    """
    timed = others[0]
    if len(first.sample) < 3 or not (
        _follows_root(first, timed) and _are_correlated(first, timed, 0.97)
    ):
        return False
    if len(durations.of_same_scale(others, longest=True)) < len(others):
        return False
    xs, ys = _positive_pairs(first, timed)
    curved, straight = (1 - correlation([x**power for x in xs], ys) ** 2 for power in (0.5, 1))
    return curved < straight / 2 or not timed.direction(None)


def _degrees(angle: Column, request: Request) -> float:
    scale = request.options.degrees_per_unit or degrees_per_unit(angle.name)
    if not scale and not angle.is_integer and max(map(abs, angle.sample)) < math.pi:
        raise InputError(
            f"The angles in {angle} may be radians. Say which with --angle-unit rad|deg, "
            "or put (rad) or (deg) in its header."
        )
    return scale or 1


def _length_unit(
    length: Column, timed: Column, seconds: float, periods: float | None, request: Request
) -> str:
    """Returns the unit of the lengths.

    If it or the count of periods is not stated, exactly one unit must give a plausible g.
    """
    stated = request.options.length_unit or length_unit_of(length.name)
    if stated and periods:
        return stated
    pairs = zip(*_positive_pairs(length, timed), strict=True)
    gs = [math.tau**2 * x * ((periods or 1) / (y * seconds)) ** 2 for x, y in pairs]
    ratio = median(gs) / request.g if gs else math.inf
    plausible = [
        u
        for u in ([stated] if stated else METRES)
        if 1 / MAX_G_RATIO < ratio * METRES[u] < MAX_G_RATIO
    ]
    # With neither stated, one period of inches could as well be five of millimetres.
    if len(plausible) == 1 and (stated or periods or plausible[0] != "in"):
        return plausible[0]
    needs = [] if stated else [f"the unit of {length} with --length-unit {'|'.join(METRES)}"]
    needs += [] if periods else ["how many periods each time covers with --periods-per-event"]
    raise InputError(f"Line {length.table.first_line}: name {', and '.join(needs)}.")
