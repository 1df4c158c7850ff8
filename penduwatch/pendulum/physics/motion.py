"""The angle of an undamped pendulum against time, in closed form."""

import functools
import math

import numpy as np
from numpy.polynomial import chebyshev
from scipy.special import ellipj, ellipk, ellipkinc

from penduwatch.pendulum.physics.period import energy, period_stretch
from penduwatch.smc.particles import Array

# A polynomial stands in for the elliptic functions if so many terms reach this relative error.
MAX_TERMS, TOLERANCE = 24, 1e-13


class UndampedMotion:
    """The motion from one release, in radians and radians per second."""

    def __init__(self, angle: float, speed: float = 0.0) -> None:
        self._angle = angle
        self._speed = speed
        self._stretch = period_stretch(energy(angle))
        self._polynomial = None if speed else _polynomial(energy(angle))

    def angles(self, omega: Array, times: Array, signed: bool = True) -> Array:
        """Returns a row for each time since release, and a column for each sqrt(g / length).

        Without `signed`, the signs may be wrong, which is quicker.
        """
        if self._polynomial is None:
            return self._elliptic(omega, times)
        halves = np.multiply.outer(times / (math.pi * self._stretch), omega)
        turns = np.rint(halves)
        halves -= turns
        variable = np.square(halves, out=halves)
        variable -= 1 / 8
        # Horner's scheme, in place.
        constant, *middle, highest = self._polynomial
        result = variable * highest
        for coefficient in reversed(middle):
            result += coefficient
            result *= variable
        result += constant
        return result * (1 - 2 * (turns % 2)) if signed else result

    def _elliptic(self, omega: Array, times: Array) -> Array:
        height = math.sin(self._angle / 2)
        push = self._speed / (2 * omega)
        total = height**2 + push**2
        phase = np.multiply.outer(times, omega)
        result = np.empty_like(phase)

        swings = total < 1
        m = total[swings]
        start = ellipkinc(np.arctan2(height, push[swings]), m)
        sn, *_ = ellipj(phase[:, swings] + start, m)
        result[:, swings] = 2 * np.arcsin(np.sqrt(m) * sn)

        over_the_top = ~swings
        m = total[over_the_top]
        turned = math.copysign(1, self._speed) * np.sqrt(m) * phase[:, over_the_top]
        *_, jacobi_amplitude = ellipj(turned + ellipkinc(self._angle / 2, 1 / m), 1 / m)
        result[:, over_the_top] = 2 * jacobi_amplitude
        return result


@functools.lru_cache
def _polynomial(m: float) -> list[float] | None:
    """Returns the angle x half periods from a turning point, in powers of x² - 1/8.

    It is None if it would be too long. Additions and products are vectorised, so a polynomial
    is three times as fast as one cosine.
    """
    nodes = chebyshev.chebpts1(MAX_TERMS + 3)
    phases = ellipk(m) * (1 + np.sqrt((nodes + 1) / 2))
    sn, *_ = ellipj(phases, m)
    angles = 2 * np.arcsin(math.sqrt(m) * sn)
    series = chebyshev.chebfit(nodes, angles, MAX_TERMS + 2)
    significant = np.flatnonzero(np.abs(series) >= TOLERANCE * np.abs(series[0]))
    terms = 2 + int(significant[-1])
    if terms > MAX_TERMS:
        return None
    powers = chebyshev.cheb2poly(series[:terms])
    return [*map(float, powers * 8.0 ** np.arange(powers.size))] if powers.size > 1 else None
