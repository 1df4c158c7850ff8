"""Compares the sensor's clock with the times at which its messages arrive."""

import math
import statistics
from dataclasses import dataclass, field

REMEMBERED, ENOUGH = 40, 5
SHORTEST_BLOCK, LONGEST_BLOCK = 3.0, 120.0
# Past the upper rate it is a backlog or a fast replay, not a clock.
LEAST_RATE, MOST_RATE = 1e-4, 0.05
LEAST_SECONDS = 0.1


@dataclass
class Drift:
    """Delays only add to arrival - t, so each block of time is known by its quickest message."""

    block_began: float | None = None
    quickest: tuple[float, float] = (0.0, 0.0)
    previous: tuple[float, float] | None = None
    rates: list[float] = field(default_factory=list)
    spans: list[float] = field(default_factory=list)
    rate: float | None = None

    def add(self, t: float, arrival: float) -> None:
        block = min(max(SHORTEST_BLOCK, sum(self.spans) / 10), LONGEST_BLOCK)
        if self.block_began is not None and 0 <= t - self.block_began < block:
            self.quickest = min(self.quickest, (arrival - t, t))
            return
        if self.block_began is not None:
            self._end_block(block)
        self.block_began, self.quickest = t, (arrival - t, t)

    def message(self, clock_rate: float) -> str | None:
        if self.rate is None:
            return None
        error = 1 / (1 + self.rate) - 1
        return (
            f"The sensor's clock runs {abs(error):.3%} {'fast' if error > 0 else 'slow'} against "
            f"this machine's, which puts g {abs(2 * error):.3%} too "
            f"{'low' if error > 0 else 'high'}. If this machine's clock is right, set "
            f"'clock_rate' to {min(max(clock_rate * (1 + error), 0.5), 2):.5f}."
        )

    def _end_block(self, block: float) -> None:
        delay, t = self.quickest
        if self.previous and 0 <= t - self.previous[1] < block / 2:
            return
        if self.previous and (span := t - self.previous[1]) > 0:
            self.rates = [*self.rates[1 - REMEMBERED :], (delay - self.previous[0]) / span]
            self.spans = [*self.spans[1 - REMEMBERED :], min(span, 2 * LONGEST_BLOCK)]
        self.previous, self.rate = self.quickest, None
        if len(self.rates) >= ENOUGH:
            rate = statistics.median(self.rates)
            scatter = statistics.median(abs(other - rate) for other in self.rates)
            least = max(LEAST_RATE, LEAST_SECONDS / sum(self.spans))
            if max(least, 12 * scatter / math.sqrt(len(self.rates))) < abs(rate) < MOST_RATE:
                self.rate = rate
