"""The ideal pendulum, and the gravity to expect on Earth."""

import functools
import math
from typing import TypeVar

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ellipj, ellipk, ellipkinc

from penduwatch.smc.particles import Array

MOST_TERMS, TOLERANCE = 24, 1e-13

Energy = TypeVar("Energy", float, Array)


def local_gravity(latitude: float, altitude: float) -> float:
    """The paper's formula, in m/s², from degrees and metres."""
    phi = math.radians(latitude)
    sea_level = 9.780327 * (1 + 5.3024e-3 * math.sin(phi) ** 2 - 5.8e-6 * math.sin(2 * phi) ** 2)
    return sea_level - 1.965e-6 * altitude


def energy(amplitude: float) -> float:
    """sin²(amplitude / 2): the swing's energy as a share of what would carry it over the top."""
    return math.sin(amplitude / 2) ** 2


def period_stretch(swing_energy: Energy) -> Energy:
    """The period at this energy, over the period at zero amplitude."""
    return 2 / math.pi * ellipk(swing_energy)


def excess(swing_energy: Energy) -> Energy:
    """`period_stretch` - 1, fast and with all its digits, from two steps of Gauss's mean.

    It is right to 1 part in 10,000 at 90 degrees, and to far less below.
    """
    cosine = (1 - swing_energy) ** 0.5
    root = cosine**0.5
    more = 1 + root
    return swing_energy * (3 + root) / (more * more * more * (1 + cosine))  # type: ignore[no-any-return]


def amplitude_for_excess(longer: float) -> float:
    """In radians, where the period is `1 + longer` times that at zero amplitude."""
    root = max(2 / math.sqrt(1 + max(longer, 0)) - 1, 0)
    return 2 * math.acos(root * root)


def amplitude_at_gate(level: float, gate_angle: float) -> float:
    """In radians. `level` is 2 log(amplitude / half the gate) if the swing were harmonic."""
    reach = math.exp(level / 2) * gate_angle / 4
    height = min(reach, 1)
    for _ in range(3):
        height = min(reach / (1 + excess(min(height * height, 0.99))), 1)
    return 2 * math.asin(height)


class Swing:
    """The undamped motion from one release, in radians and radians per second."""

    def __init__(self, angle: float, speed: float = 0.0) -> None:
        self._angle, self._speed = angle, speed
        self._stretch = period_stretch(energy(angle))
        self._polynomial = None if speed else _polynomial(energy(angle))

    def angles(self, omega: Array, times: Array, signed: bool = True) -> Array:
        """A row for each time since release, a column for each sqrt(g / length)."""
        if self._polynomial is None:
            return self._elliptic(omega, times)
        halves = np.multiply.outer(times / (math.pi * self._stretch), omega)
        turns = np.rint(halves)
        halves -= turns
        variable = np.square(halves, out=halves)
        variable -= 1 / 8
        result = variable * self._polynomial[-1]
        for coefficient in self._polynomial[-2:0:-1]:
            result += coefficient
            result *= variable
        result += self._polynomial[0]
        return result * (1 - 2 * (turns % 2)) if signed else result

    def _elliptic(self, omega: Array, times: Array) -> Array:
        height, push = math.sin(self._angle / 2), self._speed / (2 * omega)
        total = height**2 + push**2
        phase = np.multiply.outer(times, omega)
        result = np.empty_like(phase)

        swings = total < 1
        m = total[swings]
        start = ellipkinc(np.arctan2(height, push[swings]), m)
        result[:, swings] = 2 * np.arcsin(np.sqrt(m) * ellipj(phase[:, swings] + start, m)[0])

        over_the_top = ~swings
        m = total[over_the_top]
        turned = math.copysign(1, self._speed) * np.sqrt(m) * phase[:, over_the_top]
        result[:, over_the_top] = 2 * ellipj(turned + ellipkinc(self._angle / 2, 1 / m), 1 / m)[3]
        return result


@functools.lru_cache
def _polynomial(m: float) -> list[float] | None:
    """The angle x half periods from a turning point, in powers of x² - 1/8; None if too long.

    Additions and products are vectorised, so this is three times as fast as one cosine.
    """
    nodes = chebyshev.chebpts1(MOST_TERMS + 3)
    phases = ellipk(m) * (1 + np.sqrt((nodes + 1) / 2))
    angles = 2 * np.arcsin(math.sqrt(m) * ellipj(phases, m)[0])
    series = chebyshev.chebfit(nodes, angles, MOST_TERMS + 2)
    terms = 2 + int(np.flatnonzero(np.abs(series) >= TOLERANCE * np.abs(series[0]))[-1])
    if terms > MOST_TERMS:
        return None
    powers = chebyshev.cheb2poly(series[:terms])
    return [*map(float, powers * 8.0 ** np.arange(powers.size))] if powers.size > 1 else None
