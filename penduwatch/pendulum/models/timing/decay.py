"""The law of drag: how each particle's amplitude falls from one row to the next.

With n counting half periods and q the `quadratic_ratio`, as in docs/models.md:

    V[n] = (1 + q) exp(drag n / (1 + q)) - q
    A[n] = A[0] max(1 - friction (V[n] - 1), MIN_LEFT) / V[n]
    ε[n] = the excess of the period at the amplitude A[n]
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.models.timing.priors import Physics
from penduwatch.pendulum.physics.period import excess
from penduwatch.smc.particles import Array

# These keep the sums finite for particles whose swing has long died.
MAX_EXPONENT, MAX_GROWTH, MIN_LEFT = 30, 10, 0.05


class Decay(NamedTuple):
    """What the law of drag gives for the step from one row to the next, for each particle."""

    lost: Array  # log(A[0] / A) at the new row.
    fade: Array  # The fall in log(energy) over the step.
    kept: Array  # ε after the step, over ε before it.
    growth: Array  # A before the step, over A after it.
    area: Array  # The sum of ε over the step, over ε before it.
    rate: Array  # How fast log(energy) falls at the new row,
    slope: Array  # and log(ε).
    elasticity: Array  # d log(ε) / d log(energy), which is about 1 + 2.25 ε.


class DragLaw:
    """The law of drag for one set of particles."""

    def __init__(self, physics: Physics) -> None:
        self._physics = physics
        self.first_energy = np.sin(physics.amplitude * (math.pi / 360)) ** 2
        self._one_and_ratio = 1 + physics.quadratic_ratio
        self._linear_drag = physics.drag / self._one_and_ratio

    def steps(self, start: float, ends: Sequence[float]) -> list[Decay]:
        """Returns the steps from n = `start` to each of the `ends` in turn."""
        # Each step has a node at its start, middle and end, for Simpson's rule.
        nodes = [start]
        for end in ends:
            nodes += (nodes[-1] + end) / 2, end
        n = np.array(nodes)[:, None]
        before, middle, after = slice(0, -1, 2), slice(1, None, 2), slice(2, None, 2)
        friction = self._physics.friction

        exponent = np.minimum(self._linear_drag * n, MAX_EXPONENT)
        viscous = np.expm1(exponent) * self._one_and_ratio + 1  # V
        # Dry friction takes a fixed share of the first amplitude, and so ever more of what is left.
        left = np.maximum(1 - friction * (viscous - 1), MIN_LEFT)
        shrunk = viscous / left  # A[0] / A
        epsilon = excess(self.first_energy / (shrunk * shrunk))

        lost = np.log(shrunk[::2])
        fade = 2 * (lost[1:] - lost[:-1])
        kept = epsilon[after] / epsilon[before]
        growth = np.minimum(shrunk[after] / shrunk[before], MAX_GROWTH)
        simpson = epsilon[before] + 4 * epsilon[middle] + epsilon[after]
        area = simpson / epsilon[before] * ((n[after] - n[before]) / 6)
        rate = 2 * self._linear_drag * (1 + self._physics.quadratic_ratio / viscous[after])
        rate *= 1 + friction * shrunk[after] * (left[after] > MIN_LEFT)
        elasticity = 1 + 2.25 * epsilon[after]
        slope = rate * elasticity
        return list(map(Decay, lost[1:], fade, kept, growth, area, rate, slope, elasticity))
