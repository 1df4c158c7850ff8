"""The warnings about the result itself."""

import math

from penduwatch.pendulum.diagnostics.catalog import (
    GRAVITY_MISMATCH,
    LOW_ESS,
    NO_RELEASE,
    NO_RESULT,
    Notice,
)
from penduwatch.pendulum.events.sensor import Sensor
from penduwatch.pendulum.models.result import Counts, GravityEstimate, ModelResult
from penduwatch.pendulum.physics.bob import equivalent_length
from penduwatch.pendulum.physics.earth import local_gravity
from penduwatch.pendulum.runs.release import MIN_EVENTS
from penduwatch.pendulum.settings import Settings

MISMATCH_SIGMAS = 2.75
# In m/s²: what the formula for local gravity is good to.
LOCAL_GRAVITY_SD = 0.001
MIN_ESS_SHARE = 0.05


def implied_length(settings: Settings, gravity: GravityEstimate, true_g: float) -> float:
    """Returns the length, in metres, that would have given `true_g`."""
    equivalent = equivalent_length(settings, gravity.length).length
    return gravity.length + equivalent * (true_g / gravity.g["mean"] - 1)


def gravity_mismatch(settings: Settings, result: ModelResult) -> Notice | None:
    """Warns if g differs from local gravity by more than its error allows."""
    if settings.latitude is None or not result.informed:
        return None
    gravity = result.gravity
    local = local_gravity(settings.latitude, settings.altitude)
    mean = gravity.g["mean"]
    low, high = gravity.g["ci95"]
    allowed = MISMATCH_SIGMAS * math.hypot(gravity.g["sd"], LOCAL_GRAVITY_SD)
    if abs(mean - local) <= allowed or low <= local <= high:
        return None
    if gravity.offset:
        remedy = "No offset explains it. Check the ruler, the clock and the count of periods."
    else:
        remedy = (
            f"A length of {implied_length(settings, gravity, local):.4g} m instead of "
            f"{gravity.length:g} m would explain it: measure from the pivot to the centre of the "
            f"bob{'.' if settings.length_sd else ', and give ' + repr('length_sd') + '.'}"
        )
    return GRAVITY_MISMATCH.notice(
        f"g is {abs(mean / local - 1):.2%} {'above' if mean > local else 'below'} "
        f"local gravity ({local:.4f} m/s²), more than its error allows. {remedy}"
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
    if result.informed or not sensor.recent:
        return None
    counts = result.counts
    if sensor.repeats > max(counts.received, 2):
        cause = (
            f"{sensor.repeats} times were the same as earlier ones. The clock may be too "
            "coarse, as a 32-bit float is for Unix time"
        )
    elif counts.used == counts.received < MIN_EVENTS and settings.model == "timing":
        cause = "It takes three crossings, each with a time of its own"
    else:
        cause = "No crossing could be used so far"
    return NO_RESULT.notice(f"There is no result: g is still the prior. {cause}.")


def no_release(counts: Counts) -> Notice | None:
    """Warns if the angle model could not use some crossings."""
    if counts.used == counts.received:
        return None
    return NO_RELEASE.notice(
        f"{counts.received - counts.used} crossings lie before their release or far too long "
        "after it. The angle model needs times since the release, or a 'release' field; "
        "and it takes no trials and no other lengths."
    )
