"""Spots a wrong length or time unit from the bare intervals, and names the likely slip."""

import math
import statistics
from dataclasses import dataclass, field
from typing import Any

from penduwatch.errors import InputError
from penduwatch.pendulum.analysis import Passage
from penduwatch.pendulum.crossing import TICKS_PER_SECOND
from penduwatch.pendulum.from_settings import expected_half_period, half_period_spread
from penduwatch.pendulum.physics import energy, period_stretch
from penduwatch.pendulum.settings import Settings

REMEMBERED, ENOUGH = 32, 4
# Metres, and the half periods in the most that `periods_per_event` takes.
LEAST_LIKELY_LENGTH, MOST_STRIDE = 0.03, 2000
LENGTH_UNITS = {"centimetres": 0.01, "millimetres": 0.001, "inches": 0.0254, "feet": 0.3048}


@dataclass
class Intervals:
    """Means of two intervals in a row, in which unequal halves cancel."""

    latest: list[Passage] = field(default_factory=list)
    means: list[float] = field(default_factory=list)

    def add(self, passage: Passage) -> None:
        self.latest = [p for p in self.latest[-2:] if p.run == passage.run and p.t < passage.t]
        if len(self.latest) == 2:
            self.means.append((passage.t - self.latest[0].t) / 2)
            del self.means[:-REMEMBERED]
        self.latest.append(passage)

    def misfit(self, settings: Settings, leeway: float) -> str | None:
        """A message if events come more than `leeway` times too fast or too slowly."""
        if len(self.means) < ENOUGH:
            return None
        half, interval = expected_half_period(settings), statistics.median(self.means)
        given = settings.periods_per_event
        strides = [2 * given] if given else [1, 2, 4]
        tolerance = max(3.5 * half_period_spread(settings), math.log(leeway))
        tolerance += math.log(period_stretch(energy(math.radians(settings.angle or 0))))
        if _distance(interval / half, strides) < tolerance:
            return None
        regular = sum(abs(mean / interval - 1) < 0.25 for mean in self.means)
        if regular < 0.75 * len(self.means) and _distance(interval / half, strides) < math.log(20):
            return None
        return (
            f"Events come every {interval:.3g} s, but a pendulum of {settings.length:g} m passes "
            f"the bottom every {half:.3g} s. {_likely_cause(interval / half, strides, settings)}"
        )


def _distance(ratio: float, strides: list[float] | list[int]) -> float:
    return min(abs(math.log(max(ratio, 1e-300) / stride)) for stride in strides)


def _likely_cause(ratio: float, strides: list[float] | list[int], settings: Settings) -> str:
    """Slips come likeliest first, since several can fit."""
    ticks = TICKS_PER_SECOND[settings.time_unit or "s"]
    slips = [
        (ticks / per_second, f"The times seem to be in {unit}: set 'time_unit' to '{unit}'.")
        for unit, per_second in TICKS_PER_SECOND.items()
    ]
    slips += [
        (
            metres**-0.5,
            f"The length seems to be in {unit}: give it in metres, {settings.length * metres:g}.",
        )
        for unit, metres in LENGTH_UNITS.items()
        if _is_allowed(settings, settings.length * metres)
    ]
    for factor, cure in slips:
        if _distance(ratio * factor, strides) < 0.12:
            return cure
    check = "Check 'length' (metres), 'time_unit', and away from Earth 'prior_mean'."
    length = settings.length * ratio**2
    if length < LEAST_LIKELY_LENGTH:
        return "No pendulum is that quick: these may be the samples of a trace, and no crossings."
    suits = f"They would suit a length of {length:.3g} m. " * _is_allowed(settings, length)
    if 5 < ratio < MOST_STRIDE:
        return (
            f"{suits}'length' is in metres. If you log one event in about {round(ratio) / 2:g} "
            "periods, give the exact number as 'periods_per_event'."
        )
    return suits + check


def _is_allowed(settings: Settings, length: float) -> bool:
    """Whether it would be accepted as it is printed."""
    try:
        changed: dict[str, Any] = {**settings.model_dump(), "length": float(f"{length:.3g}")}
        Settings(**changed)
    except InputError:
        return False
    return True
