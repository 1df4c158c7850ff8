"""How the period of an ideal pendulum depends on its amplitude."""

import functools
import math
from typing import TypeVar

from scipy.special import ellipk

from penduwatch.pendulum.settings import Settings
from penduwatch.smc.particles import Array

# The relative sd of a half period that a slightly wrong length and an unknown amplitude allow.
MIN_SPREAD = 0.03
# Any wider, and one event per period could not be told from two.
MAX_SPREAD = 0.2

Energy = TypeVar("Energy", float, Array)


def energy(amplitude: float) -> float:
    """Returns sin²(amplitude / 2): the energy as a share of what would carry the bob over."""
    return math.sin(amplitude / 2) ** 2


def period_stretch(swing_energy: Energy) -> Energy:
    """Returns the period at this energy, over the period at zero amplitude."""
    return 2 / math.pi * ellipk(swing_energy)


def excess(swing_energy: Energy) -> Energy:
    """Returns `period_stretch` - 1, fast and with all its digits.

    It takes two steps of the arithmetic-geometric mean. That is right to 1 part in 10,000 at 90
    degrees, and to far less below.
    """
    cosine = (1 - swing_energy) ** 0.5
    root = cosine**0.5
    more = 1 + root
    return swing_energy * (3 + root) / (more * more * more * (1 + cosine))  # type: ignore[no-any-return]


def amplitude_for_excess(period_excess: float) -> float:
    """Returns the amplitude, in radians, that lengthens the period by this share."""
    root = max(2 / math.sqrt(1 + max(period_excess, 0)) - 1, 0)
    return 2 * math.acos(root * root)


def amplitude_for_lag(lag: float, half_period: float) -> float:
    """Returns the amplitude, in radians, that adds `lag` and so gives this half period."""
    return amplitude_for_excess(lag / (half_period - lag))


def amplitude_at_gate(level: float, gate_angle: float) -> float:
    """Returns the amplitude that a gate's level stands for. Angles are in radians.

    `level` is 2 log(amplitude / half the gate) if the swing were harmonic.
    """
    harmonic_height = math.exp(level / 2) * gate_angle / 4
    height = min(harmonic_height, 1)
    for _ in range(3):
        stretch = 1 + excess(min(height * height, 0.99))
        height = min(harmonic_height / stretch, 1)
    return 2 * math.asin(height)


@functools.lru_cache(maxsize=1024)
def expected_half_period(settings: Settings) -> float:
    """Returns the half period, in seconds, for the given length and angle and the prior's g."""
    stretch = period_stretch(energy(math.radians(settings.angle or 0)))
    return float(math.pi * math.sqrt(settings.length / settings.prior_mean) * stretch)


def half_period_spread(settings: Settings) -> float:
    """Returns the relative sd of `expected_half_period`."""
    from_g = settings.prior_sd / settings.prior_mean
    from_length = settings.length_sd / settings.length
    known = math.hypot(from_g, from_length) / 2
    return min(math.hypot(known, MIN_SPREAD), MAX_SPREAD)
