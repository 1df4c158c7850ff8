"""The warnings about the result itself."""

import math

from penduwatch.pendulum.diagnostics.catalog import (
    GRAVITY_MISMATCH,
    LOW_ESS,
    NO_RELEASE,
    NO_RESULT,
    PERIOD_SHIFT,
    Notice,
)
from penduwatch.pendulum.diagnostics.causes import MISMATCH_SIGMAS, Mismatch, likely_causes
from penduwatch.pendulum.events.sensor import Sensor
from penduwatch.pendulum.models.result import Counts, ModelResult
from penduwatch.pendulum.physics.earth import GravityRange, expected_gravity
from penduwatch.pendulum.runs.release import MIN_EVENTS
from penduwatch.pendulum.settings import Settings

# In m/s²: what the formula for local gravity is good to.
LOCAL_GRAVITY_SD = 0.001
MIN_ESS_SHARE = 0.05


def gravity_mismatch(settings: Settings, result: ModelResult, is_in_doubt: bool) -> Notice | None:
    """Warns if g differs from local gravity, or else from the Earth's, by more than its error.

    Where another warning has put g in doubt, that is the cause, and no other is named.
    """
    expected = expected_gravity(settings)
    if not expected or not result.informed or (is_in_doubt and settings.latitude is None):
        return None
    g = result.gravity.g
    mean = g["mean"]
    nearest = expected.nearest(mean)
    low, high = g["ci95"]
    sd = math.hypot(g["sd"], LOCAL_GRAVITY_SD)
    if abs(mean - nearest) <= MISMATCH_SIGMAS * sd or low <= nearest <= high:
        return None
    if settings.latitude is None:
        reference = f"any on Earth ({expected.low:.3f} to {expected.high:.3f} m/s²)"
    else:
        reference = f"local gravity ({nearest:.4f} m/s²)"
    causes = "" if is_in_doubt else likely_causes(_mismatch(settings, result, expected, sd))
    return GRAVITY_MISMATCH.notice(
        f"g is {abs(mean / nearest - 1):.2%} {'above' if mean > nearest else 'below'} {reference}, "
        f"more than its error allows. {causes or 'See the other warnings, and check the length.'}"
    )


def period_shift(result: ModelResult) -> Notice | None:
    """Warns if a change of the period that the amplitude does not explain is most of g's error."""
    shift, g = result.assumptions.shift, result.gravity.g
    if shift_error(result) ** 2 < g["sd"] ** 2 / 2:
        return None
    return PERIOD_SHIFT.notice(
        f"As the swing died, the period {'rose' if shift > 0 else 'fell'} by {abs(shift):.2%} "
        "more than its amplitude explains, so the interval is wider. A stiff string or a sticking "
        "pivot does that at small swings: use a thin thread, and stop before the swing is tiny."
    )


def shift_error(result: ModelResult) -> float:
    """Returns the part of g's sd, in m/s², that comes from such a change."""
    return 2 * result.gravity.g["mean"] * abs(result.assumptions.shift) / math.sqrt(3)


def _mismatch(
    settings: Settings, result: ModelResult, expected: GravityRange, sd: float
) -> Mismatch:
    gravity, assumptions = result.gravity, result.assumptions
    mean = gravity.g["mean"]
    return Mismatch(
        settings=settings.model_copy(update={"length": gravity.length}),
        expected=expected,
        g=mean,
        error=sd / mean,
        stride=assumptions.stride,
        correction=None if assumptions.amplitude_is_measured else assumptions.correction,
        has_several_lengths=gravity.offset is not None,
    )


def low_ess(settings: Settings, result: ModelResult) -> Notice | None:
    """Warns if very few particles carry the weight."""
    if result.health.ess >= MIN_ESS_SHARE * settings.particles:
        return None
    return LOW_ESS.notice(
        f"Only about {result.health.ess:.0f} of {settings.particles} particles carry weight, so "
        "the interval is unreliable. Use method 'smc' with its default threshold."
    )


def no_result(settings: Settings, result: ModelResult, sensor: Sensor) -> Notice | None:
    """Warns, with the cause, if crossings have come but g is still the prior."""
    if result.informed or not sensor.streams:
        return None
    counts = result.counts
    if sensor.repeats > max(counts.received, 2):
        cause = (
            f"{sensor.repeats} times were the same as earlier ones. The clock may be too "
            "coarse, as a 32-bit float is for Unix time"
        )
    elif 0 < counts.dropped == counts.received:
        cause = "Every run has been dropped"
    elif counts.used == counts.received < MIN_EVENTS and settings.model == "timing":
        cause = "It takes three crossings, each with a time of its own"
    else:
        cause = "No crossing could be used so far"
    return NO_RESULT.notice(f"There is no result: g is still the prior. {cause}.")


def no_release(counts: Counts) -> Notice | None:
    """Warns if the angle model could not use some crossings."""
    unused = counts.received - counts.used - counts.dropped
    if not unused:
        return None
    return NO_RELEASE.notice(
        f"{unused} crossings lie before their release or far too long "
        "after it. The angle model needs times since the release, or a 'release' field; "
        "and it takes no trials and no other lengths."
    )
