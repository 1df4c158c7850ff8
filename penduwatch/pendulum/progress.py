"""How the posterior went, thinned so that a million crossings take no more room than a hundred."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.analysis import Findings

MOST_POINTS = 200


class Point(NamedTuple):
    """The summary after `received` crossings. `ess` is the lowest since the point before."""

    received: int
    mean: float
    low: float
    high: float
    ess: float
    resamples: int
    acceptance_rate: float | None
    amplitude: float | None


@dataclass
class Progress:
    points: list[Point] = field(default_factory=list)
    received: int = 0
    spacing: int = 1
    lowest_ess: float | None = None
    prior_until: int = 0
    # For each point, which is public and so cannot grow a field.
    relative_amplitudes: dict[int, float] = field(default_factory=dict)

    @property
    def is_due(self) -> bool:
        return self.received >= self._recorded + self.spacing

    def count(self, crossings: int, ess: float) -> None:
        self.received += crossings
        self.lowest_ess = min(ess, self.lowest_ess or math.inf)

    def record(self, found: Findings) -> None:
        self.points.append(self._point(found))
        self.lowest_ess = None
        if found.relative_amplitude:
            self.relative_amplitudes[self.received] = round(found.relative_amplitude, 4)
        if not found.informed:
            self.prior_until = self.received
        if len(self.points) == MOST_POINTS:
            pairs = [*zip(self.points[::2], self.points[1::2], strict=True)]
            self.points = [late._replace(ess=min(early.ess, late.ess)) for early, late in pairs]
            self.spacing *= 2
            for early, _ in pairs:
                self.relative_amplitudes.pop(early.received, None)

    def up_to(self, found: Findings) -> list[Point]:
        return [*self.points, *([self._point(found)] if self.received > self._recorded else [])]

    @property
    def _recorded(self) -> int:
        return self.points[-1].received if self.points else 0

    def _point(self, found: Findings) -> Point:
        (low, high), smc = found.g["ci95"], found.health
        rest = round(self.lowest_ess or smc.ess, 1), smc.resamples, smc.acceptance_rate
        return Point(self.received, found.g["mean"], low, high, *rest, found.amplitude)
