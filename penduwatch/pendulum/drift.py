"""Compares the sensor's clock with the times at which its messages arrive."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

# Blocks are merged in pairs when there are this many, until the longest; then the oldest go.
REMEMBERED, ENOUGH = 32, 6
SHORTEST_BLOCK, LONGEST_BLOCK = 3.0, 120.0
# Past the upper rate it is a backlog or a fast replay, not a clock.
LEAST_RATE, MOST_RATE = 1e-4, 0.05
LEAST_SECONDS = 0.1


class _Block(NamedTuple):
    """The quickest of some messages. It may still have waited for `slack`."""

    delay: float
    t: float
    slack: float = 0.0


@dataclass
class Drift:
    """Delays only add to arrival - t, so each block of time is known by its quickest message.

    Where messages come in bunches, the quickest has waited for up to the gap between two events,
    and that wait creeps just as a drift does. So it takes a drift of more than twice that.
    """

    blocks: list[_Block] = field(default_factory=list)
    block_seconds: float = SHORTEST_BLOCK
    began: float | None = None
    best: _Block = field(default_factory=lambda: _Block(0.0, 0.0))
    latest: tuple[float, float] = (0.0, 0.0)
    rate: float | None = None
    rate_error: float = 0.0

    def add(self, t: float, arrival: float) -> None:
        delay, (before, its_delay) = arrival - t, self.latest
        self.latest = t, delay
        if self.began is not None and t < before - self.block_seconds:  # It has been restarted.
            self.blocks, self.block_seconds, self.began = [], SHORTEST_BLOCK, None
        if self.began is None:
            self.began, self.best = arrival, _Block(delay, t)
            return
        slack = min(abs(delay - its_delay), abs(t - before))
        if 0 <= arrival - self.began < self.block_seconds:
            self.best = _quicker(self.best, _Block(delay, t, slack))
        else:
            self._end_block()
            self.began, self.best = arrival, _Block(delay, t, slack)

    def message(self, clock_rate: float) -> str | None:
        if self.rate is None:
            return None
        error = 1 / (1 + self.rate) - 1
        return (
            f"The sensor's clock runs {abs(error):.3%} ± {self.rate_error:.3%} "
            f"{'fast' if error > 0 else 'slow'} against this machine's, which puts g "
            f"{abs(2 * error):.3%} too {'low' if error > 0 else 'high'}. If this machine's clock "
            f"is right, set 'clock_rate' to {min(max(clock_rate * (1 + error), 0.5), 2):.5f}."
        )

    def _end_block(self) -> None:
        blocks = self.blocks = [*self.blocks[1 - REMEMBERED :], self.best]
        if len(blocks) >= ENOUGH:
            self._judge(blocks)
        if len(blocks) == REMEMBERED and self.block_seconds < LONGEST_BLOCK:
            self.blocks = list(map(_quicker, blocks[::2], blocks[1::2]))
            self.block_seconds *= 2

    def _judge(self, blocks: Sequence[_Block]) -> None:
        """A step in either clock is no drift, so both halves of the time must show it."""
        span, middle = blocks[-1].t - blocks[0].t, len(blocks) // 2
        rate, slack = _slope(blocks), median(block.slack for block in blocks)
        offsets = [block.delay - rate * block.t for block in blocks]
        centre = median(offsets)
        scatter = median(abs(offset - centre) for offset in offsets)
        least = LEAST_SECONDS + max(2 * slack, 12 * scatter)
        if abs(rate) >= MOST_RATE:
            return
        shows = abs(rate) > LEAST_RATE and abs(rate) * span > least
        if shows and min(_slope(blocks[:middle]) / rate, _slope(blocks[middle:]) / rate) > 1 / 3:
            self.rate, self.rate_error = rate, (slack / 2 + 2 * scatter) / span
        # Too short a time to show the drift again does not disprove it.
        elif self.rate and abs(rate - self.rate) * span > least:
            self.rate = None


def _quicker(one: _Block, other: _Block) -> _Block:
    return _Block(*min(one, other)[:2], max(one.slack, other.slack))


def _slope(blocks: Sequence[_Block]) -> float:
    """The median over pairs that lie half of the blocks apart."""
    pairs = zip(blocks, blocks[(len(blocks) + 1) // 2 :], strict=False)
    return median([(b.delay - a.delay) / (b.t - a.t) if b.t > a.t else 1.0 for a, b in pairs])
