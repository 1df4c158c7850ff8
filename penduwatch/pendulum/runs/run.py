"""One release of the bob: its events, their swing numbers, and their sums."""

from dataclasses import dataclass, field
from typing import NamedTuple

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.runs.release import MAX_MISFITS, MIN_EVENTS, ReleaseDetector
from penduwatch.pendulum.runs.rounding import RoundingError
from penduwatch.pendulum.runs.rows import Sums
from penduwatch.pendulum.runs.tick import TickEstimator
from penduwatch.pendulum.runs.tracker import DOUBLED_WITHIN, Tracker

# A run that began by itself had one more way to fit by chance.
MIN_EVENTS_UNANNOUNCED = MIN_EVENTS + 1
# A gate that is blocked for this share of a half period times no swing.
INSIDE_BEAM = 0.5
# In half periods. A coarser tick may only be a period that happens to be round.
MAX_UNPROVEN_TICK = 0.4
# The rounding is followed over this many of the latest events.
ROUNDING_WINDOW = 6


class Record(NamedTuple):
    """An event's time in its run, and its swing number or else why it has none."""

    t: float
    swing: int | None
    reason: str | None = None


class SettledEvent(NamedTuple):
    """An event whose swing number is final, with the run's stride and half period at the time."""

    event: Event
    swing: int
    stride: int
    half_period: float


class RunUpdate(NamedTuple):
    """The events that an arrival has settled, and those that it has shown to be a new release."""

    settled: list[SettledEvent]
    released: list[Event]


@dataclass
class Tally:
    """Counts a run's events. Doubled events are one burst, and a gap is any missed swings."""

    received: int = 0
    inside_beam: int = 0
    burst_began: float | None = None
    bursts: int = 0
    # Bursts after the last used event do not count against the run.
    bursts_to_last_used: int = 0
    settled_gaps: int = 0


@dataclass
class Run:
    """Numbers one release's events and sums them into rows. It knows nothing of their fit.

    Times are kept from `origin`, since squares of Unix times have no digits to spare. `number`
    is unique for the pendulum. A run is `announced` unless it began by itself, and `resumed` if
    another came between its events. `gate_angle` is a gate's width in radians.
    """

    name: str | None
    label: str
    number: int
    length: float
    origin: float
    tracker: Tracker
    clock: TickEstimator
    gate_angle: float | None = None
    announced: bool = True
    resumed: bool = False
    tally: Tally = field(default_factory=Tally)
    sums: Sums = field(default_factory=Sums)
    rounding: RoundingError = field(default_factory=RoundingError)
    release: ReleaseDetector = field(default_factory=ReleaseDetector)
    records: list[Record] = field(default_factory=list)

    @property
    def has_sized_gate(self) -> bool:
        """Whether its levels give amplitudes. Those from `amplitude_rel` have no gate."""
        window = self.tracker.window
        return bool(self.gate_angle and window and window[-1].blocked)

    def add(self, arrived: Event) -> RunUpdate:
        """Numbers an event. The run gives up any events that turn out to be a new release."""
        event = arrived._replace(t=arrived.t - self.origin, run=None)
        tracker, tally = self.tracker, self.tally
        half = tracker.expectation.half_period
        tally.received += 1
        if event.blocked and event.blocked > INSIDE_BEAM * half:
            tally.inside_beam += 1
            self.records.append(Record(event.t, None, "the swing barely clears the beam"))
            return RunUpdate([], [])

        began = tally.burst_began
        is_doubled = began is not None and 0 <= event.t - began < DOUBLED_WITHIN * half
        if not is_doubled:
            tally.burst_began = event.t
            self.clock.add(arrived.t, arrived.on_arrival)
            self._apply_tick()

        used_before = tracker.used
        in_order = not tracker.window or event.t > tracker.window[-1].t
        is_placed = tracker.can_place(event.t)
        settled = []
        if is_placed:
            tally.bursts += not is_doubled
            settled = self._place(event)

        gained = tracker.used - used_before
        if gained > 0:
            tally.bursts_to_last_used = tally.bursts
            self.release.count_fit(gained)
        elif not is_doubled:
            self.release.count_misfit(is_near=is_placed and in_order)
        return RunUpdate(settled, self._watch_for_release(event, is_placed))

    def all_records(self) -> list[Record]:
        """Returns the records that are kept, and those of the latest events as they stand."""
        latest = [Record(event.t, swing) for event, swing in self.tracker.numbered()]
        return [*self.records, *latest, *self._unplaced(self.release.misfits)]

    def _take_new_release(self) -> list[Event]:
        """Removes the misfits and returns them, if they are a new release."""
        rest = self.release.split_off(self.tracker)
        if rest is None:
            self._record_unplaced(self.release.dismiss())
            return []
        events = self.release.misfits
        placed = sum(event in self.tracker.window for event in events)
        self.tally.received -= len(events)
        self.tally.bursts_to_last_used -= min(placed, self.tally.bursts_to_last_used - rest.used)
        self.tracker = rest
        self.release = ReleaseDetector()
        self.sums.revise(rest.numbered())
        return [event._replace(t=event.t + self.origin) for event in events]

    def _apply_tick(self) -> None:
        tick = self.clock.tick
        expectation = self.tracker.expectation
        if tick > MAX_UNPROVEN_TICK * expectation.half_period and not self.clock.slipped:
            tick = 0.0
        if tick != expectation.tick:
            self.tracker.set_tick(tick)
            self.sums.revise(self.tracker.numbered())

    def _place(self, event: Event) -> list[SettledEvent]:
        self.tracker.add(event)
        self.sums.revise(self.tracker.numbered())
        self._follow_rounding()
        settled: list[SettledEvent] = []
        while True:
            before = self.tracker.settled
            if not (oldest := self.tracker.settle()):
                return settled
            event, swing = oldest
            self.sums.settle()
            self.records.append(Record(event.t, swing))
            if event in self.release.misfits:
                self.release.misfits.remove(event)
            if swing is not None and (after := self.tracker.settled):
                self.tally.settled_gaps += before is not None and swing - before.swing > 1
                settled.append(SettledEvent(event, swing, after.stride, after.half_period))

    def _follow_rounding(self) -> None:
        _, last_swing = self.sums.pending[-1]
        if self.clock.may_be_coarse and last_swing is not None:
            latest = self.sums.pending[-ROUNDING_WINDOW:]
            used = [(swing, event.t) for event, swing in latest if swing is not None]
            self.rounding.add(used, self.clock.tick)

    def _watch_for_release(self, event: Event, is_placed: bool) -> list[Event]:
        """Keeps the event as a misfit unless all is well, and returns any new release."""
        release = self.release
        if not release.score and release.misfits:
            self._record_unplaced(release.keep_latest(0))
        # An event that is not in the window though it was placed came so late that it is settled.
        if is_placed and not (release.score and event in self.tracker.window):
            return []
        release.misfits.append(event)
        self._record_unplaced(release.keep_latest(MAX_MISFITS))
        return self._take_new_release() if release.is_alarmed else []

    def _record_unplaced(self, events: list[Event]) -> None:
        self.records += self._unplaced(events)

    def _unplaced(self, events: list[Event]) -> list[Record]:
        reason = "too late, or far from the other times"
        return [Record(each.t, None, reason) for each in events if each not in self.tracker.window]


def run_label(name: str | None, number: int) -> str:
    """Returns what people see a run called."""
    return name or f"run {number}"
