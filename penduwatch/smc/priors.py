"""What is believed before any data: one distribution for each named parameter."""

import math
from typing import Protocol

import numpy as np
from scipy.special import ndtr, ndtri

from penduwatch.smc.particles import Array


class Distribution(Protocol):
    """One parameter's law. The methods are those of scipy.stats, whose frozen laws serve too."""

    def ppf(self, levels: Array, /) -> Array:
        """Returns the quantiles at levels from 0 to 1."""

    def logpdf(self, values: Array, /) -> Array:
        """Returns the logarithm of the density."""


class Normal:
    """A normal distribution, cut to `low`..`high` if those are given.

    Raises:
        ValueError: The sd is not positive, or the mean is outside the cuts.
    """

    def __init__(
        self, mean: float, sd: float, low: float = -math.inf, high: float = math.inf
    ) -> None:
        if not (sd > 0 and low <= mean <= high and low < high):
            raise ValueError("A Normal needs sd > 0, and its mean between low and high.")
        self._mean, self._sd = mean, sd
        self._low, self._high = low, high
        self._below = float(ndtr((low - mean) / sd))
        self._mass = float(ndtr((high - mean) / sd)) - self._below

    def ppf(self, levels: Array, /) -> Array:
        values = self._mean + self._sd * ndtri(self._below + self._mass * levels)
        return np.clip(values, self._low, self._high)

    def logpdf(self, values: Array, /) -> Array:
        peak = -math.log(self._sd * self._mass * math.sqrt(math.tau))
        density = peak - (0.5 / self._sd**2) * (values - self._mean) ** 2
        density[(values < self._low) | (values > self._high)] = -np.inf
        return density


class Uniform:
    """A uniform distribution from `low` to `high`.

    Raises:
        ValueError: The bounds are infinite, or in the wrong order.
    """

    def __init__(self, low: float, high: float) -> None:
        if not 0 < high - low < math.inf:
            raise ValueError("A Uniform needs finite bounds, low below high.")
        self._low, self._high = low, high

    def ppf(self, levels: Array, /) -> Array:
        return self._low + (self._high - self._low) * levels

    def logpdf(self, values: Array, /) -> Array:
        inside = (values >= self._low) & (values <= self._high)
        return np.where(inside, -math.log(self._high - self._low), -np.inf)


class Prior:
    """Independent parameters, as in `Prior(rate=Normal(1, 0.1), size=Uniform(0, 5))`.

    For dependent ones, override `from_uniforms` and `log_density`.
    """

    def __init__(self, **distributions: Distribution) -> None:
        if not distributions:
            raise ValueError("A Prior needs at least one named parameter.")
        self.names = tuple(distributions)
        self._distributions = tuple(distributions.values())

    def from_uniforms(self, levels: Array) -> Array:
        """Turns uniforms on (0, 1) into draws. A row per parameter, a column per particle."""
        return np.array([d.ppf(row) for d, row in zip(self._distributions, levels, strict=True)])

    def log_density(self, values: Array) -> Array:
        """Returns each particle's log density, which is -inf where the prior rules it out."""
        total = self._distributions[0].logpdf(values[0])
        for distribution, row in zip(self._distributions[1:], values[1:], strict=True):
            total = total + distribution.logpdf(row)
        return total
