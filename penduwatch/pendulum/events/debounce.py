"""Joins the many short blockages of a bouncing contact, or a chattering gate, into one."""

from dataclasses import dataclass

from penduwatch.pendulum.events.event import Event

# In seconds. No bob comes back to a gate so soon, and a switch has stopped bouncing by then.
MAX_BOUNCE = 0.005


@dataclass
class Debouncer:
    """A pass lasts from its first edge to the end of its first blockage that is no bounce.

    A blockage may be a bounce if it is under MAX_BOUNCE and under half of the `usual` one. It is
    then `held` until the next shows which. `passed_until` is the last edge of the latest pass.
    """

    held: Event | None = None
    passed_until: float | None = None
    usual: float | None = None

    def add(self, blockage: Event) -> tuple[list[Event], int]:
        """Returns the passes that are now known, and 1 if this blockage has no pass of its own."""
        start, end = _edges(blockage)
        if self.passed_until is not None and _follows(self.passed_until, start):
            self.passed_until = end
            self.usual = max(self.usual or 0, end - start)
            return [], 1

        passes = []
        bounces = 0
        if held := self.held:
            self.held = None
            held_start, held_end = _edges(held)
            if _follows(held_end, start):
                blockage = blockage._replace(t=(held_start + end) / 2, blocked=end - held_start)
                bounces = 1
            else:
                passes.append(self._passed(held))
        if end - start < min(MAX_BOUNCE, self.usual / 2 if self.usual else MAX_BOUNCE):
            self.held = blockage
        else:
            passes.append(self._passed(blockage))
        return passes, bounces

    def _passed(self, event: Event) -> Event:
        start, self.passed_until = _edges(event)
        # One glitch must not make bounces look usual.
        self.usual = max(self.passed_until - start, 0.8 * (self.usual or 0))
        return event


def _edges(blockage: Event) -> tuple[float, float]:
    half = (blockage.blocked or 0) / 2
    return blockage.t - half, blockage.t + half


def _follows(end: float, start: float) -> bool:
    return abs(start - end) < MAX_BOUNCE
