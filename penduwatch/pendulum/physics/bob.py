"""The length of the simple pendulum that swings like a real ball on a real string, in air."""

import functools
import math
from typing import NamedTuple

from penduwatch.pendulum.settings import Settings

AIR_DENSITY = 1.2  # In kg/m³.
AIR_VISCOSITY = 1.5e-5  # Kinematic, in m²/s.


class LengthCorrection(NamedTuple):
    """Metres to add to the length, and their sd."""

    cause: str
    size: float
    sd: float


class EquivalentLength(NamedTuple):
    """In metres. `sd` comes from the corrections alone."""

    length: float
    sd: float


class _Effect(NamedTuple):
    """What one cause adds to the moment of inertia and to the first moment of the weight."""

    cause: str
    relative_error: float
    inertia: float
    moment: float = 0.0


def corrections(settings: Settings, length: float) -> list[LengthCorrection]:
    """Returns what each cause adds to the length, after those before it."""
    radius = (settings.bob_diameter or 0) / 2
    string_mass = settings.string_mass or 0
    string_length = max(length - radius, 0)
    mass = settings.bob_mass or 1
    air = AIR_DENSITY * 4 / 3 * math.pi * radius**3 if settings.bob_mass else 0
    boundary_layer = math.sqrt(2 * AIR_VISCOSITY / math.sqrt(settings.prior_mean / length))
    dragged_air = air and air * (1 / 2 + 9 * boundary_layer / (4 * radius))
    # The errors: the ball may be hollow or hang from a hook, the string is seldom weighed well,
    # and Stokes's value for the air holds for small swings only.
    effects = (
        _Effect("size of the bob", 0.25, inertia=mass * 2 * radius**2 / 5),
        _Effect(
            "mass of the string",
            0.1,
            inertia=string_mass * string_length**2 / 3,
            moment=string_mass * string_length / 2,
        ),
        _Effect("buoyancy", 0.05, inertia=0.0, moment=-air * length),
        _Effect("dragged air", 0.5, inertia=dragged_air * length**2),
    )
    inertia = mass * length**2
    moment = mass * length
    found = []
    for effect in effects:
        if effect.inertia or effect.moment:
            before = inertia / moment
            inertia += effect.inertia
            moment += effect.moment
            size = inertia / moment - before
            found.append(LengthCorrection(effect.cause, size, effect.relative_error * abs(size)))
    return found


def equivalent_length(settings: Settings, length: float) -> EquivalentLength:
    """Returns this length with all the corrections that the settings allow."""
    if not (settings.bob_diameter or settings.string_mass):
        return EquivalentLength(length, 0.0)
    found = corrections(settings, length)
    added = sum(correction.size for correction in found)
    return EquivalentLength(length + added, math.hypot(*(correction.sd for correction in found)))


@functools.lru_cache(maxsize=1024)
def as_simple(settings: Settings, length: float, angle: float | None = None) -> Settings:
    """Returns the settings of the equivalent simple pendulum, for a run's length and angle."""
    equivalent = equivalent_length(settings, length)
    changes = {
        "length": equivalent.length,
        "length_sd": math.hypot(settings.length_sd, equivalent.sd),
        "angle": settings.angle if angle is None else angle,
        "bob_diameter": None,
        "bob_mass": None,
        "string_mass": None,
    }
    return settings.model_copy(update=changes)
