"""Undoes the overflow of a sensor's counter of milliseconds or microseconds."""

from dataclasses import dataclass

from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.pendulum.units import TICKS_PER_SECOND, TimeUnit

# MicroPython's counters wrap at 2³⁰ and C's at 2³². Across a wrap, this many seconds may pass.
MAX_SILENCES = {2**30: 300, 2**32: 600}
LONGEST_WRAP = max(MAX_SILENCES)
# An Arduino's `int` of milliseconds wraps every 65 s, so a longer silence could be a restart.
SHORT_WRAP, MAX_SHORT_SILENCE = 2**16, 15


@dataclass
class Counter:
    """The latest time of one stream: as it was read, and in `ticks` with its wraps added."""

    ticks: int | float | None = None
    reading: int | float | None = None

    def unwrap(self, crossing: Crossing, unit: TimeUnit, may_be_short: bool) -> tuple[float, float]:
        """Returns the crossing's time and that of its release, in its unit, with wraps added."""
        per_second = TICKS_PER_SECOND[unit]
        ticks = crossing.t
        release = crossing.release or 0
        is_counter = unit in ("ms", "us") and -LONGEST_WRAP / 2 <= ticks < LONGEST_WRAP
        if is_counter and crossing.trial_periods is None:
            short = self._short_turns(ticks) if may_be_short and unit == "ms" else 0
            if short:
                ticks += short * SHORT_WRAP
            else:
                ticks = _unwrapped(ticks, self.ticks, self.reading, per_second)
            if crossing.release is not None:
                release += ticks - _unwrapped(crossing.t, release, release, per_second)
        self.ticks = ticks
        self.reading = crossing.t
        return ticks, release

    def _short_turns(self, reading: float) -> int:
        """Returns how often a counter of 16 bits, signed or not, must have wrapped by now."""
        if self.ticks is None or self.reading is None:
            return 0
        if not all(-SHORT_WRAP / 2 <= each < SHORT_WRAP for each in (reading, self.reading)):
            return 0
        turns = round((self.ticks - reading) / SHORT_WRAP)
        silence = abs(reading + SHORT_WRAP * turns - self.ticks) / TICKS_PER_SECOND["ms"]
        return turns if turns > 0 and silence < MAX_SHORT_SILENCE else 0


def _unwrapped(
    reading: float, last_ticks: float | None, last_reading: float | None, per_second: int
) -> float:
    """Adds the whole turns of a counter that bring a reading close to the last one."""
    if last_ticks is None:
        return reading
    for wrap, max_silence in MAX_SILENCES.items():
        turns = round((last_ticks - reading) / wrap)
        # A longer counter that is silent for most of a short one's turn has not gone backwards.
        in_range = 0 <= reading < wrap and 0 <= (last_reading or 0) < wrap
        suits = wrap == LONGEST_WRAP or (turns >= 0 and in_range)
        if suits and abs(reading + wrap * turns - last_ticks) < max_silence * per_second:
            return reading + wrap * turns
    return reading
