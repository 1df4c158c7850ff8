"""The one rule for what a repeat is. The estimator and the journal differ only in their memory."""

from dataclasses import dataclass

from penduwatch.pendulum.events.crossing import Crossing
from penduwatch.pendulum.units import TICKS_PER_SECOND, TimeUnit

# A bare reading of a stopwatch may rightly come again one day, so it is soon forgotten.
RECENT_CROSSINGS = 1024
UNIX_TIME_2001 = 1e9
# A count that begins again may start at 0 or 1, and may lose a message or two.
MAX_SEQ_STEP = 3


@dataclass
class RepeatRule:
    """Tells repeats from new crossings. A subclass supplies the memory, as `seen_before`.

    `commands` counts `new_run`s; `highest_seq` is of unnamed crossings since the last.
    """

    commands: int = 0
    highest_seq: int | None = None

    def seen_before(self, crossing: Crossing, scope: int | None) -> bool:
        """Stores the crossing, and tells whether it was known: lately in that scope, else ever."""
        raise NotImplementedError

    def new_run(self) -> None:
        """Lets the times and the counts of earlier runs come again."""
        self.commands += 1
        self.highest_seq = -1

    def is_repeat(self, crossing: Crossing, default_unit: TimeUnit | None) -> bool:
        """Stores the crossing, and tells whether it is a second delivery of an earlier one."""
        per_second = TICKS_PER_SECOND[crossing.unit or default_unit or "s"]
        if crossing.run is not None or crossing.t > UNIX_TIME_2001 * per_second:
            return self.seen_before(crossing, None)
        if crossing.seq is None:
            return self.seen_before(crossing, self.commands)
        known = self.seen_before(crossing, None)
        if self.highest_seq is None:
            return known
        # A new release may repeat an old one's seq and time. A resent crossing is out of turn.
        if known and not 0 < crossing.seq - self.highest_seq <= MAX_SEQ_STEP:
            return True
        self.highest_seq = max(self.highest_seq, crossing.seq)
        return False
