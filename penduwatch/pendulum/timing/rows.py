"""A run of any length as a few rows of sums. Neighbours merge as the run grows."""

import bisect
import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import add, sub
from typing import NamedTuple

from penduwatch.pendulum.analysis import Passage
from penduwatch.pendulum.physics import energy, excess

MOST_ROWS = 32
# A cell's sums. Each reading that an event may lack has a count of its own.
COUNT, SWING, SQUARE, TIME, GATED, LOG_BLOCKED, SIZED, LOG_ENERGY, SIZED_SWING = range(SUMS := 9)
LEAST_AMPLITUDE = 0.01
# A measured amplitude is good to 2% at best, and so its lag to twice that.
LEAST_LAG_ERROR = 0.04
# An amplitude in any unit says as much as the blocked time of a very narrow gate, in seconds.
HAIR_GATE = 1e-9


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
    lag_error: float = LEAST_LAG_ERROR


@dataclass
class Sums:
    """Cell `2 * row + swing % 2` holds a row's swings of one direction.

    `pending` are the latest events with their swing numbers. They are in the sums, and are taken
    out again if their verdicts change.
    """

    width: int = 1
    cells: list[list[float]] = field(default_factory=list)
    pending: list[tuple[Passage, int | None]] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._rows: list[Row] = []
        self._positions: list[int] = []
        self._made_for: tuple[int, int] | None = None
        self._changed_from = 0

    def revise(self, latest: Sequence[tuple[Passage, int | None]]) -> None:
        kept = len(self.pending)
        if latest[:kept] != self.pending:
            pairs = enumerate(zip(self.pending, latest, strict=False))
            kept = next((i for i, (old, new) in pairs if old != new), len(latest))
            for event, swing in self.pending[kept:]:
                if swing is not None:
                    self.add(event, swing, -1)
            if not any(cell[COUNT] for cell in self.cells):
                self.width, self.cells, self._made_for = 1, [], None
        for event, swing in latest[kept:]:
            if swing is not None:
                self.add(event, swing)
        self.pending = list(latest)

    def settle(self) -> None:
        del self.pending[0]

    def rows(self, stride: int, half_period: float) -> list[Row]:
        """Only those that changed are made again. `half_period` is needed only roughly."""
        kept = bisect.bisect_left(self._positions, self._changed_from)
        # The first row takes its slope from the second, and every other from the one before.
        if kept < 2 or self._made_for != (stride, self.width):
            kept = 0
        del self._rows[kept:], self._positions[kept:]
        end = len(self.cells) // 2
        fresh = range(self._positions[-1] + 1 if kept else 0, end)
        sides = {position: found for position in fresh if (found := self._sides(position, stride))}
        centres = [(row.n, row.t) for row in self._rows[-1:]]
        centres += [(stride * _mean(s, SWING), _mean(s, TIME)) for s in sides.values()]
        for index, (position, cells) in enumerate(sides.items(), bool(kept)):
            (n, t), (other_n, other_t) = centres[index], centres[abs(index - 1) % len(centres)]
            slope = (t - other_t) / (n - other_n) if n != other_n else half_period
            self._rows.append(self._row(cells, position, stride, n, t, slope))
            self._positions.append(position)
        self._made_for, self._changed_from = (stride, self.width), end
        return list(self._rows)

    def _sides(self, position: int, stride: int) -> list[list[float]]:
        even, odd = self.cells[2 * position : 2 * position + 2]
        cells = (even, odd) if stride % 2 else (list(map(add, even, odd)),)
        return [cell for cell in cells if cell[COUNT]]

    def _row(
        self, sides: list[list[float]], position: int, stride: int, n: float, t: float, slope: float
    ) -> Row:
        side, lead, tilt = 0, 0.0, 0.0
        if len(sides) == 2:
            even, odd = sides
            tilt = stride * (even[SWING] / even[COUNT] - odd[SWING] / odd[COUNT]) / 2
            lead = (even[TIME] / even[COUNT] - odd[TIME] / odd[COUNT]) / 2 - slope * tilt
        else:
            side = -1 if stride % 2 and not self.cells[2 * position][COUNT] else 1

        middle = stride * ((position + 0.5) * self.width - 0.5)
        level = lag = None
        level_share = lag_share = lag_offset = 0.0
        # A gate's two directions may differ, which would pass for a change of amplitude.
        lopsided = side and stride % 2 and self.width > 1
        if sides[0][GATED] and not lopsided and all(cell[GATED] == cell[COUNT] for cell in sides):
            omega = math.pi / slope
            # A harmonic swing of amplitude A blocks a gate of width 2 A * crossed for this long.
            crossed = math.sin(min(omega * math.exp(_mean(sides, LOG_BLOCKED)) / 2, 1.5))
            level = -2 * math.log(max(crossed * math.cos(min(abs(omega * lead), 1.2)), 1e-30))
            level_share = _share(sides)
        if sides[0][SIZED] or sides[-1][SIZED]:
            sized = sum(cell[SIZED] for cell in sides)
            longer = excess(math.exp(sum(cell[LOG_ENERGY] for cell in sides) / sized))
            lag, lag_share = slope * longer / (1 + longer), 1 / sized
            lag_offset = stride * sum(cell[SIZED_SWING] for cell in sides) / sized - middle
        offset = n - middle
        spread = max(stride**2 * _mean(sides, SQUARE) - n * n, 0) + offset * offset
        readings = level, level_share, lag, lag_share, lag_offset
        return Row(middle, offset, spread, t, _share(sides), side, lead, tilt, *readings)

    def add(self, event: Passage, swing: int, sign: int = 1) -> None:
        while swing >= MOST_ROWS * self.width:
            self._merge()
        position = swing // self.width
        while len(self.cells) < 2 * position + 2:
            self.cells.append([0.0] * SUMS)
        cell = self.cells[2 * position + swing % 2]
        terms = _terms(event, swing)
        cell[: len(terms)] = map(add if sign > 0 else sub, cell, terms)
        if not cell[COUNT]:
            cell[:] = [0.0] * SUMS  # Taking out leaves rounding errors.
        self._changed_from = min(self._changed_from, position)

    def _merge(self) -> None:
        cells = [*self.cells, *[[0.0] * SUMS] * (-len(self.cells) % 4)]
        firsts = (index for index in range(len(cells)) if index % 4 < 2)
        self.cells = [list(map(add, cells[index], cells[index + 2])) for index in firsts]
        self.width *= 2


def _mean(sides: list[list[float]], column: int) -> float:
    first, last = sides[0], sides[-1]
    return (first[column] / first[COUNT] + last[column] / last[COUNT]) / 2


def _share(sides: list[list[float]]) -> float:
    return (1 / sides[0][COUNT] + 1 / sides[-1][COUNT]) / (2 * len(sides))


def _terms(event: Passage, swing: int) -> tuple[float, ...]:
    terms = 1, swing, swing * swing, event.t
    blocked = event.blocked or (event.relative_amplitude and HAIR_GATE / event.relative_amplitude)
    if not blocked and event.amplitude is None:
        return terms
    gated = (1, math.log(blocked)) if blocked else (0, 0)
    if event.amplitude is None:
        return *terms, *gated
    log_energy = math.log(energy(math.radians(max(event.amplitude, LEAST_AMPLITUDE))))
    return *terms, *gated, 1, log_energy, swing
