"""A trace's samples, kept on disk, and which of its signals swings at what period."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import IO, NamedTuple

import numpy as np

from penduwatch.recordings.columns import Column
from penduwatch.recordings.table import Table
from penduwatch.recordings.words import degrees_per_unit, is_rate
from penduwatch.smc.particles import Array

BLOCK_ROWS = 32_768
LEAST_PERIODS, LEAST_SAMPLES_PER_PERIOD = 2.5, 5
# The width of a swing's line in the spectrum, which a falling amplitude broadens.
BAND = 0.12
# Shares of a signal's power in that line: for a swing at all, and for one beyond doubt.
SOME, PURE = 0.3, 0.7


class Swing(NamedTuple):
    """`share` is that of the signal's power, and `size` its sd times that share."""

    signal: int
    period: float
    share: float
    size: float

    @property
    def is_pure(self) -> bool:
        return self.share > PURE


class Samples:
    """Rows of a time and its signals, with NaN for a gap."""

    def __init__(self, file: IO[bytes], width: int) -> None:
        self._file, self._width = file, width
        self.count, self.latest = 0, -math.inf

    def append(self, block: Array) -> int | None:
        """Returns the first row whose time goes back, if there is one."""
        (timed,) = np.nonzero(~np.isnan(block[:, 0]))
        if (back := np.diff(block[timed, 0], prepend=self.latest) < 0).any():
            return int(timed[back.argmax()])
        if timed.size:
            self._file.write(block[timed].tobytes())
            self.count, self.latest = self.count + timed.size, float(block[timed[-1], 0])
        return None

    def blocks(self) -> Iterator[Array]:
        self._file.seek(0)
        while data := self._file.read(8 * self._width * BLOCK_ROWS):
            yield np.frombuffer(data).reshape(-1, self._width)

    def of_signal(self, signal: int) -> Iterator[Array]:
        for block in self.blocks():
            yield block[~np.isnan(block[:, 1 + signal])][:, [0, 1 + signal]].T


def block_of(table: Table, columns: Sequence[Column], origin: float) -> Array:
    """The first column is the time, which counts from `origin` so that it keeps its digits."""
    block = np.empty((len(table.rows), len(columns)))
    for position, column in enumerate(columns):
        values = (table.value_or_gap(*cell) for cell in Column(table, column.index).numbered)
        start = 0 if position else origin
        block[:, position] = [math.nan if value is None else value - start for value in values]
        if position and (turn := _turn_if_wrapped(column)):
            block[:, position] = (block[:, position] - column.probe[0] + turn / 2) % turn
    return block


def _turn_if_wrapped(column: Column) -> float | None:
    """An encoder that reads 0 at the bottom jumps between 359 and 1 degrees."""
    scale = None if is_rate(column.name) else degrees_per_unit(column.name)
    jump = max(map(abs, column.steps), default=0)
    return 360 / scale if scale and 330 < jump * scale <= 360 else None


def find_swing(blocks: Iterable[Array]) -> Swing | None:
    best: dict[int, Swing] = {}
    for block in blocks:
        for signal in range(block.shape[1] - 1):
            t, values = block[~np.isnan(block[:, 0] + block[:, 1 + signal])][:, [0, 1 + signal]].T
            found = _strongest(signal, t, values)
            if found and found.share > SOME and found.size > getattr(best.get(signal), "size", 0):
                best[signal] = found
    if not best:
        return None
    purest = max(best.values(), key=lambda swing: (round(swing.share, 1), swing.size))
    # A height or a radial acceleration can be the cleaner signal, but it goes twice as fast.
    slower = [s for s in best.values() if abs(s.period / purest.period - 2) < BAND]
    return max(slower, key=lambda swing: swing.share, default=purest)


def _strongest(signal: int, t: Array, values: Array) -> Swing | None:
    if t.size < LEAST_PERIODS * LEAST_SAMPLES_PER_PERIOD or t[-1] == t[0]:
        return None
    # Long gaps are closed up, which only blurs the line a little.
    steps = np.diff(t)
    t = np.cumsum([0, *np.minimum(steps, 100 * np.median(steps[steps > 0]))])
    grid = np.linspace(0, t[-1], 2 * t.size)
    even = np.interp(grid, t, values.clip(*np.percentile(values, [2, 98])))
    place = np.linspace(-1, 1, grid.size)
    even -= even.mean() + place * (place @ even) / (place @ place)
    power = np.abs(np.fft.rfft(even * np.minimum(5 * (1 - np.abs(place)), 1), 4 * grid.size)) ** 2
    periods = np.arange(power.size) / 4  # In the whole block.
    allowed = (periods >= LEAST_PERIODS) & (periods <= t.size / LEAST_SAMPLES_PER_PERIOD)
    if even.std() <= 1e-12 * np.abs(values).max() or not allowed.any():
        return None
    found = []
    # Weighting by the frequency finds a swing beneath a drift.
    for weighted in (power, power * periods):
        peak = periods[np.argmax(weighted * allowed)]
        line = power[np.abs(periods - peak) <= max(BAND * peak, 1.2)].sum()
        share = float(line / max(power[periods > peak / 3].sum(), 1e-300))
        found.append(Swing(signal, float(t[-1] / max(peak, 1)), share, math.sqrt(line) / grid.size))
    return max(found, key=lambda swing: swing.share)
