"""The ideal pendulum, and the gravity to expect on Earth."""

import math
from typing import TypeVar

import numpy as np
from scipy.special import ellipj, ellipk, ellipkinc

from penduwatch.smc.particles import Array

MAX_FOURIER_TERMS = 12
_ENERGIES = np.sin(np.linspace(0, 1.56, 180)) ** 2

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


def energy_for_stretch(stretch: float) -> float:
    return float(np.interp(stretch, period_stretch(_ENERGIES), _ENERGIES))


def amplitude_for_excess(excess: float) -> float:
    """In radians, where the period is `1 + excess` times that at zero amplitude."""
    return 2 * math.asin(math.sqrt(energy_for_stretch(1 + excess)))


class Swing:
    """The undamped motion from one release, in radians and radians per second."""

    def __init__(self, angle: float, speed: float = 0.0) -> None:
        self._angle, self._speed = angle, speed
        self._stretch = period_stretch(energy(angle))
        self._polynomial = None if speed else _fourier_polynomial(energy(angle))

    def angles(self, omega: Array, times: Array) -> Array:
        """A row for each time since release, a column for each sqrt(g / length)."""
        if self._polynomial is None:
            return self._elliptic(omega, times)
        cosine = np.cos(np.multiply.outer(times / self._stretch, omega))
        square = cosine * cosine
        result = np.full_like(cosine, self._polynomial[-1])
        for coefficient in self._polynomial[-2::-1]:
            result *= square
            result += coefficient
        result *= cosine
        return result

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


def _fourier_polynomial(m: float) -> Array | None:
    """The angle's Fourier series as coefficients of cos, cos³, ...; None if it is too long.

    One cosine then serves all the harmonics, which is several times faster than `ellipj`.
    """
    nome = math.exp(-math.pi * ellipk(1 - m) / ellipk(m))
    terms = math.ceil(math.log(1e-13) / math.log(max(nome, 1e-300)))
    if terms > MAX_FOURIER_TERMS:
        return None
    n = np.arange(terms)
    harmonics = np.zeros(2 * terms)
    harmonics[1::2] = (
        8 * (-1.0) ** n * nome ** (n + 0.5) / ((2 * n + 1) * (1 + nome ** (2 * n + 1)))
    )
    return np.append(np.polynomial.chebyshev.cheb2poly(harmonics), 0.0)[1::2]
