"""Spots a wrong length or time unit from the bare intervals, and names the likely mistake."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field

from penduwatch.pendulum.diagnostics.catalog import WRONG_SCALE, Notice
from penduwatch.pendulum.diagnostics.causes import MIN_LENGTH, Mismatch, likely_causes
from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.physics.bob import as_simple
from penduwatch.pendulum.physics.earth import GravityRange, expected_gravity
from penduwatch.pendulum.physics.period import (
    energy,
    excess,
    expected_half_period,
    half_period_spread,
    period_stretch,
)
from penduwatch.pendulum.pooling.trials import TOO_MANY, Trials
from penduwatch.pendulum.settings import Settings

MAX_INTERVALS, MIN_INTERVALS = 32, 4
# The relative sd of a g from bare intervals is at least this, since the swing is not allowed for.
MIN_ERROR = 0.01
# That from one trial by hand, and the sd of a median in units of the median deviation.
TRIAL_ERROR, MEDIAN_ERROR = 0.03, 1.86
# Away from Earth, g is expected within the prior's sd of its mean, and within this share of it.
MAX_PRIOR_SHARE = 0.15


@dataclass
class Intervals:
    """Means of two intervals in a row, in which unequal halves cancel."""

    latest: list[Event] = field(default_factory=list)
    means: list[float] = field(default_factory=list)

    def add(self, event: Event) -> None:
        """Takes the next event, of any run."""
        self.latest = [e for e in self.latest[-2:] if e.run == event.run and e.t < event.t]
        if len(self.latest) == 2:
            self.means.append((event.t - self.latest[0].t) / 2)
            del self.means[:-MAX_INTERVALS]
        self.latest.append(event)

    def warning(self, settings: Settings, leeway: float) -> Notice | None:
        """Returns `wrong_scale` if events come more than `leeway` times too fast or too slowly."""
        if len(self.means) < MIN_INTERVALS:
            return None
        half = expected_half_period(settings)
        interval = statistics.median(self.means)
        given = settings.periods_per_event
        strides = [2 * given] if given else [1, 2, 4]
        tolerance = max(3.5 * half_period_spread(settings), math.log(leeway))
        tolerance += math.log(period_stretch(energy(math.radians(settings.angle or 0))))
        if _distance(interval / half, strides) < tolerance:
            return None
        regular = sum(abs(mean / interval - 1) < 0.25 for mean in self.means)
        if regular < 0.75 * len(self.means) and _distance(interval / half, strides) < math.log(20):
            return None
        scatter = statistics.median(abs(mean / interval - 1) for mean in self.means)
        error = 2 * MEDIAN_ERROR * scatter / math.sqrt(len(self.means))
        return WRONG_SCALE.notice(
            f"Events come every {interval:.3g} s, but a pendulum of {settings.length:g} m passes "
            f"the bottom every {half:.3g} s. {_causes(settings, interval, strides[0], error)}"
        )


def trials_warning(trials: Trials, settings: Settings) -> Notice | None:
    """Returns `wrong_scale` if most trials were set aside."""
    series = [each for key, each in trials.series.items() if key != TOO_MANY]
    if 2 * sum(each.used for each in series) >= sum(each.received for each in series):
        return None
    trial = next((each for each in reversed(trials.latest) if not each.periods), trials.latest[-1])
    length = trials.series[trial.key].length
    period = 2 * expected_half_period(as_simple(settings, length))
    stride = 2 * (settings.periods_per_event or 1)
    at_length = settings.model_copy(update={"length": length})
    return WRONG_SCALE.notice(
        f"A trial took {trial.duration:.4g} s, but a pendulum of {length:g} m has a period of "
        f"{period:.3g} s. {_causes(at_length, trial.duration, stride, TRIAL_ERROR)}"
    )


def _distance(ratio: float, strides: Sequence[float]) -> float:
    return min(abs(math.log(max(ratio, 1e-300) / stride)) for stride in strides)


def _causes(settings: Settings, duration: float, stride: float, timing_error: float) -> str:
    """Names the mistakes that would make so many half periods last so long."""
    simple = as_simple(settings, settings.length)
    correction = excess(energy(math.radians(settings.angle or 0)))
    half = max(duration, 1e-30) / stride / (1 + correction)
    g = simple.length * (math.pi / half) ** 2
    error = math.hypot(timing_error, simple.length_sd / simple.length, MIN_ERROR)
    spread = min(settings.prior_sd, MAX_PRIOR_SHARE * settings.prior_mean)
    of_prior = GravityRange(settings.prior_mean - spread, settings.prior_mean + spread)
    expected = expected_gravity(settings) or of_prior
    if causes := likely_causes(Mismatch(settings, expected, g, error, stride, correction)):
        return causes
    if expected.middle * (half / math.pi) ** 2 < MIN_LENGTH:
        return "No pendulum is that quick: these may be the samples of a trace, and no crossings."
    return "Check 'length' (metres), 'time_unit', and away from Earth 'prior_mean'."
