"""The least-squares line through a run's times against their swing numbers."""

import math
from collections.abc import Sequence
from typing import NamedTuple

# Less is the rounding that is left once all but one swing have been taken out.
MIN_SPREAD = 1e-6


class StraightLine(NamedTuple):
    """The sums of a line through so many `points`, kept about their means to lose no digits.

    `spread` is the sum of squares of x, and `squares` that of the residuals.
    """

    points: int = 0
    x: float = 0.0
    y: float = 0.0
    spread: float = 0.0
    slope: float = 0.0
    squares: float = 0.0

    @classmethod
    def through(cls, points: Sequence[tuple[float, float]]) -> "StraightLine":
        """Fits the line to some (x, y)."""
        if not points:
            return cls()
        xs, ys = zip(*points, strict=True)
        mean_x, mean_y = sum(xs) / len(xs), sum(ys) / len(ys)
        centred = [(x - mean_x, y - mean_y) for x, y in points]
        spread = sum([x * x for x, _ in centred])
        slope = sum([x * y for x, y in centred]) / spread if spread else 0.0
        squares = sum([(y - slope * x) ** 2 for x, y in centred])
        return cls(len(points), mean_x, mean_y, spread, slope, squares)

    def joined(self, other: "StraightLine") -> "StraightLine":
        """Returns the line through the points of both. A negative count takes points out."""
        points = self.points + other.points
        if points <= 0:
            return StraightLine()
        share = other.points / points
        weight = self.points * share
        dx, dy = other.x - self.x, other.y - self.y
        spread = self.spread + other.spread + weight * dx * dx
        products = self.spread * self.slope + other.spread * other.slope + weight * dx * dy
        slope = products / spread if spread > MIN_SPREAD else 0.0
        squares = self.squares + other.squares + weight * (dy - slope * dx) ** 2
        squares += self.spread * (self.slope - slope) ** 2
        squares += other.spread * (other.slope - slope) ** 2
        return StraightLine(
            points, self.x + share * dx, self.y + share * dy, spread, slope, squares
        )

    def at(self, x: float) -> float:
        """Returns the line's y."""
        return self.y + self.slope * (x - self.x)

    def slope_sd(self, min_variance: float = 0.0) -> float:
        """Returns the standard error, from three points or more, with a floor on their variance."""
        return math.sqrt(max(self.squares / (self.points - 2), min_variance, 0) / self.spread)
