"""Compares the sensor's clock with the times at which its messages arrive."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

from penduwatch.pendulum.diagnostics.catalog import CLOCK_DRIFT, Notice

# Blocks are merged in pairs when there are this many, until the longest; then the oldest go.
MAX_BLOCKS, MIN_BLOCKS = 32, 6
SHORTEST_BLOCK, LONGEST_BLOCK = 3.0, 120.0
# Past the upper rate it is a backlog or a fast replay, not a clock.
MIN_RATE, MAX_RATE = 1e-4, 0.25
# The delay must have changed by so many seconds, and so many times its scatter.
MIN_SECONDS, MIN_SCATTERS = 0.1, 12


class _Block(NamedTuple):
    """The quickest of some messages: arrival - t, and t. It may still have waited for `wait`."""

    delay: float
    t: float
    wait: float = 0.0


@dataclass
class ClockDrift:
    """Finds the `rate` at which arrival - t grows, which is None while none shows.

    Delays only add to that difference, so each block of time is known by its quickest message.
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
        """Takes an event's time by the sensor's clock, and its arrival by this machine's."""
        delay = arrival - t
        previous_t, previous_delay = self.latest
        self.latest = t, delay
        if self.began is not None and t < previous_t - self.block_seconds:  # It was restarted.
            self.blocks = []
            self.block_seconds = SHORTEST_BLOCK
            self.began = None
        if self.began is None:
            self.began = arrival
            self.best = _Block(delay, t)
            return
        wait = min(abs(delay - previous_delay), abs(t - previous_t))
        if 0 <= arrival - self.began < self.block_seconds:
            # Few messages change the block, and a long journal has millions.
            if delay <= self.best.delay or wait > self.best.wait:
                self.best = _quicker(self.best, _Block(delay, t, wait))
        else:
            self._end_block()
            self.began = arrival
            self.best = _Block(delay, t, wait)

    def warning(self, clock_rate: float) -> Notice | None:
        """Returns `clock_drift` if a drift shows, given the `clock_rate` that is set."""
        if self.rate is None:
            return None
        error = 1 / (1 + self.rate) - 1
        return CLOCK_DRIFT.notice(
            f"The sensor's clock runs {abs(error):.3%} ± {self.rate_error:.3%} "
            f"{'fast' if error > 0 else 'slow'} against this machine's, which puts g "
            f"{abs(2 * error):.3%} too {'low' if error > 0 else 'high'}. If this machine's clock "
            f"is right, set 'clock_rate' to {min(max(clock_rate * (1 + error), 0.5), 2):.5f}."
        )

    def _end_block(self) -> None:
        self.blocks = [*self.blocks[1 - MAX_BLOCKS :], self.best]
        if len(self.blocks) >= MIN_BLOCKS:
            self._estimate(self.blocks)
        if len(self.blocks) == MAX_BLOCKS and self.block_seconds < LONGEST_BLOCK:
            self.blocks = list(map(_quicker, self.blocks[::2], self.blocks[1::2]))
            self.block_seconds *= 2

    def _estimate(self, blocks: Sequence[_Block]) -> None:
        rate = _slope(blocks)
        if abs(rate) >= MAX_RATE:
            return
        span = blocks[-1].t - blocks[0].t
        wait = median(block.wait for block in blocks)
        offsets = [block.delay - rate * block.t for block in blocks]
        centre = median(offsets)
        scatter = median(abs(offset - centre) for offset in offsets)
        min_change = MIN_SECONDS + max(2 * wait, MIN_SCATTERS * scatter)
        shows = abs(rate) > MIN_RATE and abs(rate) * span > min_change
        if shows and _is_in_both_halves(blocks, rate):
            self.rate = rate
            self.rate_error = (wait / 2 + 2 * scatter) / span
        # Too short a time to show the drift again does not disprove it.
        elif self.rate and abs(rate - self.rate) * span > min_change:
            self.rate = None


def _quicker(one: _Block, other: _Block) -> _Block:
    return min(one, other)._replace(wait=max(one.wait, other.wait))


def _is_in_both_halves(blocks: Sequence[_Block], rate: float) -> bool:
    """A step in either clock is no drift, and shows in only one half of the time."""
    middle = len(blocks) // 2
    return min(_slope(blocks[:middle]) / rate, _slope(blocks[middle:]) / rate) > 1 / 3


def _slope(blocks: Sequence[_Block]) -> float:
    """Returns the median slope over pairs that lie half of the blocks apart."""
    pairs = zip(blocks, blocks[(len(blocks) + 1) // 2 :], strict=False)
    return median([(b.delay - a.delay) / (b.t - a.t) if b.t > a.t else 1.0 for a, b in pairs])
