"""A trace's samples as blocks of numbers, which are kept on disk.

A block has one row for each sample: its time, and then each signal, with NaN for a gap.
"""

import math
from collections.abc import Iterator, Sequence
from typing import IO

import numpy as np

from penduwatch.recordings.text.columns import Column
from penduwatch.recordings.text.table import Table
from penduwatch.recordings.text.words import degrees_per_unit, is_rate
from penduwatch.smc.particles import Array

BLOCK_ROWS = 32_768
TIME_COLUMN = 0
_BYTES_PER_VALUE = 8


class SampleFile:
    """Blocks of `width` columns in a scratch file. It knows their `count` and `last_time`."""

    def __init__(self, file: IO[bytes], width: int) -> None:
        self._file = file
        self._width = width
        self.count = 0
        self.last_time = -math.inf

    def append(self, block: Array) -> int | None:
        """Stores the rows that have a time. If a time goes back, it returns that row's index."""
        (timed_rows,) = np.nonzero(~np.isnan(block[:, TIME_COLUMN]))
        times = block[timed_rows, TIME_COLUMN]
        goes_back = np.diff(times, prepend=self.last_time) < 0
        if goes_back.any():
            return int(timed_rows[goes_back.argmax()])
        if times.size:
            self._file.write(block[timed_rows].tobytes())
            self.count += times.size
            self.last_time = float(times[-1])
        return None

    def blocks(self) -> Iterator[Array]:
        """Yields the stored samples from the start."""
        self._file.seek(0)
        while data := self._file.read(_BYTES_PER_VALUE * self._width * BLOCK_ROWS):
            yield np.frombuffer(data).reshape(-1, self._width)

    def of_signal(self, signal: int) -> Iterator[tuple[Array, Array]]:
        """Yields one signal's times and values, a block at a time."""
        return (signal_in(block, signal) for block in self.blocks())


def signal_in(block: Array, signal: int) -> tuple[Array, Array]:
    """Returns the times and the values of one signal, counted from 0, without its gaps."""
    times = block[:, TIME_COLUMN]
    values = block[:, 1 + signal]
    present = ~np.isnan(times + values)
    return times[present], values[present]


def block_of(table: Table, clock: Column, signals: Sequence[Column], origin: float) -> Array:
    """Reads a table's rows as a block. Times count from `origin`, so they keep their digits."""
    block = np.empty((len(table.rows), 1 + len(signals)))
    block[:, TIME_COLUMN] = _values(table, clock, origin)
    for position, signal in enumerate(signals, 1):
        block[:, position] = _values(table, signal, 0)
        if turn := _turn_if_wrapped(signal):
            block[:, position] = (block[:, position] - signal.sample[0] + turn / 2) % turn
    return block


def _values(table: Table, column: Column, origin: float) -> list[float]:
    cells = Column(table, column.index).numbered_cells
    values = (table.value_or_gap(line, cell) for line, cell in cells)
    return [math.nan if value is None else value - origin for value in values]


def _turn_if_wrapped(column: Column) -> float | None:
    """Returns a full turn in the column's unit, if it jumps as from 359 to 1 degrees."""
    scale = None if is_rate(column.name) else degrees_per_unit(column.name)
    jump = max(map(abs, column.steps), default=0)
    return 360 / scale if scale and 330 < jump * scale <= 360 else None
