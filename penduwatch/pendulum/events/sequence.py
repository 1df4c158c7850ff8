"""Finds lost messages from the gaps in `seq`."""

from dataclasses import dataclass, field

MAX_GAPS = 32


@dataclass
class SequenceGaps:
    """The latest `seq` of one stream, and the first and last number of each recent gap."""

    last: int | None = None
    gaps: list[tuple[int, int]] = field(default_factory=list)

    def add(self, seq: int) -> int:
        """Returns how many more messages are missing now: -1 if this one fills a gap."""
        missing = 0
        if self.last is not None and seq <= self.last:
            if self._fill(seq):
                return -1
            self.gaps.clear()  # The sensor has started counting afresh.
        elif self.last is not None and seq > self.last + 1:
            missing = seq - self.last - 1
            self.gaps.append((self.last + 1, seq - 1))
            del self.gaps[:-MAX_GAPS]
        self.last = seq
        return missing

    def _fill(self, seq: int) -> bool:
        for index, (first, last) in enumerate(self.gaps):
            if first <= seq <= last:
                parts = [(first, seq - 1), (seq + 1, last)]
                self.gaps[index : index + 1] = [(a, b) for a, b in parts if a <= b]
                del self.gaps[:-MAX_GAPS]
                return True
        return False
