"""How much a coarse clock's rounding hides.

Rounding is not independent noise. Where the events come a near-whole number of ticks apart, their
gaps stay equal and then slip by one tick, and only the slips tell the period.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.runs.tick import EXACT

# A pattern of equal gaps may also take two or three events to repeat.
HARMONICS = (1, 2, 3)


class _Stretch(NamedTuple):
    """Swings with no slip between them: their time per swing, and the first of them."""

    pace: float = 0.0
    began: int = 0


@dataclass
class RoundingError:
    """Finds the `longest` stretch of swings without a slip. Each harmonic has a present stretch."""

    longest: float = 0.0
    stretches: list[_Stretch] = field(default_factory=lambda: [_Stretch()] * len(HARMONICS))

    def add(self, latest: Sequence[tuple[int, float]], tick: float) -> None:
        """Takes the latest swing numbers and times, of which the last is new."""
        swing, t = latest[-1]
        slip = max(tick / 3, EXACT)
        for index, harmonic in enumerate(HARMONICS[: len(latest) - 1]):
            earlier_swing, earlier_t = latest[-1 - harmonic]
            swings = swing - earlier_swing
            stretch = self.stretches[index]
            if abs(t - earlier_t - stretch.pace * swings) > slip:
                stretch = _Stretch(pace=(t - earlier_t) / swings, began=earlier_swing)
                self.stretches[index] = stretch
            length = (swing - stretch.began) / (harmonic * harmonic)
            if length > self.longest:
                self.longest = length

    def variance(self, tick: float) -> float:
        """Returns the variance of independent noise that would hide as much.

        With no slip, that leaves the time per swing uncertain by 0.7 to 1 tick over the run. It
        goes in steps, since every change of it makes the filter go through all its rows.
        """
        return tick**2 / 12 * 2.0 ** math.floor(math.log2(max(self.longest, 1)))
