"""Tries each usual mistake on a g that is far off, and names those that would mend it."""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from penduwatch.errors import InputError
from penduwatch.pendulum.physics.bob import equivalent_length
from penduwatch.pendulum.physics.earth import GravityRange
from penduwatch.pendulum.physics.period import amplitude_for_excess
from penduwatch.pendulum.runs.phase import STRIDES
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.units import TICKS_PER_SECOND

# A g is as expected within so many sds.
MISMATCH_SIGMAS = 2.75
# Each unit in metres, and how common it is as a mistake. These chances only set the order.
LENGTH_UNITS = {
    "centimetres": (0.01, 0.2),
    "millimetres": (0.001, 0.05),
    "inches": (0.0254, 0.03),
    "feet": (0.3048, 0.02),
}
TIME_UNIT_CHANCE, MISCOUNT_CHANCE, SLOW_MOTION_CHANCE = 0.3, 0.1, 0.02
# Phones film at 60 to 960 frames a second, and play them at 30.
SLOW_MOTIONS = (2, 4, 8, 16, 32)
# Mistakes of any size: each one's chance, and the share by which it usually changes g.
MISMEASURED_LENGTH, UNTOLD_SWING, MISJUDGED_SWING = (0.5, 0.03), (0.4, 0.03), (0.15, 0.02)
WRONG_CLOCK = (0.05, 0.01)
# Beyond these, a cause is too far-fetched to name: metres, degrees, and a share of the rate.
MIN_LENGTH, MAX_LENGTH, MAX_ANGLE, MAX_CLOCK_ERROR = 0.03, 70, 90, 0.1
# The half periods in the most that `periods_per_event` takes.
MAX_STRIDE = 2000


class Mismatch(NamedTuple):
    """A g, with its relative `error`, as it comes out if an event spans `stride` half periods.

    `settings` has the length that was used. `stride` is None where nothing is counted. `correction`
    is the share of the period that was put down to the amplitude, or None if that was measured.
    """

    settings: Settings
    expected: GravityRange
    g: float
    error: float
    stride: float | None
    correction: float | None
    has_several_lengths: bool = False

    @property
    def needed(self) -> float:
        """The factor that would make g as expected."""
        return self.expected.middle / self.g


class _Cause(NamedTuple):
    """A mistake, and its prior density in log(g)."""

    density: float
    remedy: str


def likely_causes(mismatch: Mismatch) -> str:
    """Returns a sentence or two for each mistake that would explain it, the likeliest first."""
    found = [
        *_length_units(mismatch),
        *_time_units(mismatch),
        *_miscount(mismatch),
        *_slow_motion(mismatch),
        *_length(mismatch),
        *_swing(mismatch),
        *_clock(mismatch),
    ]
    remedies = [cause.remedy for cause in sorted(found, reverse=True)]
    return " Or: ".join(remedies)


def implied_length(settings: Settings, length: float, factor: float) -> float:
    """Returns the length, in metres, that would multiply g by this factor."""
    return length + equivalent_length(settings, length).length * (factor - 1)


def _length_units(mismatch: Mismatch) -> Iterator[_Cause]:
    for unit, (metres, chance) in LENGTH_UNITS.items():
        length = mismatch.settings.length * metres
        density = _density_of_factor(mismatch, metres)
        if density and _is_allowed(mismatch.settings, length):
            remedy = f"The length seems to be in {unit}: give it in metres, {length:g}."
            yield _Cause(chance * density, remedy)


def _time_units(mismatch: Mismatch) -> Iterator[_Cause]:
    ticks = TICKS_PER_SECOND[mismatch.settings.time_unit or "s"]
    for unit, per_second in TICKS_PER_SECOND.items():
        density = per_second != ticks and _density_of_factor(mismatch, (per_second / ticks) ** 2)
        if density:
            remedy = f"The times seem to be in {unit}: set 'time_unit' to '{unit}'."
            yield _Cause(TIME_UNIT_CHANCE * density, remedy)


def _miscount(mismatch: Mismatch) -> Iterator[_Cause]:
    if not mismatch.stride:
        return
    exact = mismatch.stride * math.sqrt(mismatch.needed)
    stride = round(exact)
    if stride == mismatch.stride or not 1 <= stride <= MAX_STRIDE:
        return
    if density := _density(mismatch, mismatch.g * (stride / mismatch.stride) ** 2):
        # People count whole periods, and seldom many.
        chance = MISCOUNT_CHANCE / math.sqrt(stride) / (1 + 4 * (stride % 2))
        about = "about " * (mismatch.error * stride > 0.5)
        remedy = (
            f"If you time {about}{stride / 2:g} periods at once, give the exact number as "
            "'periods_per_event'."
        )
        yield _Cause(chance * density, remedy)


def _slow_motion(mismatch: Mismatch) -> Iterator[_Cause]:
    densities = {slower: _density_of_factor(mismatch, slower**2) for slower in SLOW_MOTIONS}
    slower = max(densities, key=lambda each: densities[each])
    if densities[slower]:
        remedy = (
            f"If the times are from a film in slow motion, about {slower} times slower than life, "
            "divide them by the exact factor."
        )
        yield _Cause(SLOW_MOTION_CHANCE * densities[slower], remedy)


def _length(mismatch: Mismatch) -> Iterator[_Cause]:
    settings = mismatch.settings
    density = _density_of_size(mismatch, *MISMEASURED_LENGTH)
    if mismatch.has_several_lengths:
        remedy = "The lengths may be wrong: check each one, and the ruler."
        yield _Cause(density, remedy)
        return
    length = implied_length(settings, settings.length, mismatch.needed)
    is_likely = min(MIN_LENGTH, settings.length) / 2 < length < max(MAX_LENGTH, 2 * settings.length)
    if is_likely and _is_allowed(settings, length):
        digits = 4 if mismatch.error < 0.005 else 3
        remedy = (
            f"A length of {length:.{digits}g} m instead of {settings.length:g} m would explain "
            "it: measure again, from the pivot to the centre of the bob."
        )
        yield _Cause(density, remedy)


def _swing(mismatch: Mismatch) -> Iterator[_Cause]:
    if mismatch.correction is None:
        return
    # The swing need only bring g as far as the range that is expected.
    least = mismatch.expected.nearest(mismatch.g) / mismatch.g
    if (1 + mismatch.correction) * math.sqrt(least) < 1:
        return
    excess = (1 + mismatch.correction) * math.sqrt(mismatch.needed) - 1
    angle = math.degrees(amplitude_for_excess(excess))
    if angle <= MAX_ANGLE:
        prior = UNTOLD_SWING if mismatch.settings.angle is None else MISJUDGED_SWING
        size = f"about {angle:.0f}°" if angle > 3 else "a few degrees"
        remedy = f"A swing of {size} would explain it: measure the release angle, and give 'angle'."
        yield _Cause(_density_of_size(mismatch, *prior), remedy)


def _clock(mismatch: Mismatch) -> Iterator[_Cause]:
    error = math.sqrt(mismatch.needed) ** -1 - 1
    if abs(error) <= MAX_CLOCK_ERROR:
        remedy = (
            f"A clock that runs {abs(error):.1%} {'slow' if error > 0 else 'fast'} would explain "
            "it: check it against a watch, and give 'clock_rate'."
        )
        yield _Cause(_density_of_size(mismatch, *WRONG_CLOCK), remedy)


def _density_of_factor(mismatch: Mismatch, factor: float) -> float:
    """Returns 0 unless g times the factor is as expected, with a stride that would be learnt."""
    strides: Mapping[Any, float] = {mismatch.stride: 1}
    if mismatch.stride and not mismatch.settings.periods_per_event:
        strides = {stride: chance for stride, chance in STRIDES.items() if stride != 3}
    g = mismatch.g * factor
    return sum(
        chance * _density(mismatch, g * (stride / mismatch.stride) ** 2 if stride else g)
        for stride, chance in strides.items()
    )


def _density(mismatch: Mismatch, g: float) -> float:
    """Returns the density of this log(g), if it is spread evenly over what is expected."""
    low, high = mismatch.expected
    leeway = MISMATCH_SIGMAS * mismatch.error
    if not g > 0 or abs(math.log(g / mismatch.expected.nearest(g))) > leeway:
        return 0.0
    return 1 / (math.log(high / low) + 2 * leeway)


def _density_of_size(mismatch: Mismatch, chance: float, usual_size: float) -> float:
    """Returns it by Cauchy's law, since gross mistakes are far from rare."""
    size = math.log(mismatch.needed)
    return chance * usual_size / math.pi / (usual_size**2 + size**2)


def _is_allowed(settings: Settings, length: float) -> bool:
    """Tells whether the length would be accepted as it is printed."""
    try:
        changed: dict[str, Any] = {**settings.model_dump(), "length": float(f"{length:.3g}")}
        Settings(**changed)
    except InputError:
        return False
    return True
