"""The one rule for what a repeat is. The estimator and the journal differ only in their memory."""

from dataclasses import dataclass

from penduwatch.pendulum.crossing import TICKS_PER_SECOND, Crossing, TimeUnit

# A bare reading of a stopwatch may rightly come again one day, so it is soon forgotten.
RECENT_CROSSINGS = 1024
UNIX_TIME_2001 = 1e9
# A count that begins again may start at 0 or 1, and may lose a message or two.
MOST_SEQ_STEP = 3


@dataclass
class RepeatRule:
    """`commands` counts `new_run`s; `highest_seq` is of unnamed crossings since the last."""

    commands: int = 0
    highest_seq: int | None = None

    def recall(self, crossing: Crossing, scope: int | None) -> bool:
        """Remembers it, and tells whether it was known: lately in that scope, or else ever."""
        raise NotImplementedError

    def new_run(self) -> None:
        self.commands, self.highest_seq = self.commands + 1, -1

    def is_repeat(self, crossing: Crossing, default_unit: TimeUnit | None) -> bool:
        per_second = TICKS_PER_SECOND[crossing.unit or default_unit or "s"]
        if crossing.run is not None or crossing.t > UNIX_TIME_2001 * per_second:
            return self.recall(crossing, None)
        if crossing.seq is None:
            return self.recall(crossing, self.commands)
        known, highest = self.recall(crossing, None), self.highest_seq
        if highest is None:
            return known
        # A new release may repeat an old one's seq and time. A resent crossing is out of turn.
        if known and not 0 < crossing.seq - highest <= MOST_SEQ_STEP:
            return True
        self.highest_seq = max(highest, crossing.seq)
        return False
