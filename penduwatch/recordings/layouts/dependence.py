"""Tells whether periods depend on another column, which must then not be passed over."""

import math
from collections.abc import Callable, Sequence
from statistics import correlation, linear_regression, median, pvariance

from penduwatch.errors import InputError
from penduwatch.recordings.text.columns import Column
from penduwatch.recordings.text.words import is_derived, is_summary

MIN_ROWS = 4
# A correlation must be so many of its standard errors from 0, and at least this large.
MIN_SIGMAS, MIN_CORRELATION = 4.5, 0.7
# A column within this share of a multiple of the periods was worked out from them.
PROPORTIONAL_WITHIN = 0.003
# A compound pendulum's law must leave at most this share of the periods' variance.
MAX_UNEXPLAINED = 0.1


def refuse_dependence(timed: Column, unused: Sequence[Column]) -> None:
    """Raises InputError, asking what it is, if the durations depend on an unused column."""
    for other in unused:
        is_bookkeeping = other.role in ("count", "time", "period", "run") or other.is_index()
        if is_bookkeeping or is_derived(other.name) or is_summary(other.name):
            continue
        if _depends(*_pairs(other, timed)):
            raise InputError(
                f"Line {timed.table.first_line}: the periods change with {other}. If that is an "
                "angle or a length, name it with --angle-column or --length-column. To leave it "
                "out, use --layout trials, or --layout periods for the laps of one run."
            )


def is_compound(distance: Column, timed: Column) -> bool:
    """Whether the durations follow T² d = a + b d², as those of a rod hung d off its centre."""
    xs, ys = _pairs(distance, timed)
    xs = [abs(x) for x in xs]
    if len({*xs}) <= MIN_ROWS or not min(xs) or min(ys) <= 0 or not pvariance(ys):
        return False
    squares = [y * y for y in ys]
    b, a = linear_regression([x * x for x in xs], [s * x for x, s in zip(xs, squares, strict=True)])
    residuals = [s - a / x - b * x for x, s in zip(xs, squares, strict=True)]
    fits = sum(r * r for r in residuals) / len(xs) < MAX_UNEXPLAINED * pvariance(squares)
    # The period is shortest at the radius of gyration, which must lie among the distances.
    return fits and a > 0 and b > 0 and min(xs) < math.sqrt(a / b) < 2 * max(xs)


def _pairs(other: Column, timed: Column) -> tuple[list[float], list[float]]:
    value = timed.table.notation.value
    both = ((value(a), value(b)) for a, b in zip(other.cells, timed.cells, strict=True))
    pairs = [(x, y) for x, y in both if x is not None and y is not None]
    return [x for x, _ in pairs], [y for _, y in pairs]


def _depends(xs: list[float], ys: list[float]) -> bool:
    if len(xs) < MIN_ROWS or len({*ys}) < 2 or _is_worked_out(xs, ys):
        return False
    # An angle may have either sign, and the period goes as its square.
    shapes: list[Callable[[float], float]] = [float, lambda x: x * x]
    for shape in shapes:
        shaped = [*map(shape, xs)]
        if len({*shaped}) > 1:
            r = min(abs(correlation(shaped, ys)), 1 - 1e-12)
            if r > MIN_CORRELATION and r * math.sqrt((len(xs) - 2) / (1 - r * r)) > MIN_SIGMAS:
                return True
    return False


def _is_worked_out(xs: list[float], ys: list[float]) -> bool:
    """Whether the column is a multiple of the periods, or of their frequencies."""
    if min(ys) <= 0:
        return False
    for power in (1, -1):
        ratios = [x / y**power for x, y in zip(xs, ys, strict=True)]
        usual = median(ratios)
        if all(abs(ratio - usual) <= PROPORTIONAL_WITHIN * abs(usual) for ratio in ratios):
            return True
    return False
