"""The posterior of g and of the period, worked out again only as far as the particles changed."""

import math

from penduwatch.pendulum.from_settings import omega
from penduwatch.pendulum.mixture import LEVELS, Estimate
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Particles
from penduwatch.smc.particles import Array


class _Sorted:
    def __init__(self, values: Array) -> None:
        self._order = values.argsort()
        self._values = values[self._order]

    def figures(self, weights: Array) -> tuple[float, ...]:
        weights, values = weights[self._order], self._values
        mean = float(weights @ values)
        deviations = values - mean
        quantiles = values.take(weights.cumsum().searchsorted(LEVELS), mode="clip")
        return mean, math.sqrt(weights @ (deviations * deviations)), *quantiles.tolist()


class Marginals:
    """The filter replaces its arrays and never alters them, so the same array means no change."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._seen: Particles | None = None
        self._sorted: list[_Sorted] = []
        self._figures: list[tuple[float, ...]] = []

    def of(self, posterior: Particles) -> list[Estimate]:
        """g, then the period."""
        seen, self._seen = self._seen, posterior
        moved = not seen or seen.values is not posterior.values
        if moved:
            periods = math.tau / posterior[lambda p: omega(p, self._settings)]
            self._sorted = [_Sorted(posterior["g"]), _Sorted(periods)]
        if moved or (seen and seen.weights is not posterior.weights):
            self._figures = [quantity.figures(posterior.weights) for quantity in self._sorted]
        return [
            {"mean": mean, "sd": sd, "median": median, "ci95": [low, high]}
            for mean, sd, low, median, high in self._figures
        ]
