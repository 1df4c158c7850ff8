"""A run of any length as a few rows of sums. Neighbours merge as the run grows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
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
        some, both = table[:, :, 0].any(axis=1), table[:, :, 0].all(axis=1)
        balanced = np.count_nonzero(both) > max(7, 0.6 * np.count_nonzero(some))
        table = table[both if balanced else some]
        present = np.minimum(table[:, :, 0], 1)
        counts = np.maximum(table[:, :, 0], 1)
        share = present / (present[:, :1] + present[:, 1:])
        means = table[:, :, 1:4] / counts[:, :, None]
        swing, square, t = np.einsum("rs,rsk->kr", share, means)
        side, lead = present[:, 0] - present[:, 1], np.zeros_like(t)
        if balanced:
            apart = means[:, 0] - means[:, 1]
            lead = (apart[:, 2] - _slopes(t, swing) * apart[:, 0]) / 2
            # A lead that grows does not quite cancel between one swing and the next.
            t = t - _slopes(lead, t) * apart[:, 2] / 2
        blocked, log_blocked = table[:, :, 4:].sum(axis=1).T
        return Rows(
            swing,
            np.sqrt(np.maximum(square - swing**2, 0)),
            t,
            (share**2 / counts).sum(axis=1),
            side * two_sided,
            lead,
            log_blocked / blocked if blocked.all() else None,
        )

    def _merged(self, latest: Sequence[tuple[Passage, int]], two_sided: bool, width: int) -> Array:
        factor = width // self.width
        targets = [2 * (cell // 2 // factor) + cell % 2 for cell in range(len(self.cells))]
        targets += [2 * (swing // width) + (swing % 2) * two_sided for _, swing in latest]
        sums = chain(*self.cells, *(_sums(*pair) for pair in latest))
        places = np.array(targets, dtype=int)[:, None] * _SUMS + np.arange(_SUMS)
        size = 2 * MOST_ROWS * _SUMS
        table = np.bincount(places.ravel(), np.fromiter(sums, float, places.size), size)
        return table[:size].astype(float).reshape(MOST_ROWS, 2, _SUMS)


def _slopes(values: Array, positions: Array) -> Array:
    inner = (values[2:] - values[:-2]) / (positions[2:] - positions[:-2])
    return np.concatenate([inner[:1], inner, inner[-1:]])


def _width_for(swing: int) -> int:
    return 1 << (swing // MOST_ROWS).bit_length()


def _sums(event: Passage, swing: int) -> tuple[float, ...]:
    blocked = (1.0, math.log(event.blocked)) if event.blocked else (0.0, 0.0)
    return 1.0, float(swing), float(swing * swing), event.t, *blocked
