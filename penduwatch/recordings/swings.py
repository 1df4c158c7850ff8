"""Finds the crossings in a trace, by fitting a sine to the samples around each."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from penduwatch.smc.particles import Array

LEAST_SAMPLES, LEAST_CROSSINGS = 5, 6
# As shares of the amplitude: how far the samples may stray smoothly from a sine, and its error.
MOST_MISFIT, MOST_DOUBT = 0.25, 0.2
# As shares of the period: the longest hole among the samples, and the most that a crossing may be
# off its rhythm or the period off its usual value.
LONGEST_HOLE, MOST_SLIP, MOST_CHANGE = 0.26, 0.04, 0.25
# From one crossing to the next, a free swing neither grows nor shrinks by more than this.
MOST_GROWTH, MOST_LOSS = 0.1, 0.35
LONGEST_GAP = 20  # Half periods.
# A stretch this much smaller than the largest is a tremor.
LEAST_SIZE = 0.05


class Pass(NamedTuple):
    """`doubt` is the relative sd of the amplitude, and that of the phase in radians."""

    t: float
    amplitude: float
    centre: float
    doubt: float
    period: float


@dataclass
class Stretch:
    """Crossings of one free swing."""

    times: "array[float]" = field(default_factory=lambda: array("d"))
    amplitudes: "array[float]" = field(default_factory=lambda: array("d"))
    centres: "array[float]" = field(default_factory=lambda: array("d"))

    def add(self, found: Pass) -> None:
        for values, value in zip(vars(self).values(), found, strict=False):
            values.append(value)

    def trimmed(self) -> "Stretch":
        """Without a swing that is still building up, and the ends that a hand may have touched."""
        sizes = np.asarray(self.amplitudes)
        first = int(np.argmax(sizes >= 0.9 * np.percentile(sizes, 98)))
        edge = len(sizes) - first >= LEAST_CROSSINGS + 2
        return Stretch(
            *(values[first + edge : len(sizes) - edge] for values in vars(self).values())
        )


def steady_stretches(blocks: Iterator[Array], period: float) -> list[Stretch]:
    """Each block has a row of times and a row of values."""
    stretches: list[Stretch] = []
    previous = None
    for found in _passes(blocks, period):
        if not (previous and _continues(previous, found)):
            if stretches and len(stretches[-1].times) < LEAST_CROSSINGS:
                stretches.pop()
            stretches.append(Stretch())
        stretches[-1].add(previous := found)
    stretches = [s for s in map(Stretch.trimmed, stretches) if len(s.times) >= LEAST_CROSSINGS]
    largest = max((max(stretch.amplitudes) for stretch in stretches), default=0)
    return [stretch for stretch in stretches if max(stretch.amplitudes) > LEAST_SIZE * largest]


def goes_as_square(stretches: list[Stretch]) -> bool:
    """A signal that goes as the angle squared does not die towards its middle.

    That moves by as much as the amplitude for a height, and by a third for a radial acceleration.
    """
    longest = max(stretches, key=lambda stretch: len(stretch.times))
    sizes, centres = np.asarray(longest.amplitudes), np.asarray(longest.centres)
    sizes, centres = sizes - sizes.mean(), centres - centres.mean()
    along, spread = abs(sizes @ centres), math.sqrt((sizes @ sizes) * (centres @ centres))
    return bool(along > 0.9 * spread and 0.25 * (sizes @ sizes) < along < 1.6 * (sizes @ sizes))


def _continues(previous: Pass, found: Pass) -> bool:
    halves = 2 * (found.t - previous.t) / found.period
    count, doubt = round(halves), 4 * math.hypot(previous.doubt, found.doubt)
    growth = math.log(found.amplitude / previous.amplitude)
    in_time = abs(halves - count) / 2 < MOST_SLIP * math.sqrt(count) + doubt / math.tau
    return (
        0 < count <= LONGEST_GAP
        and in_time
        and -MOST_LOSS * count - doubt < growth < MOST_GROWTH + doubt
    )


def _passes(blocks: Iterator[Array], usual: float) -> Iterator[Pass]:
    samples, period, guess = np.empty((2, 0)), usual, -math.inf
    before = last = -math.inf
    while True:
        while not samples.size or samples[0, -1] < guess + period:
            if (block := next(blocks, None)) is None:
                break
            samples = np.hstack([samples[:, samples[0].searchsorted(guess - period) :], block])
        following = samples[0].searchsorted(guess - period / 2)
        if following == samples.shape[1]:
            return
        if samples[0, following] > guess:  # The start, or a gap.
            guess = float(samples[0, following]) + period / 2
            continue
        found = _fit(samples, guess, period)
        if found and abs(found.t - guess) > MOST_SLIP * period:
            guess = found.t
            found = _fit(samples, guess, period)
        if found and found.t > last + period / 4:
            yield found
            if abs((found.t - before) / usual - 1) < MOST_CHANGE:
                period += (found.t - before - period) / 3
            before, last, guess = last, found.t, max(found.t, guess - period / 8)
        # Always onwards, also where times are too large to tell half a period.
        guess = max(guess + period / 2, math.nextafter(guess, math.inf))


def _fit(samples: Array, guess: float, period: float) -> Pass | None:
    start, end = samples[0].searchsorted([guess - period / 2, guess + period / 2])
    phases, values = (samples[0, start:end] - guess) * (math.tau / period), samples[1, start:end]
    if phases.size < LEAST_SAMPLES:
        return None
    if np.diff(phases, prepend=-math.pi, append=math.pi).max() > math.tau * LONGEST_HOLE:
        return None
    design = np.array([np.ones(phases.size), np.sin(phases), np.cos(phases)])
    misses = values - _solve(design, values) @ design
    # A tracker that loses the bob for a frame gives one wild sample.
    kept = np.abs(misses) <= 6 * np.partition(np.abs(misses), misses.size // 2)[misses.size // 2]
    if LEAST_SAMPLES <= kept.sum() < kept.size:
        design, phases, values = design[:, kept], phases[kept], values[kept]
    solution = _solve(design, values)
    centre, sine, cosine = solution.tolist()
    amplitude, misses = math.hypot(sine, cosine), values - solution @ design
    doubt = math.sqrt(2 * (misses @ misses) / (misses.size - 3) / misses.size)
    smooth = misses[1:] @ misses[:-1] / misses.size
    if (
        amplitude <= max(doubt / MOST_DOUBT, 1e-9 * abs(centre))
        or smooth > (MOST_MISFIT * amplitude) ** 2
    ):
        return None
    # Only the nearer half times the crossing, so that neighbours share no samples and no noise.
    if (near := np.abs(phases) < math.pi / 2).sum() >= LEAST_SAMPLES:
        sine, cosine = _solve(design[1:, near], values[near] - centre).tolist()
    shift = -math.atan2(cosine * math.copysign(1, sine), abs(sine))
    return Pass(guess + shift * period / math.tau, amplitude, centre, doubt / amplitude, period)


def _solve(design: Array, values: Array) -> Array:
    return np.asarray(np.linalg.lstsq(design.T, values, rcond=None)[0], dtype=float)
