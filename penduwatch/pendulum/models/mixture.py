"""A mixture of normal distributions, which gives smooth figures from few particles."""

import math
from collections.abc import Sequence
from typing import NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from penduwatch.smc.particles import Array

LEVELS = (0.025, 0.5, 0.975)
# In sds. By Cantelli's inequality the levels lie within it; it is densest where most laws are.
_GRID = np.sinh(np.linspace(-1, 1, 23) * math.asinh(6.4 / 0.7)) * 0.7
_COLUMN = _GRID[:, None]
_SCORES = ndtri(LEVELS).tolist()
# `merged` joins components whose means lie between two of these edges, in sds, unless only one
# has more than this share of the whole variance.
_EDGES = _GRID[1::2]
_WIDE = 1.2


class Estimate(TypedDict):
    """One quantity's posterior, as the summary gives it."""

    mean: float
    sd: float
    median: float
    ci95: list[float]


def skewed_scores(skew: float) -> list[float]:
    """Returns the LEVELS of a skewed normal law, in sds from its mean.

    Cornish and Fisher's first term is good to 0.05 sd up to a skew of a half.
    """
    return [z + skew * (z * z - 1) / 6 for z in _SCORES]


def from_scores(mean: float, sd: float, scores: Sequence[float]) -> Estimate:
    """Returns the estimate whose LEVELS lie `scores` sds from its mean."""
    low, median, high = scores
    ends = [mean + sd * low, mean + sd * high]
    return {"mean": mean, "sd": sd, "median": mean + sd * median, "ci95": ends}


class Mixture(NamedTuple):
    """A weighted sum of normal distributions. `weights` sum to one."""

    weights: Array
    means: Array
    variances: Array

    def moments(self) -> tuple[float, float]:
        """Returns the mean and the variance."""
        mean = float(self.weights.dot(self.means))
        offsets = self.means - mean
        return mean, float(self.weights.dot(offsets * offsets + self.variances))

    def higher_cumulants(self, mean: float, variance: float) -> tuple[float, float]:
        """Returns the third and fourth cumulants, which normal noise leaves as they are."""
        offsets = self.means - mean
        squares = offsets * offsets
        thrice = 3 * self.variances
        third = (self.weights * offsets).dot(squares + thrice)
        fourth = self.weights.dot(squares * (squares + 2 * thrice) + thrice * self.variances)
        return float(third), float(fourth) - 3 * variance**2

    def merged(self) -> "Mixture":
        """Returns a few dozen components with the same moments, and nearly the same shape."""
        mean, variance = self.moments()
        few = self.standardised(mean, variance)
        return Mixture(
            few.weights, mean + math.sqrt(variance) * few.means, variance * few.variances
        )

    def standardised(self, mean: float, variance: float) -> "Mixture":
        """Returns what `merged` does, in sds from the mean."""
        offsets = (self.means - mean) * variance**-0.5
        variances = self.variances * (1 / variance)
        cells = _EDGES.searchsorted(offsets) * 2 + (variances > _WIDE)
        weighted = self.weights * offsets
        weights: Array = np.bincount(cells, self.weights)  # type: ignore[assignment]
        (kept,) = (weights > 1e-12).nonzero()
        weights = weights[kept]
        means = np.bincount(cells, weighted)[kept] / weights
        squares = np.bincount(cells, weighted * offsets + self.weights * variances)[kept] / weights
        return Mixture(weights, means, squares - means * means * (1 - 1e-9))

    def scores(self) -> list[float]:
        """Returns the LEVELS of a mixture whose mean is 0 and whose sd is 1."""
        below = ndtr((_COLUMN - self.means) / np.sqrt(self.variances)).dot(self.weights)
        # On this scale a normal distribution is a straight line.
        return np.interp(_SCORES, ndtri(below * (1 - 2e-9) + 1e-9), _GRID).tolist()  # type: ignore[no-any-return]

    def picked(self, chosen: NDArray[np.intp]) -> "Mixture":
        """Returns the components at these indices, with their weights as they are."""
        return Mixture(self.weights[chosen], self.means[chosen], self.variances[chosen])

    def estimate(self) -> Estimate:
        """Returns its mean, sd, median and 95% interval."""
        mean, variance = self.moments()
        sd = math.sqrt(variance)
        standard = Mixture(self.weights, (self.means - mean) / sd, self.variances / variance)
        return from_scores(mean, sd, standard.scores())
