"""Times a pin's edges in its interrupt, and keeps the latest."""

import time
from array import array

from machine import Pin

# 17 minutes of a 1 m pendulum, in 26 kB. It must divide COUNT_WRAP.
CAPACITY = 2048
# An integer of 2**30 or more lives on the heap, which an interrupt must not touch.
COUNT_WRAP = 2**29


class Edges:
    """A ring buffer of edges, numbered from 0. Those from `oldest()` up to `count` can be read."""

    def __init__(self, pin: Pin) -> None:
        self.count = self._caught = self._micros = 0
        self._ticks = array("i", range(CAPACITY))
        self._levels = bytearray(CAPACITY)
        # Each holds an edge's microseconds, doubled, plus its level.
        self._collected = array("q", range(CAPACITY))
        self._now = time.ticks_us()
        both = Pin.IRQ_RISING | Pin.IRQ_FALLING
        try:
            pin.irq(self._on_edge, both, hard=True)
        except TypeError:  # An ESP32 has only soft interrupts.
            pin.irq(self._on_edge, both)

    def _on_edge(self, pin: Pin) -> None:
        ticks = time.ticks_us()
        slot = self._caught % CAPACITY
        self._ticks[slot] = ticks
        self._levels[slot] = pin.value()
        self._caught = (self._caught + 1) % COUNT_WRAP

    def collect(self) -> None:
        """Turn the ticks of new edges into microseconds since the start.

        Call it at least every 8 minutes, also in a silence: that is half a turn of the ticks.
        """
        new = (self._caught - self.count) % COUNT_WRAP
        now = time.ticks_us()
        self._micros += time.ticks_diff(now, self._now)
        self._now = now
        for _ in range(new):
            slot = self.count % CAPACITY
            micros = self._micros + time.ticks_diff(self._ticks[slot], now)
            self._collected[slot] = micros * 2 + self._levels[slot]
            self.count += 1

    def oldest(self) -> int:
        """Return the number of the oldest edge that is still kept."""
        return max(0, self.count - CAPACITY)

    def read(self, number: int) -> tuple[int, int]:
        """Return an edge's microseconds since the start, and the pin's level after it."""
        return divmod(self._collected[number % CAPACITY], 2)
