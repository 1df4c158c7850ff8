"""Undoes what the wire and the sensor's clock did: repeats, units, wraps, gate edges, bounces."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

from penduwatch.pendulum.events.counter import Counter
from penduwatch.pendulum.events.crossing import Crossing, identity
from penduwatch.pendulum.events.dating import Dating
from penduwatch.pendulum.events.debounce import Debouncer
from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.events.gate import Gate, GateEdge
from penduwatch.pendulum.events.repeats import RECENT_CROSSINGS, RepeatRule
from penduwatch.pendulum.events.sequence import SequenceGaps
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.units import TICKS_PER_SECOND

MAX_STREAMS = 32


@dataclass
class _Stream:
    """What is known of the messages under one run name."""

    counter: Counter = field(default_factory=Counter)
    sequence: SequenceGaps = field(default_factory=SequenceGaps)
    gate: Gate = field(default_factory=Gate)
    debouncer: Debouncer = field(default_factory=Debouncer)

    @property
    def waiting_edges(self) -> int:
        return self.gate.waiting + 2 * bool(self.debouncer.held)

    def clear(self) -> int:
        """Forgets the edges, and returns how many were waiting."""
        given_up = self.waiting_edges
        self.gate = Gate()
        self.debouncer = Debouncer()
        return given_up


@dataclass
class Sensor(RepeatRule):
    """Turns one pendulum's crossings into events, and counts what it could not use."""

    crossings: int = 0
    seq_gaps: int = 0
    edges: int = 0
    unpaired_edges: int = 0
    bounced_edges: int = 0
    repeats: int = 0
    dating: Dating = field(default_factory=Dating)
    # An ordered set and an ordered map, oldest first.
    recent: dict[str, bool] = field(default_factory=dict)
    streams: dict[str, _Stream] = field(default_factory=dict)

    @property
    def waiting_edges(self) -> int:
        """How many gate edges are not yet part of an event."""
        return self.edges and sum(stream.waiting_edges for stream in self.streams.values())

    def seen_before(self, crossing: Crossing, scope: int | None) -> bool:
        """Stores the crossing among the latest few, and tells whether it was there."""
        text = f"{'' if crossing.run else scope or 0}\n{identity(crossing)}"
        key = hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
        if key in self.recent:
            return True
        self.recent[key] = True
        if len(self.recent) > RECENT_CROSSINGS:
            del self.recent[next(iter(self.recent))]
        return False

    def new_run(self) -> None:
        """Starts afresh for the crossings that have no run name."""
        super().new_run()
        self.dating = Dating()
        if unnamed := self.streams.get(""):
            self.unpaired_edges += unnamed.clear()

    def without_repeats(self, crossings: Sequence[Crossing], settings: Settings) -> list[Crossing]:
        """Returns the crossings that are new, and counts the others."""
        fresh = [each for each in crossings if not self.is_repeat(each, settings.time_unit)]
        self.repeats += len(crossings) - len(fresh)
        return fresh

    def events(
        self, crossings: Sequence[Crossing], settings: Settings, arrival: float | None
    ) -> list[Event]:
        """Returns the dated events of one message. A gate edge gives none until it is paired."""
        read = (self._read(crossing, settings, arrival) for crossing in crossings)
        events = [event for completed in read for event in completed]
        return self.dating.dated(events, arrival) if events else []

    def _read(self, crossing: Crossing, settings: Settings, arrival: float | None) -> list[Event]:
        self.crossings += 1
        stream = self._stream(crossing.run or "")
        if crossing.seq is not None:
            self.seq_gaps += stream.sequence.add(crossing.seq)
        unit = crossing.unit or settings.time_unit or "s"
        per_second = TICKS_PER_SECOND[unit]
        rate = settings.clock_rate
        # The angle model's times start again at each release, which would look like a wrap.
        may_be_short = settings.model == "timing"
        ticks, release = stream.counter.unwrap(crossing, unit, may_be_short)
        event = Event(
            t=ticks / per_second / rate,
            blocked=None if crossing.blocked is None else crossing.blocked / per_second / rate,
            run=crossing.run,
            release=release / per_second / rate,
            amplitude=crossing.amplitude_deg,
            on_arrival=crossing.t == arrival,
            relative_amplitude=crossing.amplitude_rel,
            length=crossing.length_m,
            trial_periods=crossing.trial_periods,
            amplitude_sd=crossing.amplitude_sd_deg,
            angle=crossing.angle_deg,
            number=self.crossings,
        )
        if crossing.edge is None:
            return [event]
        return self._read_edge(stream, GateEdge(event, blocks=crossing.edge == "blocked"))

    def _read_edge(self, stream: _Stream, edge: GateEdge) -> list[Event]:
        self.edges += 1
        if stream.gate.is_bounce(edge):
            self.bounced_edges += 1
            return []
        blockage, given_up = stream.gate.add(edge)
        self.unpaired_edges += given_up
        if not blockage:
            return []
        passes, bounces = stream.debouncer.add(blockage)
        self.bounced_edges += 2 * bounces
        return passes

    def _stream(self, name: str) -> _Stream:
        """Returns the stream of that name, and makes it the latest."""
        stream = self.streams.pop(name) if name in self.streams else _Stream()
        self.streams[name] = stream
        if len(self.streams) > MAX_STREAMS:
            oldest = self.streams.pop(next(iter(self.streams)))
            self.unpaired_edges += oldest.clear()
        return stream
