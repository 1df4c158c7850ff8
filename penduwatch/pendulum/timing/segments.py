"""A run of any length as a few rows of sums. Neighbours merge as the run grows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.analysis import Passage
from penduwatch.smc.particles import Array

MOST_ROWS = 32
_SUMS = 6


class Rows(NamedTuple):
    """Means over each segment. Even and odd swings count equally, so unequal halves cancel.

    `side` is 0 for such a row, and +1 or -1 for one with swings of one direction alone.
    """

    swing: Array
    swing_sd: Array
    t: Array
    variance: Array
    side: Array
    lead: Array
    log_blocked: Array | None


@dataclass
class Segments:
    """Cell `2 * row + side` sums 1, swing, swing², t, and where blocked, 1 and log(blocked)."""

    width: int = 1
    cells: list[list[float]] = field(default_factory=list)

    def add(self, event: Passage, swing: int, two_sided: bool) -> None:
        if swing >= MOST_ROWS * self.width:
            merged = self._merged([], two_sided, _width_for(swing))
            self.width, self.cells = _width_for(swing), merged.reshape(-1, _SUMS).tolist()
        position = 2 * (swing // self.width) + (swing % 2 if two_sided else 0)
        while len(self.cells) <= position:
            self.cells.append([0.0] * _SUMS)
        pairs = zip(self.cells[position], _sums(event, swing), strict=True)
        self.cells[position] = [total + term for total, term in pairs]

    def rows(self, latest: Sequence[tuple[Passage, int]], last: int, two_sided: bool) -> Rows:
        """With the `latest` events, whose verdicts are not final. `last` numbers the last."""
        table = self._merged(latest, two_sided, _width_for(last))
        table = table[table[:, :, 0].any(axis=1)]
        present = np.minimum(table[:, :, 0], 1)
        counts = np.maximum(table[:, :, 0], 1)
        share = present / (present[:, :1] + present[:, 1:])
        means = table[:, :, 1:4] / counts[:, :, None]
        swing, square, t = np.einsum("rs,rsk->kr", share, means)
        side = present[:, 0] - present[:, 1]

        both, lead = side == 0, np.zeros_like(t)
        blocked, log_blocked = table[:, :, 4:].sum(axis=1).T
        if not blocked.all():
            blocked = None
        elif np.count_nonzero(both) > 1:
            apart = (means[:, 0] - means[:, 1])[both]
            step = (t[-1] - t[0]) / (swing[-1] - swing[0])
            lead = np.interp(swing, swing[both], (apart[:, 2] - step * apart[:, 0]) / 2)
        return Rows(
            swing,
            np.sqrt(np.maximum(square - swing**2, 0)),
            t,
            (share**2 / counts).sum(axis=1),
            side * two_sided,
            lead,
            None if blocked is None else log_blocked / blocked,
        )

    def _merged(self, latest: Sequence[tuple[Passage, int]], two_sided: bool, width: int) -> Array:
        factor = width // self.width
        targets = [2 * (cell // 2 // factor) + cell % 2 for cell in range(len(self.cells))]
        targets += [2 * (swing // width) + (swing % 2) * two_sided for _, swing in latest]
        table = np.zeros((4 * MOST_ROWS, _SUMS))
        np.add.at(table, targets, [*self.cells, *(_sums(*pair) for pair in latest)])
        return table.reshape(-1, 2, _SUMS)[:MOST_ROWS]


def _width_for(swing: int) -> int:
    return 1 << (swing // MOST_ROWS).bit_length()


def _sums(event: Passage, swing: int) -> tuple[float, ...]:
    blocked = (1.0, math.log(event.blocked)) if event.blocked else (0.0, 0.0)
    return 1.0, float(swing), float(swing * swing), event.t, *blocked
