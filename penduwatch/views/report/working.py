"""From the mean period to g, step by step. Each step follows from the digits that are printed."""

import math
import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from penduwatch.pendulum.analysis.plot_data import TrialData
from penduwatch.pendulum.analysis.run_table import RunRow, mean_period_of
from penduwatch.pendulum.models.mixture import Estimate
from penduwatch.pendulum.models.result import Measured
from penduwatch.pendulum.physics.bob import corrections
from penduwatch.pendulum.physics.period import amplitude_for_excess
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.summary import Summary
from penduwatch.views.text import decimals, plus_minus

STANDARD_GRAVITY = 9.80665
# A line weighs a dying swing otherwise than the model does. Where the timing's error is under this
# share of the correction, that shows, and the ratio of the two periods is the better figure.
SHARP_TIMING = 0.1


class Step(NamedTuple):
    """One row of the working, as it is printed."""

    name: str
    how: str
    why: str = ""
    change: str = ""
    g: str = ""


class Comparison(NamedTuple):
    """How far g is from the one to expect: in a sentence, and as a sum with a remark."""

    name: str
    words: str
    working: str
    remark: str


class _Start(NamedTuple):
    """The timings at one length and angle, from which the working starts."""

    length: float
    angle: float
    period: Measured
    correction: float
    origin: str


class _Factor(NamedTuple):
    """A correction that multiplies g."""

    name: str
    value: float
    how: str
    why: str


def steps(
    summary: Summary, settings: Settings, runs: Sequence[RunRow], trials: Sequence[TrialData]
) -> list[Step]:
    """Return the working for the longest length and its smallest angle; none without a period."""
    starts = [*_starts_of_runs(runs), *map(_start_of_trials, trials)]
    if not (starts and summary["error_budget"]):
        return []
    start = max(starts, key=lambda each: (each.length, -each.angle))
    ours = summary["g"]
    digits = decimals(ours["sd"])
    period = f"{start.period.mean:.{decimals(start.period.sd)}f}"
    length = f"{start.length:.10g}"
    g = round(math.tau**2 * start.length / float(period) ** 2, digits)
    found = [
        Step("Mean period", f"T = {plus_minus(*start.period)} s at L = {length} m", start.origin),
        Step("Textbook", f"4π² L / T² = 4π² × {length} / {period}²", g=f"{g:.{digits}f}"),
    ]
    for factor in _factors(start, summary, settings, digits + 2):
        corrected = round(g * factor.value, digits)
        change = _signed(corrected - g, digits)
        found.append(Step(factor.name, factor.how, factor.why, change, f"{corrected:.{digits}f}"))
        g = corrected

    final = f"{ours['mean']:.{digits}f}"
    if rest := round(float(final) - g, digits):
        others = "the other lengths and angles, " if len(starts) > 1 else ""
        how = f"It weighs each time by its error, and takes in {others}the prior and the rounding."
        found.append(Step("The full fit", how, change=_signed(rest, digits), g=final))
    return [*found, Step("Our g", "", g=plus_minus(ours["mean"], ours["sd"]))]


def comparison(g: Estimate, local: float | None, is_on_earth: bool) -> Comparison | None:
    """Compare g with local gravity, or else with standard gravity if it is on Earth."""
    if not (local or is_on_earth):
        return None
    name = "local gravity" if local else "standard gravity"
    expected = f"{local:.4f}" if local else f"{STANDARD_GRAVITY}"
    ours = f"{g['mean']:.{decimals(g['sd'])}f}"
    gap = float(ours) - float(expected)
    percent = _signed(100 * gap / float(expected), max(decimals(10 * g["sd"]) - 1, 1))
    remark = (
        "Gravity differs by 0.5% between the equator and the poles. Give the latitude for yours."
    )
    if local:
        remark = (
            f"That is {abs(gap) / (g['sd'] or math.inf):.1f} times the standard deviation of g."
        )
    return Comparison(
        name=name,
        words=f"{percent}% from {name}, {expected} m/s²",
        working=f"100 × ({ours} − {expected}) / {expected} = {percent}%",
        remark=remark,
    )


def _starts_of_runs(runs: Sequence[RunRow]) -> Iterator[_Start]:
    groups: dict[tuple[float, float], list[RunRow]] = {}
    for run in runs:
        if run.mean_period and run.periods and not (run.reason or run.is_trials):
            groups.setdefault((run.length, run.angle or 0), []).append(run)
    for (length, angle), group in groups.items():
        period = mean_period_of(group)
        assert period
        correction = statistics.fmean(map(_correction, group), [run.weight for run in group])
        origin = f"The gradient of time against swing number, over {group[0].periods:.10g} swings."
        if len(group) > 1:
            origin = f"The mean of {len(group)} runs, each weighted by 1 / its error²."
        yield _Start(length, angle, period, correction, origin)


def _correction(run: RunRow) -> float:
    measured, at_zero = run.mean_period, run.period
    if measured and at_zero and measured.sd < SHARP_TIMING * run.correction * measured.mean:
        return max(measured.mean / at_zero.mean - 1, 0)
    return run.correction


def _start_of_trials(series: TrialData) -> _Start:
    origin = f"The mean of {series.trials} trials." if series.trials > 1 else "From one trial."
    angle = series.amplitude or 0
    return _Start(series.length, angle, series.mean_period, series.correction, origin)


def _factors(start: _Start, summary: Summary, settings: Settings, digits: int) -> Iterator[_Factor]:
    stretch = round(1 + start.correction, digits)
    degrees = math.degrees(amplitude_for_excess(start.correction))
    why = (
        f"The formula is for a tiny swing. This one lengthened T as a steady {degrees:.1f}° would."
    )
    yield _Factor("Amplitude", stretch**2, f"× {stretch:.{digits}f}²", why)

    additions = [
        (each.cause.capitalize(), each.size, each.sd, "It acts like a length of {} mm more.")
        for each in corrections(settings, start.length)
    ]
    if offset := summary["length_offset"]:
        why = "The line of T² against L shows that each length needs {} mm added."
        additions.append(("Length offset", offset["mean"], offset["sd"], why))
    length = start.length
    length_digits = digits - min(math.floor(math.log10(length)), 0)
    for name, size, sd, why in additions:
        longer = round(length + size, length_digits)
        how = f"× {longer:.10g} / {length:.10g}"
        yield _Factor(name, longer / length, how, why.format(plus_minus(1e3 * size, 1e3 * sd)))
        length = longer


def _signed(value: float, digits: int) -> str:
    return f"{round(value, digits) + 0.0:+.{digits}f}".replace("-", "−")
