"""How the posterior went, thinned so that a million crossings take no more room than a hundred."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.summary import Summary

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
class History:
    points: list[Point] = field(default_factory=list)
    received: int = 0
    spacing: int = 1
    lowest_ess: float | None = None
    prior_until: int = 0

    @property
    def is_due(self) -> bool:
        return self.received >= self._recorded + self.spacing

    def count(self, crossings: int, ess: float) -> None:
        self.received += crossings
        self.lowest_ess = min(ess, self.lowest_ess or math.inf)

    def record(self, summary: Summary) -> None:
        self.points.append(self._point(summary))
        self.lowest_ess = None
        if not summary["error_budget"]:
            self.prior_until = self.received
        if len(self.points) == MOST_POINTS:
            pairs = zip(self.points[::2], self.points[1::2], strict=True)
            self.points = [late._replace(ess=min(early.ess, late.ess)) for early, late in pairs]
            self.spacing *= 2

    def up_to(self, summary: Summary) -> list[Point]:
        return [*self.points, *([self._point(summary)] if self.received > self._recorded else [])]

    @property
    def _recorded(self) -> int:
        return self.points[-1].received if self.points else 0

    def _point(self, summary: Summary) -> Point:
        low, high = summary["g"]["ci95"]
        ess, resamples = round(self.lowest_ess or summary["ess"], 1), summary["resamples"]
        rest = summary["acceptance_rate"], summary["amplitude"]
        return Point(self.received, summary["g"]["mean"], low, high, ess, resamples, *rest)
