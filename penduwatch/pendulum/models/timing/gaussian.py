"""A small normal distribution for each particle, and the steps of a Kalman filter on it.

Every entry is an array of its own, since NumPy is several times slower on stacks of tiny matrices.
"""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.smc.particles import Array

# A linear combination of the state, as a coefficient for each index.
Coefficients = Mapping[int, Array | float | None]
# A coefficient of 1, which saves a multiplication.
ONE = None


class Gaussian(NamedTuple):
    """The mean and covariance of the state. Steps replace arrays, so a copy can share them."""

    mean: list[Array]
    covariance: list[list[Array]]

    @classmethod
    def independent(
        cls, parts: Sequence[tuple[Array | float, Array | float]], count: int
    ) -> "Gaussian":
        """Makes one for `count` particles, from each part's mean and sd."""
        zeros = np.zeros(count)
        covariance = [[zeros] * len(parts) for _ in parts]
        for index, (_, sd) in enumerate(parts):
            covariance[index][index] = zeros + sd * sd
        return cls([zeros + mean for mean, _ in parts], covariance)

    def marginal(self, size: int) -> "Gaussian":
        """Returns a copy of the first `size` parts."""
        return Gaussian(self.mean[:size], [row[:size] for row in self.covariance[:size]])

    def assign(self, index: int, coefficients: Coefficients) -> None:
        """Replaces one part by a linear combination of all."""
        row = [_combine(coefficients, others) for others in self.covariance]
        row[index] = _combine(coefficients, row)
        self.mean[index] = _combine(coefficients, self.mean)
        self.covariance[index] = row
        for others, entry in zip(self.covariance, row, strict=True):
            others[index] = entry

    def add_noise(self, i: int, j: int, covariance: Array) -> None:
        """Adds to the covariance of two parts."""
        self.covariance[i][j] = self.covariance[j][i] = self.covariance[i][j] + covariance

    def update(
        self,
        coefficients: Coefficients,
        value: Array | float,
        noise: Array,
        only: Sequence[int] = (),
    ) -> Array:
        """Conditions on a combination plus noise of that variance. Returns -2 log(its density).

        With `only`, just those parts' means and variances are of use afterwards, which is quicker.
        """
        mean, covariance = self.mean, self.covariance
        cross_covariance = [_combine(coefficients, row) for row in covariance]
        variance = _combine(coefficients, cross_covariance) + noise
        innovation = value - _combine(coefficients, mean)
        for i in only or range(len(mean)):
            gain = cross_covariance[i] / variance
            mean[i] = mean[i] + gain * innovation
            for j in (i,) if only else range(i + 1):
                covariance[i][j] = covariance[j][i] = covariance[i][j] - gain * cross_covariance[j]
        return innovation * innovation / variance + np.log(math.tau * variance)


def _combine(coefficients: Coefficients, parts: Sequence[Array]) -> Array:
    total = None
    for index, coefficient in coefficients.items():
        term = parts[index] if coefficient is ONE else parts[index] * coefficient
        total = term if total is None else total + term
    return total  # type: ignore[return-value]
