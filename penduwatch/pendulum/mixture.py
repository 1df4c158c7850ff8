"""A mixture of normal distributions, which gives smooth figures from few particles."""

import math
from typing import NamedTuple, TypedDict

import numpy as np
from scipy.special import ndtr, ndtri

from penduwatch.smc.particles import Array

LEVELS = (0.025, 0.5, 0.975)
# In sds. By Cantelli's inequality the levels lie within it; it is densest where most laws are.
_GRID = np.sinh(np.linspace(-1, 1, 23) * math.asinh(6.4 / 0.7)) * 0.7
_SCORES = ndtri(LEVELS).tolist()
# `merged` joins components whose means lie between two of these edges, in sds, unless only one
# has more than this share of the whole variance.
_EDGES, _WIDE = _GRID[1::2], 1.2


class Estimate(TypedDict):
    mean: float
    sd: float
    median: float
    ci95: list[float]


def skewed_normal(mean: float, sd: float, skew: float) -> Estimate:
    """By Cornish and Fisher's first term, which is good to 0.05 sd up to a skew of a half."""
    low, median, high = (mean + sd * (z + skew * (z * z - 1) / 6) for z in _SCORES)
    return {"mean": mean, "sd": sd, "median": median, "ci95": [low, high]}


class Mixture(NamedTuple):
    """`weights` sum to one."""

    weights: Array
    means: Array
    variances: Array

    def moments(self) -> tuple[float, float]:
        mean = float(self.weights.dot(self.means))
        offsets = self.means - mean
        return mean, float(self.weights.dot(offsets * offsets + self.variances))

    def higher_cumulants(self, mean: float, variance: float) -> tuple[float, float]:
        """The third and fourth, given the first two. Normal noise leaves them as they are."""
        offsets = self.means - mean
        squares, thrice = offsets * offsets, 3 * self.variances
        third = (self.weights * offsets).dot(squares + thrice)
        fourth = self.weights.dot(squares * (squares + 2 * thrice) + thrice * self.variances)
        return float(third), float(fourth) - 3 * variance**2

    def merged(self) -> "Mixture":
        """A few dozen components with the same mean and variance, and nearly the same shape."""
        mean = float(self.weights.dot(self.means))
        offsets = self.means - mean
        squares = offsets * offsets + self.variances
        variance = float(self.weights.dot(squares))
        cells = (_EDGES * math.sqrt(variance)).searchsorted(offsets)
        cells = cells * 2 + (self.variances > _WIDE * variance)
        weights = np.bincount(cells, self.weights)
        (kept,) = (weights > 1e-12).nonzero()
        weights = weights[kept]
        means = np.bincount(cells, self.weights * offsets)[kept] / weights
        squares = np.bincount(cells, self.weights * squares)[kept] / weights
        return Mixture(weights / weights.sum(), mean + means, squares - means * means * (1 - 1e-9))

    def estimates(self) -> list[Estimate]:
        """For means and variances that have a row for each of several quantities."""
        mean = self.means.dot(self.weights)[:, None]
        offsets = self.means - mean
        sd = np.sqrt((offsets * offsets + self.variances).dot(self.weights))[:, None]
        scores = (sd * _GRID)[:, :, None] - offsets[:, None]
        scores /= np.sqrt(self.variances)[:, None]
        # On this scale a normal distribution is a straight line.
        probits = ndtri(ndtr(scores).dot(self.weights * (1 - 2e-9)) + 1e-9)
        found: list[Estimate] = []
        for (centre,), (size,), row in zip(mean.tolist(), sd.tolist(), probits, strict=True):
            low, median, high = (centre + size * x for x in np.interp(_SCORES, row, _GRID).tolist())
            found.append({"mean": centre, "sd": size, "median": median, "ci95": [low, high]})
        return found
