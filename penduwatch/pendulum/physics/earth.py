"""The gravity to expect on Earth."""

import math

# In m/s², from an Andean summit to the poles.
EARTH_MIN_G, EARTH_MAX_G = 9.764, 9.834


def local_gravity(latitude: float, altitude: float) -> float:
    """Returns g in m/s² by the paper's formula, from degrees and metres."""
    phi = math.radians(latitude)
    sea_level = 9.780327 * (1 + 5.3024e-3 * math.sin(phi) ** 2 - 5.8e-6 * math.sin(2 * phi) ** 2)
    return sea_level - 1.965e-6 * altitude
