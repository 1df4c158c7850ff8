"""One release of the bob: its events, their swing numbers, and their sums."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import takewhile
from typing import NamedTuple

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.runs.corrections import Conditions
from penduwatch.pendulum.runs.pairs import Pairing, learn_pairing
from penduwatch.pendulum.runs.pause import Timed, released_after_pause
from penduwatch.pendulum.runs.phase import PhaseFilter
from penduwatch.pendulum.runs.release import MAX_MISFITS, MIN_EVENTS, ReleaseDetector
from penduwatch.pendulum.runs.rounding import RoundingError
from penduwatch.pendulum.runs.rows import Sums
from penduwatch.pendulum.runs.tick import TickEstimator
from penduwatch.pendulum.runs.tracker import DOUBLED_WITHIN, WINDOW, Tracker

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
    doubled: int = 0
    burst_began: float | None = None
    bursts: int = 0
    # Bursts after the last used event do not count against the run.
    bursts_to_last_used: int = 0
    settled_gaps: int = 0
    # With two events a pass, each midpoint is one of `received`, and these count the rest.
    pairs: int = 0
    singles: int = 0


@dataclass
class Run:
    """Numbers one release's events and sums them into rows. It knows nothing of their fit.

    Times are kept from `origin`, since squares of Unix times have no digits to spare. `number`
    is unique for the pendulum. A run is `announced` unless it began by itself, and `resumed` if
    another came between its events. `gate_angle` is a gate's width in radians.

    `first` is the number of its first crossing. `stated` is what came with its events, while
    `length`, `angle` and `dropped` include the corrections.
    """

    name: str | None
    label: str
    number: int
    length: float
    origin: float
    tracker: Tracker
    clock: TickEstimator
    stated: Conditions
    first: int = 0
    angle: float | None = None
    dropped: bool = False
    gate_angle: float | None = None
    announced: bool = True
    resumed: bool = False
    tally: Tally = field(default_factory=Tally)
    sums: Sums = field(default_factory=Sums)
    rounding: RoundingError = field(default_factory=RoundingError)
    release: ReleaseDetector = field(default_factory=ReleaseDetector)
    records: list[Record] = field(default_factory=list)
    pairing: Pairing | None = None
    # The largest relative sd that has come with a measured amplitude.
    amplitude_error: float = 0.0
    # The latest settled events, if they were timed by hand.
    latest_settled: list[Timed] = field(default_factory=list)

    @property
    def received(self) -> int:
        """How many events it holds, with both of a pair."""
        return self.tally.received + self.tally.pairs + self.tally.singles + self._waiting

    @property
    def used(self) -> int:
        """How many of those have a swing number, or wait for the partner that will give one."""
        return self.tracker.used + min(self.tracker.used, self.tally.pairs) + self._waiting

    @property
    def _waiting(self) -> int:
        return bool(self.pairing and self.pairing.waiting)

    @property
    def has_sized_gate(self) -> bool:
        """Whether its levels give amplitudes. Those from `amplitude_rel` have no gate."""
        window = self.tracker.window
        return bool(self.gate_angle and window and window[-1].blocked)

    def add(self, arrived: Event) -> RunUpdate:
        """Numbers an event. The run gives up any events that turn out to be a new release."""
        if self.pairing:
            return self._add_half_of_pair(self.pairing, arrived)
        update = self.add_pass(arrived)
        if not update.released:
            self._learn_pairing()
        return update

    def add_pass(self, arrived: Event) -> RunUpdate:
        """Does what `add` does, for an event that is known to stand for a whole pass."""
        event = arrived._replace(t=arrived.t - self.origin, run=None)
        tracker, tally = self.tracker, self.tally
        half = tracker.expectation.half_period
        tally.received += 1
        if event.amplitude and event.amplitude_sd:
            self.amplitude_error = max(self.amplitude_error, event.amplitude_sd / event.amplitude)
        if self._is_inside_beam(event):
            tally.inside_beam += 1
            self.records.append(Record(event.t, None, "the swing barely clears the beam"))
            return RunUpdate([], [])

        began = tally.burst_began
        is_doubled = began is not None and 0 <= event.t - began < DOUBLED_WITHIN * half
        tally.doubled += is_doubled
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
        released = self._watch_for_release(event, is_placed)
        return RunUpdate(settled, released or self._take_release_after_pause())

    def steady_stretch(self, arrived: Iterable[Event]) -> list[tuple[Event, PhaseFilter]]:
        """Returns the first events, as far as they need no rival hypotheses. It changes nothing."""
        tracker = self.tracker
        is_calm = not (self.pairing or self.release.score or self.release.misfits)
        if not (is_calm and tracker.settled and not tracker.settled.is_by_hand):
            return []
        plain = takewhile(lambda e: not (e.amplitude_sd or self._is_inside_beam(e)), arrived)
        events = (each._replace(t=each.t - self.origin, run=None) for each in plain)
        return list(tracker.follow_steadily(events))

    def add_stretch(self, stretch: Sequence[tuple[Event, PhaseFilter]]) -> list[SettledEvent]:
        """Settles the window, and then the start of what `steady_stretch` gave."""
        last, after = stretch[-1]
        settled = self._settle(kept=0)
        for event, phase_filter in stretch:
            swing, stride = phase_filter.swing, phase_filter.stride
            settled.append(SettledEvent(event, swing, stride, phase_filter.half_period))
        self.clock.add_steady([event.t + self.origin for event, _ in stretch], last.on_arrival)
        self._follow_rounding_of_stretch(settled, new=len(stretch))

        numbered = [(event, phase_filter.swing) for event, phase_filter in stretch]
        self.sums.extend(numbered)
        self.records += (Record(event.t, swing) for event, swing in numbered)
        self.tracker.settle_up_to(last, after)
        self.tally.received += len(stretch)
        self.tally.bursts += len(stretch)
        self.tally.bursts_to_last_used = self.tally.bursts
        self.tally.burst_began = last.t
        return settled

    def all_records(self) -> list[Record]:
        """Returns the records that are kept, and those of the latest events as they stand."""
        latest = [Record(event.t, swing) for event, swing in self.tracker.numbered()]
        return [*self.records, *latest, *self._unplaced(self.release.misfits)]

    def _is_inside_beam(self, event: Event) -> bool:
        return (event.blocked or 0) > INSIDE_BEAM * self.tracker.expectation.half_period

    def _add_half_of_pair(self, pairing: Pairing, arrived: Event) -> RunUpdate:
        midpoint, single = pairing.add(arrived)
        if single:
            self.tally.singles += 1
            self.records.append(Record(single.t - self.origin, None, "its pass has one event only"))
        if pairing.has_ended:
            self.pairing = None
            return self.add_pass(arrived)
        if not midpoint:
            return RunUpdate([], [])
        self.tally.pairs += 1
        return self.add_pass(midpoint)

    def _learn_pairing(self) -> None:
        """Goes over to midpoints if events come in pairs: from the start, unless it is settled."""
        window = self.tracker.window
        pairing = learn_pairing(window, self.tracker.expectation)
        if not pairing:
            return
        pairing.last_midpoint += self.origin
        self.pairing = pairing
        if self.tracker.settled_until is not None or self.tally.received > len(window):
            return
        self.tracker = Tracker(self.tracker.expectation._replace(tick=0.0))
        self.clock = TickEstimator(self.clock.rate, self.clock.given)
        self.tally = Tally()
        self.sums = Sums()
        self.rounding = RoundingError()
        self.release = ReleaseDetector()
        for event in window:
            _, released = self.add(event._replace(t=event.t + self.origin))
            self.tally.singles += len(released)

    def _take_new_release(self) -> list[Event]:
        """Removes the misfits and returns them, if they are a new release."""
        rest = self.release.split_off(self.tracker)
        if rest is None:
            self._record_unplaced(self.release.dismiss())
            return []
        return self._give_up(self.release.misfits, rest)

    def _take_release_after_pause(self) -> list[Event]:
        tracker, best = self.tracker, self.tracker.best
        if not (best and tracker.missed and best.is_by_hand):
            return []
        events = released_after_pause(self.latest_settled, tracker.numbered(), best.step)
        if not events:
            return []
        self._record_unplaced(self.release.misfits)
        return self._give_up(events, tracker.without(events))

    def _give_up(self, events: list[Event], rest: Tracker) -> list[Event]:
        """Removes the events of a new release, and returns them with their own times."""
        placed = sum(event in self.tracker.window for event in events)
        self.tally.received -= len(events)
        self.tally.pairs -= min(len(events), self.tally.pairs) if self.pairing else 0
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
        return self._settle(kept=WINDOW)

    def _settle(self, kept: int) -> list[SettledEvent]:
        settled: list[SettledEvent] = []
        while True:
            before = self.tracker.settled
            if not (oldest := self.tracker.settle(kept)):
                return settled
            event, swing = oldest
            self.sums.settle()
            self.records.append(Record(event.t, swing))
            if event in self.release.misfits:
                self.release.misfits.remove(event)
            if swing is not None and (after := self.tracker.settled):
                self.tally.settled_gaps += before is not None and swing - before.swing > 1
                settled.append(SettledEvent(event, swing, after.stride, after.half_period))
                if after.is_by_hand:
                    self.latest_settled = [*self.latest_settled[-WINDOW:], (swing, event.t)]

    def _follow_rounding(self) -> None:
        _, last_swing = self.sums.pending[-1]
        if self.clock.may_be_coarse and last_swing is not None:
            latest = self.sums.pending[-ROUNDING_WINDOW:]
            used = [(swing, event.t) for event, swing in latest if swing is not None]
            self.rounding.add(used, self.clock.tick)

    def _follow_rounding_of_stretch(self, settled: Sequence[SettledEvent], new: int) -> None:
        """Follows the rounding through so many `new` events, which end `settled`."""
        if not (self.clock.tick or self.clock.divisor):
            return
        timed = [(each.swing, each.event.t) for each in settled]
        for end in range(len(timed) - new + 1, len(timed) + 1):
            latest = timed[max(end - ROUNDING_WINDOW, 0) : end]
            self.rounding.add(latest, self.clock.tick)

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


def plain_label(label: str) -> str:
    """Returns it without the hash that a file or a page adds to make a name unique."""
    return re.sub(r" ?#[0-9a-f]{8}\b", "", label)
