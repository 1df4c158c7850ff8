"""Undoes what the wire and the sensor's clock did: repeats, units, wraps, separate gate edges."""

import hashlib
from dataclasses import dataclass, field

from penduwatch.pendulum.analysis import Passage
from penduwatch.pendulum.crossing import TICKS_PER_SECOND, Crossing, identity
from penduwatch.pendulum.dating import Dating
from penduwatch.pendulum.repeats import RECENT_CROSSINGS, RepeatRule
from penduwatch.pendulum.settings import Settings

REMEMBERED_RUNS = 32
REMEMBERED_GAPS = 32
REMEMBERED_EDGES = 8
# MicroPython's counters wrap at 2³⁰ and C's at 2³². Across a wrap, this many seconds may pass.
LONGEST_SILENCES = {2**30: 300, 2**32: 600}
WRAP = max(LONGEST_SILENCES)


@dataclass
class _Edge:
    t: float
    blocks: bool
    paired: bool = False
    readings: tuple[float | None, ...] = (None, None, None)


@dataclass
class _Stream:
    """The messages under one run name."""

    last_ticks: int | float | None = None
    last_reading: int | float | None = None
    last_seq: int | None = None
    gaps: list[tuple[int, int]] = field(default_factory=list)
    edges: list[_Edge] = field(default_factory=list)


@dataclass
class Sensor(RepeatRule):
    seq_gaps: int = 0
    edges: int = 0
    unpaired_edges: int = 0
    repeats: int = 0
    dating: Dating = field(default_factory=Dating)
    # Ordered sets and maps, oldest first.
    recent: dict[str, bool] = field(default_factory=dict)
    streams: dict[str, _Stream] = field(default_factory=dict)

    @property
    def waiting_edges(self) -> int:
        edges = (edge for stream in self.streams.values() for edge in stream.edges)
        return self.edges and sum(not edge.paired for edge in edges)

    def recall(self, crossing: Crossing, scope: int | None) -> bool:
        """Its memory is short, so that it stays small."""
        text = f"{'' if crossing.run else scope or 0}\n{identity(crossing)}"
        key = hashlib.blake2b(text.encode(), digest_size=8).hexdigest()
        if key in self.recent:
            return True
        self.recent[key] = True
        if len(self.recent) > RECENT_CROSSINGS:
            del self.recent[next(iter(self.recent))]
        return False

    def new_run(self) -> None:
        super().new_run()
        self.dating = Dating()
        if unnamed := self.streams.get(""):
            self._give_up(unnamed)

    def read(self, crossing: Crossing, settings: Settings, arrival: float | None) -> Passage | None:
        """None for a gate edge that has no partner yet."""
        stream = self._stream(crossing.run or "")
        if crossing.seq is not None:
            self._follow_seq(stream, crossing.seq)
        unit = crossing.unit or settings.time_unit or "s"
        per_second = TICKS_PER_SECOND[unit]
        ticks, release = crossing.t, crossing.release or 0
        if unit in ("ms", "us") and crossing.trial_periods is None and -WRAP / 2 <= ticks < WRAP:
            ticks = _unwrap(ticks, stream.last_ticks, per_second, stream.last_reading)
            if crossing.release is not None:
                release += ticks - _unwrap(crossing.t, release, per_second, release)
        stream.last_ticks, stream.last_reading = ticks, crossing.t

        rate = settings.clock_rate
        t = ticks / per_second / rate
        blocked = None if crossing.blocked is None else crossing.blocked / per_second / rate
        readings = crossing.amplitude_deg, crossing.amplitude_rel, crossing.length_m
        if crossing.edge is not None:
            edge = _Edge(t, crossing.edge == "blocked", readings=readings)
            if not (partner := self._pair(stream.edges, edge)):
                return None
            t, blocked = (t + partner.t) / 2, abs(t - partner.t)
            pairs = zip(readings, partner.readings, strict=True)
            readings = tuple(other if own is None else own for own, other in pairs)  # type: ignore[assignment]
        release = release / per_second / rate
        amplitude, relative, length = readings
        more = crossing.t == arrival, relative, length, crossing.trial_periods
        return Passage(t, blocked, crossing.run, release, amplitude, *more)

    def _stream(self, name: str) -> _Stream:
        stream = self.streams.pop(name) if name in self.streams else _Stream()
        self.streams[name] = stream
        if len(self.streams) > REMEMBERED_RUNS:
            self._give_up(self.streams.pop(next(iter(self.streams))))
        return stream

    def _give_up(self, stream: _Stream) -> None:
        self.unpaired_edges += sum(not edge.paired for edge in stream.edges)
        stream.edges.clear()

    def _follow_seq(self, stream: _Stream, seq: int) -> None:
        last = stream.last_seq
        if last is not None and seq <= last:
            for index, (first, final) in enumerate(stream.gaps):
                if first <= seq <= final:
                    halves = [(first, seq - 1), (seq + 1, final)]
                    stream.gaps[index : index + 1] = [(a, b) for a, b in halves if a <= b]
                    del stream.gaps[:-REMEMBERED_GAPS]
                    self.seq_gaps -= 1
                    return
            stream.gaps.clear()  # The sensor has started counting afresh.
        elif last is not None and seq > last + 1:
            stream.gaps = [*stream.gaps[1 - REMEMBERED_GAPS :], (last + 1, seq - 1)]
            self.seq_gaps += seq - last - 1
        stream.last_seq = seq

    def _pair(self, edges: list[_Edge], edge: _Edge) -> _Edge | None:
        """Joins an edge to its neighbour in time, and returns that."""
        side = 1 if edge.blocks else -1
        candidates = [other for other in edges if side * (other.t - edge.t) > 0]
        neighbour = min(candidates, key=lambda other: abs(other.t - edge.t), default=None)
        edges.append(edge)
        self.edges += 1
        if len(edges) > REMEMBERED_EDGES and not edges.pop(0).paired:
            self.unpaired_edges += 1
        if neighbour is None or neighbour.paired or neighbour.blocks == edge.blocks:
            return None
        edge.paired = neighbour.paired = True
        return neighbour


def _unwrap(ticks: float, last: float | None, per_second: int, reading: float | None) -> float:
    """Adds the whole turns of a counter that bring it close to the last `reading`, unwrapped."""
    if last is None:
        return ticks
    for wrap, longest in LONGEST_SILENCES.items():
        turns = round((last - ticks) / wrap)
        # A longer counter that is silent for most of a short one's turn has not gone backwards.
        suits = wrap == WRAP or (turns >= 0 and all(0 <= (x or 0) < wrap for x in (ticks, reading)))
        if suits and abs(ticks + wrap * turns - last) < longest * per_second:
            return ticks + wrap * turns
    return ticks
