"""The length of the simple pendulum that swings like a real ball on a real string, in air."""

import functools
import math
from typing import NamedTuple

from penduwatch.pendulum.settings import AIR_DENSITY, Settings

AIR_VISCOSITY = 1.5e-5  # Kinematic, in m²/s.
# Shares of each correction that may be wrong: the ball may be hollow or hang from a hook, the
# string is seldom weighed well, and Stokes's value for the air holds for small swings only.
DOUBTS = {"size of the bob": 0.25, "mass of the string": 0.1, "buoyancy": 0.05, "dragged air": 0.5}


class Correction(NamedTuple):
    """Metres to add to the length."""

    cause: str
    size: float
    sd: float


def corrections(settings: Settings, length: float) -> list[Correction]:
    """Each is what its cause adds to those before it."""
    radius, string = (settings.bob_diameter or 0) / 2, settings.string_mass or 0
    mass = settings.bob_mass or 1
    air = AIR_DENSITY * 4 / 3 * math.pi * radius**3 if settings.bob_mass else 0
    layer = math.sqrt(2 * AIR_VISCOSITY / math.sqrt(settings.prior_mean / length))
    dragged = air and air * (1 / 2 + 9 * layer / (4 * radius))
    free = max(length - radius, 0)
    steps = (
        (mass * 2 * radius**2 / 5, 0.0),
        (string * free**2 / 3, string * free / 2),
        (0.0, -air * length),
        (dragged * length**2, 0.0),
    )
    inertia, moment, found = mass * length**2, mass * length, []
    for (cause, doubt), (more_inertia, more_moment) in zip(DOUBTS.items(), steps, strict=True):
        if more_inertia or more_moment:
            before = inertia / moment
            inertia, moment = inertia + more_inertia, moment + more_moment
            size = inertia / moment - before
            found.append(Correction(cause, size, doubt * abs(size)))
    return found


def equivalent_length(settings: Settings, length: float) -> tuple[float, float]:
    """And the sd that the corrections bring."""
    if not (settings.bob_diameter or settings.string_mass):
        return length, 0.0
    found = corrections(settings, length)
    return length + sum(c.size for c in found), math.hypot(*(c.sd for c in found))


@functools.lru_cache(maxsize=1024)
def as_simple(settings: Settings, length: float) -> Settings:
    """The settings of the equivalent simple pendulum, for a run of this length."""
    equivalent, sd = equivalent_length(settings, length)
    plain = dict.fromkeys(("bob_diameter", "bob_mass", "string_mass"))
    lengths = {"length": equivalent, "length_sd": math.hypot(settings.length_sd, sd)}
    return settings.model_copy(update=plain | lengths)
