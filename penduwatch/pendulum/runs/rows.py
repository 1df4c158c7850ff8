"""A run of any length as a few rows of sums. Neighbours merge as the run grows."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import add
from typing import NamedTuple

from penduwatch.pendulum.events.event import Event
from penduwatch.pendulum.physics.period import energy, excess
from penduwatch.pendulum.runs.line import StraightLine
from penduwatch.pendulum.runs.tracker import Numbered

MAX_ROWS = 32
# A cell is a list of these sums. Each reading that an event may lack has a count of its own: GATED
# for blocked times, and SIZED for amplitudes.
SUMS = 9
COUNT, SWING, SQUARE, TIME, GATED, LOG_BLOCKED, SIZED, LOG_ENERGY, SIZED_SWING = range(SUMS)
# In degrees. It keeps the logarithm finite.
MIN_AMPLITUDE = 0.01
# A measured amplitude is good to 2% at best, and so its lag to twice that.
MIN_LAG_ERROR = 0.04
# An amplitude in any unit says as much as the blocked time of a very narrow gate, in seconds.
NARROW_GATE = 1e-9

Cell = list[float]


class Row(NamedTuple):
    """Means over the events around `n` half periods from the run's first.

    Swings to the left and right count equally, so the lead cancels and `side` is 0. With swings
    of one direction alone it is +1 or -1. Each `share` is its mean's variance over one event's.
    """

    n: float
    offset: float  # The mean distance of the events from n,
    spread: float  # and its mean square.
    t: float
    share: float
    side: int
    lead: float  # Half of how far the sides differ; 0 unless both are there.
    tilt: float  # Half of how far their n differ.
    level: float | None  # log(energy) up to a constant, from the blocked times.
    level_share: float
    lag: float | None  # From the measured amplitudes, at `lag_offset` from n.
    lag_share: float
    lag_offset: float
    lag_error: float = MIN_LAG_ERROR


@dataclass
class Sums:
    """Sums a run's events into rows of `width` swings. Cell `2 * row + swing % 2` is one direction.

    `pending` are the latest events with their swing numbers. They are in the sums, and are taken
    out again if their numbers change. `line` is that of a run's times against their swings.
    """

    width: int = 1
    cells: list[Cell] = field(default_factory=list)
    pending: list[Numbered] = field(default_factory=list)
    line: StraightLine = field(default_factory=StraightLine)

    def __post_init__(self) -> None:
        # The rows as last made: their positions, the stride and width, and the first to change.
        self._rows: list[Row] = []
        self._positions: list[int] = []
        self._made_for: tuple[int, int] | None = None
        self._changed_from = 0

    def add(self, event: Event, swing: int, sign: int = 1) -> None:
        """Adds an event to its cell, or with a `sign` of -1 takes it out."""
        while swing >= MAX_ROWS * self.width:
            self._merge()
        position = swing // self.width
        while len(self.cells) < 2 * position + 2:
            self.cells.append([0.0] * SUMS)
        cell = self.cells[2 * position + swing % 2]
        for index, term in enumerate(_terms(event, swing)):
            cell[index] += sign * term
        if not cell[COUNT]:
            cell[:] = [0.0] * SUMS  # Taking out leaves rounding errors.
        if position < self._changed_from:
            self._changed_from = position

    def revise(self, latest: Sequence[Numbered]) -> None:
        """Replaces the pending events."""
        kept = len(self.pending)
        if latest[:kept] != self.pending:
            pairs = enumerate(zip(self.pending, latest, strict=False))
            kept = next((index for index, (old, new) in pairs if old != new), len(latest))
            for event, swing in self.pending[kept:]:
                if swing is not None:
                    self.add(event, swing, -1)
                    self.line = self.line.joined(StraightLine(-1, swing, event.t))
            if not any(cell[COUNT] for cell in self.cells):
                self.width = 1
                self.cells = []
                self._made_for = None
        for event, swing in latest[kept:]:
            if swing is not None:
                self.add(event, swing)
                self.line = self.line.joined(StraightLine(1, swing, event.t))
        self.pending = list(latest)

    def extend(self, settled: Sequence[tuple[Event, int]]) -> None:
        """Adds events whose numbers are final. None may be pending."""
        for event, swing in settled:
            self.add(event, swing)
        points = [(swing, event.t) for event, swing in settled]
        self.line = self.line.joined(StraightLine.through(points))

    def settle(self) -> None:
        """Leaves the oldest pending event in the sums for good."""
        del self.pending[0]

    def rows(self, stride: int, half_period: float) -> list[Row]:
        """Returns the rows that hold events. `half_period` is needed only roughly."""
        kept = bisect.bisect_left(self._positions, self._changed_from)
        # The first row takes its slope from the second, and every other from the one before.
        if kept < 2 or self._made_for != (stride, self.width):
            kept = 0
        del self._rows[kept:]
        del self._positions[kept:]
        end = len(self.cells) // 2
        changed = range(self._positions[-1] + 1 if kept else 0, end)
        sides = {at: cells for at in changed if (cells := self._sides(at, stride))}
        centres = [(row.n, row.t) for row in self._rows[-1:]]
        first_changed = len(centres)
        centres += [(stride * _mean(cells, SWING), _mean(cells, TIME)) for cells in sides.values()]
        for index, (position, cells) in enumerate(sides.items(), first_changed):
            n, t = centres[index]
            other_n, other_t = centres[abs(index - 1) % len(centres)]
            slope = (t - other_t) / (n - other_n) if n != other_n else half_period
            self._rows.append(self._row(cells, position, stride, n, t, slope))
            self._positions.append(position)
        self._made_for = stride, self.width
        self._changed_from = end
        return list(self._rows)

    def _sides(self, position: int, stride: int) -> list[Cell]:
        """Returns a row's cell for each direction of swing that it has."""
        even = self.cells[2 * position]
        odd = self.cells[2 * position + 1]
        cells = (even, odd) if stride % 2 else (list(map(add, even, odd)),)
        return [cell for cell in cells if cell[COUNT]]

    def _row(
        self, sides: list[Cell], position: int, stride: int, n: float, t: float, slope: float
    ) -> Row:
        """Makes a row from its cells, their mean n and t, and the half period there."""
        side = 0
        lead = tilt = 0.0
        if len(sides) == 2:
            even, odd = sides
            tilt = stride * (even[SWING] / even[COUNT] - odd[SWING] / odd[COUNT]) / 2
            lead = (even[TIME] / even[COUNT] - odd[TIME] / odd[COUNT]) / 2 - slope * tilt
        else:
            side = -1 if stride % 2 and not self.cells[2 * position][COUNT] else 1
        middle = stride * ((position + 0.5) * self.width - 0.5)
        offset = n - middle
        share = _share(sides)

        # A gate's two directions may differ, which would pass for a change of amplitude.
        lopsided = side and stride % 2 and self.width > 1
        is_gated = sides[0][GATED] and all(cell[GATED] == cell[COUNT] for cell in sides)
        level = _level(sides, slope, lead) if is_gated and not lopsided else None

        lag = None
        lag_share = lag_offset = 0.0
        if sides[0][SIZED] or sides[-1][SIZED]:
            sized = sum(cell[SIZED] for cell in sides)
            period_excess = excess(math.exp(sum(cell[LOG_ENERGY] for cell in sides) / sized))
            lag = slope * period_excess / (1 + period_excess)
            lag_share = 1 / sized
            lag_offset = stride * sum(cell[SIZED_SWING] for cell in sides) / sized - middle
        return Row(
            n=middle,
            offset=offset,
            spread=max(stride**2 * _mean(sides, SQUARE) - n * n, 0) + offset * offset,
            t=t,
            share=share,
            side=side,
            lead=lead,
            tilt=tilt,
            level=level,
            level_share=0.0 if level is None else share,
            lag=lag,
            lag_share=lag_share,
            lag_offset=lag_offset,
        )

    def _merge(self) -> None:
        """Joins the rows in pairs, each direction by itself."""
        padding = [[0.0] * SUMS] * (-len(self.cells) % 4)
        cells = [*self.cells, *padding]
        firsts = (index for index in range(len(cells)) if index % 4 < 2)
        self.cells = [list(map(add, cells[index], cells[index + 2])) for index in firsts]
        self.width *= 2


def _mean(sides: list[Cell], column: int) -> float:
    """Returns the mean of one sum per event, in which both directions count equally."""
    first, last = sides[0], sides[-1]
    return (first[column] / first[COUNT] + last[column] / last[COUNT]) / 2


def _share(sides: list[Cell]) -> float:
    return (1 / sides[0][COUNT] + 1 / sides[-1][COUNT]) / (2 * len(sides))


def _level(sides: list[Cell], half_period: float, lead: float) -> float:
    omega = math.pi / half_period
    blocked = math.exp(_mean(sides, LOG_BLOCKED))
    # A harmonic swing of amplitude A blocks a gate of width 2 A * crossed for this long.
    crossed = math.sin(min(omega * blocked / 2, 1.5))
    off_centre = math.cos(min(abs(omega * lead), 1.2))
    return -2 * math.log(max(crossed * off_centre, 1e-30))


def _terms(event: Event, swing: int) -> tuple[float, ...]:
    """Returns what an event adds to a cell's sums, without the trailing zeros."""
    terms = 1, swing, swing * swing, event.t
    blocked = event.blocked
    if not blocked and event.relative_amplitude:
        blocked = NARROW_GATE / event.relative_amplitude
    if not blocked and event.amplitude is None:
        return terms
    gated = (1, math.log(blocked)) if blocked else (0, 0)
    if event.amplitude is None:
        return *terms, *gated
    log_energy = math.log(energy(math.radians(max(event.amplitude, MIN_AMPLITUDE))))
    return *terms, *gated, 1, log_energy, swing
