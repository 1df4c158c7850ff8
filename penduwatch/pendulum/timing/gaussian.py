"""A small normal distribution for each particle, and the steps of a Kalman filter on it.

Every entry is an array of its own, since NumPy is several times slower on stacks of tiny matrices.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.smc.particles import Array

# A sum over the state, as a weight for each index. None stands for 1.
Weights = Mapping[int, Array | float | None]


class Gaussian(NamedTuple):
    """Its steps replace arrays and never alter them, so a copy is cheap."""

    mean: list[Array]
    covariance: list[list[Array]]

    @classmethod
    def independent(
        cls, parts: Sequence[tuple[Array | float, Array | float]], count: int
    ) -> "Gaussian":
        """From each part's mean and sd."""
        zeros = np.zeros(count)
        covariance = [[zeros] * len(parts) for _ in parts]
        for index, (_, sd) in enumerate(parts):
            covariance[index][index] = zeros + sd * sd
        return cls([zeros + mean for mean, _ in parts], covariance)

    def first(self, size: int) -> "Gaussian":
        """A copy of the first `size` parts."""
        return Gaussian(self.mean[:size], [row[:size] for row in self.covariance[:size]])

    def replace(self, index: int, weights: Weights) -> None:
        """Makes one part a sum over all."""
        row = [_sum(weights, others) for others in self.covariance]
        row[index] = _sum(weights, row)
        self.mean[index], self.covariance[index] = _sum(weights, self.mean), row
        for others, entry in zip(self.covariance, row, strict=True):
            others[index] = entry

    def add_noise(self, i: int, j: int, covariance: Array) -> None:
        self.covariance[i][j] = self.covariance[j][i] = self.covariance[i][j] + covariance

    def measure(
        self, weights: Weights, value: Array | float, noise: Array, only: Sequence[int] = ()
    ) -> Array:
        """Conditions on the value of a sum plus noise, and returns -2 log(its density).

        With `only`, just those parts' means and variances are of use afterwards, which is quicker.
        """
        mean, covariance = self.mean, self.covariance
        seen = [_sum(weights, row) for row in covariance]
        variance, miss = _sum(weights, seen) + noise, value - _sum(weights, mean)
        for i in only or range(len(mean)):
            gain, row = seen[i] / variance, covariance[i]
            mean[i] = mean[i] + gain * miss
            for j in (i,) if only else range(i + 1):
                row[j] = covariance[j][i] = row[j] - gain * seen[j]
        return miss * miss / variance + np.log(math.tau * variance)


def _sum(weights: Weights, parts: Sequence[Array]) -> Array:
    total = None
    for index, weight in weights.items():
        term = parts[index] if weight is None else parts[index] * weight
        total = term if total is None else total + term
    return total  # type: ignore[return-value]
