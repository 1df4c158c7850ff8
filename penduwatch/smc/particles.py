"""A weighted sample, and the questions one can ask of it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from penduwatch.smc.resampling import resample

Array = NDArray[np.float64]
Parameters = Mapping[str, Array]
Quantity = str | Callable[[Parameters], NDArray[Any]]


@dataclass(frozen=True)
class Particles:
    """A weighted sample of named parameters.

    `values` has a row per parameter and a column per particle. `weights` sum to one.

    A quantity is a parameter's name, or a function of the named parameters.
    """

    names: tuple[str, ...]
    values: Array
    weights: Array

    def __getitem__(self, quantity: Quantity) -> Array:
        """Returns the quantity's value for each particle."""
        parameters: Parameters = dict(zip(self.names, self.values, strict=True))
        if isinstance(quantity, str):
            return parameters[quantity]
        return np.asarray(quantity(parameters), dtype=np.float64)

    def mean(self, quantity: Quantity) -> float:
        """Returns the quantity's weighted mean."""
        return float(self.weights @ self[quantity])

    def sd(self, quantity: Quantity) -> float:
        """Returns the quantity's weighted standard deviation."""
        values = self[quantity]
        deviations = values - self.weights @ values
        return math.sqrt(self.weights @ (deviations * deviations))

    def probability(self, event: Callable[[Parameters], NDArray[np.bool_]]) -> float:
        """Returns the weight of the particles for which `event` is true."""
        return min(self.mean(event), 1.0)

    def quantiles(self, quantity: Quantity, levels: Sequence[float]) -> list[float]:
        """Returns the quantity's weighted quantiles, for levels from 0 to 1."""
        values = self[quantity]
        order = values.argsort()
        positions = self.weights[order].cumsum().searchsorted(levels)
        return [float(value) for value in values[order.take(positions, mode="clip")]]

    def sample(self, count: int, seed: int | None = None) -> dict[str, Array]:
        """Returns `count` independent, equally weighted draws of each parameter."""
        chosen = resample(self.weights, "multinomial", np.random.default_rng(seed), count)
        return dict(zip(self.names, self.values[:, chosen], strict=True))


def normalise(log_weights: Array) -> tuple[Array, float]:
    """Returns weights that sum to one, and the log of what they summed to before."""
    peak = float(log_weights[log_weights.argmax()])  # Several times quicker than max().
    if peak == -math.inf:
        raise ValueError("The observation is impossible for every particle.")
    # The floor keeps exp() out of subnormal numbers, which are many times slower.
    weights = np.exp(np.maximum(log_weights - peak, -300.0))
    total = float(weights.sum())
    weights /= total
    return weights, peak + math.log(total)


def effective_sample_size(weights: Array) -> float:
    """Returns 1 / Σw², for weights that sum to one."""
    return min(1.0 / float(weights.dot(weights)), float(weights.size))
