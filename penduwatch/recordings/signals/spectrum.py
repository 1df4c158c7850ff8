"""Finds which of a trace's signals swings, and at what period, from their spectra."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.recordings.signals.samples import signal_in
from penduwatch.smc.particles import Array

MIN_PERIODS = 2.5
MIN_SAMPLES_PER_PERIOD = 5
# The relative width of a swing's line in the spectrum, which a falling amplitude broadens.
LINE_WIDTH = 0.12
# Shares of a signal's power in that line: for a swing at all, and for one beyond doubt.
MIN_POWER_SHARE = 0.3
PURE_POWER_SHARE = 0.7
# The transform is this many times as long as the signal, for a finer grid of frequencies.
ZERO_PADDING = 4


class Oscillation(NamedTuple):
    """The strongest line in the spectrum of one signal."""

    signal: int  # Its index among the signals.
    period: float  # In the unit of the times.
    power_share: float
    amplitude: float  # In proportion to the signal's, for comparing only.

    @property
    def is_pure(self) -> bool:
        """Whether the line has so much of the power that it is surely a swing."""
        return self.power_share > PURE_POWER_SHARE


def find_oscillation(blocks: Iterable[Array], signals: Sequence[int]) -> Oscillation | None:
    """Returns the oscillation that is most likely the pendulum's, among these signals, or None."""
    best: dict[int, Oscillation] = {}
    for block in blocks:
        for signal in signals:
            times, values = signal_in(block, signal)
            found = _strongest_line(signal, times, values)
            largest = best[signal].amplitude if signal in best else 0
            if found and found.power_share > MIN_POWER_SHARE and found.amplitude > largest:
                best[signal] = found
    if not best:
        return None
    purest = max(best.values(), key=lambda line: (round(line.power_share, 1), line.amplitude))
    # A height or a radial acceleration can be the cleaner signal, but it goes twice as fast.
    slower = [line for line in best.values() if abs(line.period / purest.period - 2) < LINE_WIDTH]
    return max(slower, key=lambda line: line.power_share, default=purest)


def _strongest_line(signal: int, times: Array, values: Array) -> Oscillation | None:
    if times.size < MIN_PERIODS * MIN_SAMPLES_PER_PERIOD or times[-1] == times[0]:
        return None
    # Long gaps are closed up, which only blurs the line a little.
    steps = np.diff(times)
    max_step = 100 * np.median(steps[steps > 0])
    times = np.cumsum([0, *np.minimum(steps, max_step)])
    duration = times[-1]

    # Resample evenly without the outliers, remove a straight line, and taper the ends.
    grid = np.linspace(0, duration, 2 * times.size)
    low, high = np.percentile(values, [2, 98])
    resampled = np.interp(grid, times, values.clip(low, high))
    ramp = np.linspace(-1, 1, grid.size)
    resampled -= resampled.mean() + ramp * (ramp @ resampled) / (ramp @ ramp)
    taper = np.minimum(5 * (1 - np.abs(ramp)), 1)
    power = np.abs(np.fft.rfft(resampled * taper, ZERO_PADDING * grid.size)) ** 2

    frequencies = np.arange(power.size) / ZERO_PADDING  # In periods per block.
    allowed = (frequencies >= MIN_PERIODS) & (frequencies <= times.size / MIN_SAMPLES_PER_PERIOD)
    if resampled.std() <= 1e-12 * np.abs(values).max() or not allowed.any():
        return None
    lines = []
    # Weighting by the frequency finds a swing beneath a drift.
    for weighted in (power, power * frequencies):
        peak = frequencies[np.argmax(weighted * allowed)]
        line_power = power[np.abs(frequencies - peak) <= max(LINE_WIDTH * peak, 1.2)].sum()
        total_power = max(power[frequencies > peak / 3].sum(), 1e-300)
        line = Oscillation(
            signal,
            period=float(duration / max(peak, 1)),
            power_share=float(line_power / total_power),
            amplitude=math.sqrt(line_power) / grid.size,
        )
        lines.append(line)
    return max(lines, key=lambda line: line.power_share)
