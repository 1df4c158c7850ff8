"""From the pooled periods of each length, and the trials, to g and its errors."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from penduwatch.pendulum.analysis import Errors
from penduwatch.pendulum.bob import as_simple, equivalent_length
from penduwatch.pendulum.mixture import Estimate
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing import posterior
from penduwatch.pendulum.timing.line import Line, Point, fit_line
from penduwatch.pendulum.timing.pooling import OWN_SHARE_OF_MODEL_ERROR, Term
from penduwatch.pendulum.timing.run_filter import RunFilter
from penduwatch.pendulum.timing.trials import Trials


class Conclusion(NamedTuple):
    """`period` is that of `length`. `errors` is None while g is the prior."""

    length: float
    g: Estimate
    period: Estimate
    log_evidence: float
    errors: Errors | None = None
    line: Line | None = None


def conclude(
    settings: Settings,
    terms: Mapping[float, Term],
    trials: Trials,
    only: RunFilter | None,
    latest_length: float,
) -> Conclusion:
    series = [series for series in trials.series.values() if series.used]
    if len(terms) < 2 and not series:
        length, term = next(iter(terms.items()), (latest_length, None))
        figures = posterior.estimates(as_simple(settings, length), term, only)
        if not term:
            return Conclusion(length, *figures)
        timing = 2 * math.sqrt(term.timing_error**2 + term.scatter()[1])
        bob = equivalent_length(settings, length)[1] / length
        errors = Errors(timing, settings.length_sd / length, 2 * term.model_error, bob)
        return Conclusion(length, *figures, errors)

    points = []
    for length, term in terms.items():
        own = term.timing_error**2 + (OWN_SHARE_OF_MODEL_ERROR * term.model_error) ** 2
        points.append(
            Point(length, math.exp(term.log_period), own + term.scatter()[1], term.model_error)
        )
    step = min((each.rounding for each in series), default=0)
    for each in series:
        period, own, common = each.at_zero_amplitude(settings)
        leverage = 1 / (each.weight * each.period**2)
        # Equal readings may all be rounded the same way, so that does not average out.
        variance = own**2 + step**2 / 12 * each.used * leverage
        points.append(Point(each.length, period, variance, common, leverage))
    lengths = [point.length for point in points]
    shown = latest_length if latest_length in lengths else lengths[-1]
    repeats, squares = sum(each.used - 1 for each in series), sum(each.squares for each in series)
    line = fit_line(settings, points, repeats, squares, shown)
    return Conclusion(shown, line.g, line.period, line.log_evidence, line.errors, line)
