"""Spots a wrong length or time unit from the bare intervals, and names the likely mistake."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from penduwatch.errors import InputError
from penduwatch.pendulum.diagnostics.catalog import WRONG_SCALE, Notice
from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.physics.bob import as_simple
from penduwatch.pendulum.physics.period import (
    energy,
    expected_half_period,
    half_period_spread,
    period_stretch,
)
from penduwatch.pendulum.pooling.trials import TOO_MANY, Trials
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.units import TICKS_PER_SECOND

MAX_INTERVALS, MIN_INTERVALS = 32, 4
# Metres, and the half periods in the most that `periods_per_event` takes.
MIN_LIKELY_LENGTH, MAX_STRIDE = 0.03, 2000
LENGTH_UNITS = {"centimetres": 0.01, "millimetres": 0.001, "inches": 0.0254, "feet": 0.3048}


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
        return WRONG_SCALE.notice(
            f"Events come every {interval:.3g} s, but a pendulum of {settings.length:g} m passes "
            f"the bottom every {half:.3g} s. {_likely_cause(interval / half, strides, settings)}"
        )


def trials_warning(trials: Trials, settings: Settings) -> Notice | None:
    """Returns `wrong_scale` if most trials were set aside."""
    series = [each for key, each in trials.series.items() if key != TOO_MANY]
    if 2 * sum(each.used for each in series) >= sum(each.received for each in series):
        return None
    trial = next((each for each in reversed(trials.latest) if not each.periods), trials.latest[-1])
    length = trials.series[trial.key].length
    period = 2 * expected_half_period(as_simple(settings, length))
    count = round(trial.duration / period)
    guess = f", which here seems to be {count}" if 2 < count <= 1000 else ""
    return WRONG_SCALE.notice(
        f"A trial took {trial.duration:.4g} s, but a pendulum of {length:g} m has a period of "
        f"{period:.3g} s. Check the length, the units and 'periods_per_event'{guess}."
    )


def _distance(ratio: float, strides: Sequence[float]) -> float:
    return min(abs(math.log(max(ratio, 1e-300) / stride)) for stride in strides)


def _likely_cause(ratio: float, strides: Sequence[float], settings: Settings) -> str:
    """Mistakes come likeliest first, since several can fit."""
    ticks = TICKS_PER_SECOND[settings.time_unit or "s"]
    mistakes = [
        (ticks / per_second, f"The times seem to be in {unit}: set 'time_unit' to '{unit}'.")
        for unit, per_second in TICKS_PER_SECOND.items()
    ]
    mistakes += [
        (
            metres**-0.5,
            f"The length seems to be in {unit}: give it in metres, {settings.length * metres:g}.",
        )
        for unit, metres in LENGTH_UNITS.items()
        if _is_allowed(settings, settings.length * metres)
    ]
    for factor, remedy in mistakes:
        if _distance(ratio * factor, strides) < 0.12:
            return remedy
    check = "Check 'length' (metres), 'time_unit', and away from Earth 'prior_mean'."
    length = settings.length * ratio**2
    if length < MIN_LIKELY_LENGTH:
        return "No pendulum is that quick: these may be the samples of a trace, and no crossings."
    suits = f"They would suit a length of {length:.3g} m. " * _is_allowed(settings, length)
    if 5 < ratio < MAX_STRIDE:
        return (
            f"{suits}'length' is in metres. If you log one event in about {round(ratio) / 2:g} "
            "periods, give the exact number as 'periods_per_event'."
        )
    return suits + check


def _is_allowed(settings: Settings, length: float) -> bool:
    """Tells whether the length would be accepted as it is printed."""
    try:
        changed: dict[str, Any] = {**settings.model_dump(), "length": float(f"{length:.3g}")}
        Settings(**changed)
    except InputError:
        return False
    return True
