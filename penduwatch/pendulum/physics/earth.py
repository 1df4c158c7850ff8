"""The gravity to expect on Earth."""

import math
from typing import NamedTuple

from penduwatch.pendulum.settings import Settings

# A prior is another world's if the Earth is so many of its sds from its mean, or this share of g.
OTHER_WORLD_SDS, OTHER_WORLD_SHARE = 3, 0.3


class GravityRange(NamedTuple):
    """The lowest and the highest g to expect, in m/s²."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        """The g halfway between them."""
        return (self.low + self.high) / 2

    def nearest(self, g: float) -> float:
        """Returns the g within the range that is nearest to this one."""
        return min(max(g, self.low), self.high)


# From an Andean summit to the poles.
EARTH = GravityRange(9.764, 9.834)


def is_on_earth(settings: Settings) -> bool:
    """Tells whether the prior on g could be meant for the Earth."""
    gap = abs(settings.prior_mean - EARTH.nearest(settings.prior_mean))
    is_near = gap <= min(OTHER_WORLD_SDS * settings.prior_sd, OTHER_WORLD_SHARE * EARTH.middle)
    return is_near and settings.prior_min < EARTH.high and settings.prior_max > EARTH.low


def expected_gravity(settings: Settings) -> GravityRange | None:
    """Returns local gravity if the place is known, else the Earth's range if it is on Earth."""
    if settings.latitude is not None:
        local = local_gravity(settings.latitude, settings.altitude)
        return GravityRange(local, local)
    return EARTH if is_on_earth(settings) else None


def local_gravity(latitude: float, altitude: float) -> float:
    """Returns g in m/s² by the paper's formula, from degrees and metres."""
    phi = math.radians(latitude)
    sea_level = 9.780327 * (1 + 5.3024e-3 * math.sin(phi) ** 2 - 5.8e-6 * math.sin(2 * phi) ** 2)
    return sea_level - 1.965e-6 * altitude
