"""How the posterior went, thinned so that a million crossings take no more room than a hundred."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.models.result import ModelResult

MAX_POINTS = 200


class TracePoint(NamedTuple):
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
class PosteriorTrace:
    """Points at every `spacing` crossings. g was last the prior at `prior_until` crossings."""

    points: list[TracePoint] = field(default_factory=list)
    received: int = 0
    spacing: int = 1
    lowest_ess: float | None = None
    prior_until: int = 0
    # For each point, which is public and so cannot grow a field.
    relative_amplitudes: dict[int, float] = field(default_factory=dict)

    @property
    def is_due(self) -> bool:
        """Whether it is time to record a point."""
        return self.received >= self._recorded + self.spacing

    def count(self, crossings: int, ess: float) -> None:
        """Notes an update of so many crossings."""
        self.received += crossings
        self.lowest_ess = min(ess, self.lowest_ess or math.inf)

    def record(self, result: ModelResult) -> None:
        """Adds a point, and drops every other one when there are too many."""
        self.points.append(self._point(result))
        self.lowest_ess = None
        if result.latest.relative_amplitude:
            self.relative_amplitudes[self.received] = round(result.latest.relative_amplitude, 4)
        if not result.informed:
            self.prior_until = self.received
        if len(self.points) == MAX_POINTS:
            pairs = [*zip(self.points[::2], self.points[1::2], strict=True)]
            self.points = [late._replace(ess=min(early.ess, late.ess)) for early, late in pairs]
            self.spacing *= 2
            for early, _ in pairs:
                self.relative_amplitudes.pop(early.received, None)

    def up_to(self, result: ModelResult) -> list[TracePoint]:
        """Returns the points, with the present result as the last."""
        present = [self._point(result)] if self.received > self._recorded else []
        return [*self.points, *present]

    @property
    def _recorded(self) -> int:
        return self.points[-1].received if self.points else 0

    def _point(self, result: ModelResult) -> TracePoint:
        low, high = result.gravity.g["ci95"]
        return TracePoint(
            received=self.received,
            mean=result.gravity.g["mean"],
            low=low,
            high=high,
            ess=round(self.lowest_ess or result.health.ess, 1),
            resamples=result.health.resamples,
            acceptance_rate=result.health.acceptance_rate,
            amplitude=result.latest.amplitude,
        )
