"""The posterior of g and of the period, worked out again only as far as the particles changed."""

import math

from penduwatch.pendulum.models.mixture import LEVELS, Estimate
from penduwatch.pendulum.models.sampler import omega
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Particles
from penduwatch.smc.particles import Array


class _Sorted:
    """One quantity of the particles, sorted once for any weights."""

    def __init__(self, values: Array) -> None:
        self._order = values.argsort()
        self._values = values[self._order]

    def estimate(self, weights: Array) -> Estimate:
        weights = weights[self._order]
        mean = float(weights @ self._values)
        deviations = self._values - mean
        sd = math.sqrt(weights @ (deviations * deviations))
        positions = weights.cumsum().searchsorted(LEVELS)
        low, median, high = self._values.take(positions, mode="clip").tolist()
        return {"mean": mean, "sd": sd, "median": median, "ci95": [low, high]}


class Marginals:
    """Summarises particles of g and the length, and keeps the work for the next call.

    The filter replaces its arrays and never alters them, so the same array means no change.
    """

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._previous: Particles | None = None
        self._sorted: list[_Sorted] = []
        self._estimates: list[Estimate] = []

    def of(self, posterior: Particles) -> list[Estimate]:
        """Returns g, and then the period."""
        previous = self._previous
        self._previous = posterior
        has_moved = not previous or previous.values is not posterior.values
        if has_moved:
            periods = math.tau / posterior[lambda p: omega(p, self._settings)]
            self._sorted = [_Sorted(posterior["g"]), _Sorted(periods)]
        if has_moved or (previous and previous.weights is not posterior.weights):
            self._estimates = [quantity.estimate(posterior.weights) for quantity in self._sorted]
        return self._estimates
