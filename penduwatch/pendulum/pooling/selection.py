"""Decides which runs count towards g, and gives the reason for each that does not."""

import math
import statistics
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from penduwatch.pendulum.models.timing.fitter import RunFit
from penduwatch.pendulum.models.timing.period_fit import PeriodFit
from penduwatch.pendulum.physics.bob import equivalent_length
from penduwatch.pendulum.pooling.pool import MAX_SUPPORT, Pool, formal_variance
from penduwatch.pendulum.runs.observation import MIN_EVENTS_TO_JUDGE, TOO_SHORT
from penduwatch.pendulum.runs.run import MIN_EVENTS_UNANNOUNCED, Run
from penduwatch.pendulum.settings import Settings

# As a share of the time between events.
MAX_NOISE = 0.17
# Runs must use this share of their chances, less a few for short ones.
MIN_SHARE_USED, FREE_CHANCES = 0.72, 3
# Echoes are a bouncing contact, and harmless, if they are clearly more than a swing could make.
MAX_SET_ASIDE, BOUNCES_PER_HALF_PERIOD = 0.45, 1.5
# A run is an outlier so many sds from the median run, if outliers have under this share of votes.
OUTLIER_SIGMAS, MAX_OUTLIER_SHARE = 5.0, 0.4

CONTRADICTS = "its period contradicts the other runs"
RAGGED = "too many of its events are stray or missed"
BUNCHED = "most of its events come in bunches, as if they were held up on the way"
IMPLAUSIBLE = "its period gives a g far outside the prior"


class JudgedRun(NamedTuple):
    """A run with its fit. `exclusion_reason` is None if it counts towards g."""

    run: Run
    fit: PeriodFit | None
    exclusion_reason: str | None

    @property
    def is_pooled(self) -> bool:
        """Whether its period is part of g."""
        return bool(self.fit and not self.exclusion_reason)

    @property
    def counts_as_used(self) -> bool:
        """Whether its events count as used. A run's first ones are on their way into g."""
        reason = self.exclusion_reason
        return reason is None or (reason == TOO_SHORT and self.run.announced)

    @property
    def counts_as_run(self) -> bool:
        """Whether it is more than a false start."""
        return self.run.announced or self.run.tracker.used >= MIN_EVENTS_UNANNOUNCED

    @property
    def unsteadiness(self) -> str | None:
        """Why it is no steady pendulum, whether or not it counts."""
        return unsteadiness(self.run, self.fit)


class _Vote(NamedTuple):
    """One period's part in the weighted median."""

    log_period: float
    variance: float
    support: int


def exclusion_reasons(
    runs: Sequence[Run],
    fits: Mapping[int, RunFit],
    closed: Mapping[float, Pool],
    settings: Settings,
) -> list[str | None]:
    """Returns, for each run, why it stays out of g or else None. `closed` is by length."""
    periods = [fits[run.number].period for run in runs]
    reasons = [
        _implausibility(run, period, settings) if period else fits[run.number].reason
        for run, period in zip(runs, periods, strict=True)
    ]
    has_closed = any(pool.runs for pool in closed.values())
    if len(runs) == 1 and not has_closed:
        return reasons
    # An unsteady run stands in while there is nothing better.
    stricter = [
        reason or unsteadiness(run, period)
        for run, period, reason in zip(runs, periods, reasons, strict=True)
    ]
    if has_closed or None in stricter:
        reasons = stricter
    for length in {run.length for run in runs}:
        votes = {
            index: _Vote(fit.log_period, formal_variance(fit), min(run.tracker.used, MAX_SUPPORT))
            for index, (run, fit) in enumerate(zip(runs, periods, strict=True))
            if fit and run.length == length and not reasons[index]
        }
        for index in _outliers(votes, closed.get(length, Pool())):
            reasons[index] = CONTRADICTS
    return reasons


def unsteadiness(run: Run, fit: PeriodFit | None) -> str | None:
    """Returns why a fitted run is no steady pendulum, or else None."""
    best = run.tracker.best
    if not fit or not best:
        return None
    if best.used < MIN_EVENTS_TO_JUDGE:
        is_flawless = run.tally.bursts == best.used and not run.tracker.missed
        return None if run.announced or is_flawless else TOO_SHORT
    if fit.drift:
        return f"its period wanders by about {fit.drift:.1%}, which no dying swing explains"
    if fit.noise > MAX_NOISE * best.step:
        return "its times scatter too widely to be sure of the rhythm"
    events = run.tally.received - run.tally.inside_beam - len(run.release.misfits)
    bounces = events > BOUNCES_PER_HALF_PERIOD * best.stride * (best.swing + 1)
    if best.used < (1 - MAX_SET_ASIDE) * events and not bounces:
        return BUNCHED
    return RAGGED if is_ragged([run]) else None


def is_ragged(runs: Sequence[Run]) -> bool:
    """Tells whether so many events are passed over that random ones would fit as well."""
    chances = sum(run.tally.bursts_to_last_used + run.tracker.missed for run in runs)
    # Every new start that nobody asked for was one more way to fit.
    chances += 2 * sum(not run.announced for run in runs[1:])
    return sum(run.tracker.used for run in runs) < MIN_SHARE_USED * chances - FREE_CHANCES


def _outliers(votes: Mapping[int, _Vote], closed: Pool) -> list[int]:
    """Returns the keys of the votes far from the median, if those are a clear minority."""
    everyone = list(votes.values())
    if closed.runs:
        everyone.append(_Vote(closed.mean, 1 / closed.weight, closed.support))
    if len(everyone) < 2:
        return []
    total = sum(vote.support for vote in everyone)
    remaining = total
    for median in sorted(everyone):
        remaining -= median.support
        if remaining <= total / 2:
            break
    sigmas = {
        key: abs(vote.log_period - median.log_period) / math.sqrt(vote.variance + median.variance)
        for key, vote in votes.items()
    }
    # Where all runs scatter more than their errors, the bar rises, up to threefold.
    usual = min(max(1.0, 1.5 * statistics.median_low(sigmas.values())), 3.0)
    far = [key for key, distance in sigmas.items() if distance > OUTLIER_SIGMAS * usual]
    return far if sum(votes[key].support for key in far) < MAX_OUTLIER_SHARE * total else []


def _implausibility(run: Run, fit: PeriodFit, settings: Settings) -> str | None:
    length = equivalent_length(settings, run.length).length
    g = length * (math.tau / math.exp(fit.log_period)) ** 2
    spread = 2 * math.hypot(fit.timing_error, fit.model_error)
    margin = 4 * g * math.hypot(spread, settings.length_sd / run.length)
    is_far = abs(g - settings.prior_mean) > max(5 * settings.prior_sd, 0.3 * settings.prior_mean)
    is_inside = settings.prior_min - margin < g < settings.prior_max + margin
    return IMPLAUSIBLE if is_far or not is_inside else None
