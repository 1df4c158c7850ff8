"""Pairs a gate's edges, which may come out of order, into events."""

from dataclasses import dataclass, field

from penduwatch.pendulum.events.debounce import MAX_BOUNCE
from penduwatch.pendulum.events.event import Event

# An edge waits for its partner until this many more have come.
MAX_EDGES = 8


@dataclass
class GateEdge:
    """One change of a gate, as an event of its own."""

    event: Event
    blocks: bool
    paired: bool = False


@dataclass
class Gate:
    """The latest edges of one stream."""

    edges: list[GateEdge] = field(default_factory=list)

    @property
    def waiting(self) -> int:
        """How many edges have no partner yet."""
        return sum(not edge.paired for edge in self.edges)

    def is_bounce(self, edge: GateEdge) -> bool:
        """Tells whether the edge only repeats the latest, as after a bounce too quick to see."""
        if not self.edges:
            return False
        latest = self.edges[-1]
        return latest.blocks == edge.blocks and abs(edge.event.t - latest.event.t) < MAX_BOUNCE

    def add(self, edge: GateEdge) -> tuple[Event | None, int]:
        """Returns the event that the edge completes, and how many older edges were given up."""
        neighbour = self._neighbour(edge)
        self.edges.append(edge)
        given_up = 0
        if len(self.edges) > MAX_EDGES:
            given_up = int(not self.edges.pop(0).paired)
        if neighbour is None or neighbour.paired or neighbour.blocks == edge.blocks:
            return None, given_up
        edge.paired = neighbour.paired = True
        return _joined(edge.event, neighbour.event), given_up

    def _neighbour(self, edge: GateEdge) -> GateEdge | None:
        """Returns the next edge in time for one that blocks, and else the one before."""
        t = edge.event.t
        side = 1 if edge.blocks else -1
        candidates = [other for other in self.edges if side * (other.event.t - t) > 0]
        return min(candidates, key=lambda other: abs(other.event.t - t), default=None)


def _joined(latest: Event, partner: Event) -> Event:
    """Returns the event midway between two edges, with the readings that either carries."""
    return latest._replace(
        t=(latest.t + partner.t) / 2,
        blocked=abs(latest.t - partner.t),
        amplitude=partner.amplitude if latest.amplitude is None else latest.amplitude,
        relative_amplitude=latest.relative_amplitude or partner.relative_amplitude,
        length=latest.length or partner.length,
        angle=partner.angle if latest.angle is None else latest.angle,
    )
