"""Finds the crossings in a trace, by fitting a sine to the samples around each."""

import math
from array import array
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from penduwatch.smc.particles import Array

MIN_SAMPLES = 5
MIN_CROSSINGS = 6
# As shares of the amplitude: how far the samples may stray smoothly from a sine, and its sd.
MAX_MISFIT = 0.25
MAX_RELATIVE_SD = 0.2
# As shares of the period: the longest gap among the samples, the most that a crossing may be off
# its expected time, and the most that the period may be off its usual value.
MAX_SAMPLE_GAP = 0.26
MAX_TIMING_ERROR = 0.04
MAX_PERIOD_CHANGE = 0.25
# From one crossing to the next, a free swing neither grows nor shrinks by more than this.
MAX_GROWTH = 0.1
MAX_LOSS = 0.35
MAX_GAP_HALF_PERIODS = 20
# A stretch this much smaller than the largest is a tremor.
MIN_RELATIVE_AMPLITUDE = 0.05
# A period is a slip of the clock if it is so many sds from its neighbours' median, and this share.
SLIP_SDS, MIN_SLIP, SLIP_NEIGHBOURS = 5, 0.002, 61
# With more slips than this share of the crossings, it is the swing that is unsteady.
MAX_SLIP_SHARE = 0.15

# Amplitudes that differ by less than this share show the fit's own errors, and no decay.
MIN_AMPLITUDE_CHANGE = 0.003


class SineFit(NamedTuple):
    """The sine around one crossing, which is at `t`.

    `relative_sd` is that of the amplitude, and also the sd of the phase in radians.
    """

    t: float
    amplitude: float
    centre: float
    relative_sd: float
    period: float


@dataclass
class Stretch:
    """Crossings of one free swing. `slips` counts those of its clock that were taken out."""

    times: "array[float]" = field(default_factory=lambda: array("d"))
    amplitudes: "array[float]" = field(default_factory=lambda: array("d"))
    centres: "array[float]" = field(default_factory=lambda: array("d"))
    slips: int = 0

    def add(self, fit: SineFit) -> None:
        """Appends a crossing."""
        self.times.append(fit.t)
        self.amplitudes.append(fit.amplitude)
        self.centres.append(fit.centre)

    def trimmed(self) -> "Stretch":
        """Without a swing that is still building up, and the ends that a hand may have touched."""
        amplitudes = np.asarray(self.amplitudes)
        first = int(np.argmax(amplitudes >= 0.9 * np.percentile(amplitudes, 98)))
        margin = 1 if len(amplitudes) - first >= MIN_CROSSINGS + 2 else 0
        kept = slice(first + margin, len(amplitudes) - margin)
        return Stretch(self.times[kept], self.amplitudes[kept], self.centres[kept])

    def without_slips(self) -> "Stretch":
        """Takes out the few sudden steps in its times, as where a film has lost part of a frame."""
        times = np.asarray(self.times)
        periods = times[2:] - times[:-2]
        usual = ndimage.median_filter(periods, min(SLIP_NEIGHBOURS, periods.size), mode="mirror")
        errors = periods - usual
        sd = 1.48 * np.median(np.abs(errors))
        sizes = np.abs(errors)
        # Anything larger is a missed crossing.
        is_slip = (sizes > np.maximum(SLIP_SDS * sd, MIN_SLIP * usual)) & (sizes < usual / 4)
        if periods.size < SLIP_NEIGHBOURS // 2 or not 0 < is_slip.mean() <= MAX_SLIP_SHARE:
            return self
        # Each slip shows in two periods, one for either direction.
        times = times - np.cumsum([0, 0, *(errors * is_slip / 2)])
        slips = math.ceil(is_slip.sum() / 2)
        return Stretch(array("d", times), self.amplitudes, self.centres, slips)


def steady_stretches(blocks: Iterator[tuple[Array, Array]], period: float) -> list[Stretch]:
    """Returns the stretches in which a signal swings freely at about `period`.

    Each block has the times and the values of some samples.
    """
    stretches: list[Stretch] = []
    previous = None
    for found in _sine_fits(blocks, period):
        if not (previous and _continues(previous, found)):
            if stretches and len(stretches[-1].times) < MIN_CROSSINGS:
                stretches.pop()
            stretches.append(Stretch())
        stretches[-1].add(found)
        previous = found
    stretches = [s for s in map(Stretch.trimmed, stretches) if len(s.times) >= MIN_CROSSINGS]
    largest = max((max(stretch.amplitudes) for stretch in stretches), default=0)
    return [
        stretch.without_slips()
        for stretch in stretches
        if max(stretch.amplitudes) > MIN_RELATIVE_AMPLITUDE * largest
    ]


def goes_as_square(stretches: list[Stretch]) -> bool:
    """Whether the signal goes as the angle squared, so that its centre moves as it dies.

    The centre moves by as much as the amplitude for a height, and by a third of that for a radial
    acceleration.
    """
    longest = max(stretches, key=lambda stretch: len(stretch.times))
    amplitudes = np.asarray(longest.amplitudes) - np.mean(longest.amplitudes)
    centres = np.asarray(longest.centres) - np.mean(longest.centres)
    if amplitudes.std() < MIN_AMPLITUDE_CHANGE * np.mean(longest.amplitudes):
        return False
    covariance = abs(amplitudes @ centres)
    amplitude_variance = amplitudes @ amplitudes
    is_correlated = covariance > 0.9 * math.sqrt(amplitude_variance * (centres @ centres))
    return bool(is_correlated and 0.25 * amplitude_variance < covariance < 1.6 * amplitude_variance)


def _continues(previous: SineFit, found: SineFit) -> bool:
    """Whether a crossing belongs to the same free swing as the previous one."""
    halves = 2 * (found.t - previous.t) / found.period
    count = round(halves)
    tolerance = 4 * math.hypot(previous.relative_sd, found.relative_sd)
    growth = math.log(found.amplitude / previous.amplitude)
    in_time = abs(halves - count) / 2 < MAX_TIMING_ERROR * math.sqrt(count) + tolerance / math.tau
    return (
        0 < count <= MAX_GAP_HALF_PERIODS
        and in_time
        and -MAX_LOSS * count - tolerance < growth < MAX_GROWTH + tolerance
    )


def _sine_fits(blocks: Iterator[tuple[Array, Array]], usual_period: float) -> Iterator[SineFit]:
    """Steps through the samples by half periods, and yields a fit for each crossing it finds."""
    times: Array = np.empty(0)
    values: Array = np.empty(0)
    period = usual_period
    guess = -math.inf  # The time of the next crossing.
    last = second_last = -math.inf
    while True:
        while not times.size or times[-1] < guess + period:
            if (block := next(blocks, None)) is None:
                break
            new_times, new_values = block
            first_needed = times.searchsorted(guess - period)
            times = np.concatenate([times[first_needed:], new_times])
            values = np.concatenate([values[first_needed:], new_values])
        following = times.searchsorted(guess - period / 2)
        if following == times.size:
            return
        if times[following] > guess:  # The start, or a gap.
            guess = float(times[following]) + period / 2
            continue
        found = _fit(times, values, guess, period)
        if found and abs(found.t - guess) > MAX_TIMING_ERROR * period:
            guess = found.t
            found = _fit(times, values, guess, period)
        if found and found.t > last + period / 4:
            yield found
            measured_period = found.t - second_last
            if abs(measured_period / usual_period - 1) < MAX_PERIOD_CHANGE:
                period += (measured_period - period) / 3
            second_last = last
            last = found.t
            guess = max(found.t, guess - period / 8)
        # Always onwards, also where times are too large to tell half a period.
        guess = max(guess + period / 2, math.nextafter(guess, math.inf))


def _fit(times: Array, values: Array, guess: float, period: float) -> SineFit | None:
    """Fits a sine to one period of samples around `guess`. Gives None if they follow none."""
    start, end = times.searchsorted([guess - period / 2, guess + period / 2])
    phases = (times[start:end] - guess) * (math.tau / period)
    values = values[start:end]
    if phases.size < MIN_SAMPLES:
        return None
    if np.diff(phases, prepend=-math.pi, append=math.pi).max() > math.tau * MAX_SAMPLE_GAP:
        return None
    design = np.array([np.ones(phases.size), np.sin(phases), np.cos(phases)])

    # A tracker that loses the bob for a frame gives an outlier.
    errors = np.abs(values - _solve(design, values) @ design)
    median_error = np.partition(errors, errors.size // 2)[errors.size // 2]
    kept = errors <= 6 * median_error
    if MIN_SAMPLES <= kept.sum() < kept.size:
        design = design[:, kept]
        phases = phases[kept]
        values = values[kept]

    solution = _solve(design, values)
    centre, sine, cosine = solution.tolist()
    amplitude = math.hypot(sine, cosine)
    residuals = values - solution @ design
    amplitude_sd = math.sqrt(2 * (residuals @ residuals) / (residuals.size - 3) / residuals.size)
    autocovariance = residuals[1:] @ residuals[:-1] / residuals.size
    is_too_small = amplitude <= max(amplitude_sd / MAX_RELATIVE_SD, 1e-9 * abs(centre))
    if is_too_small or autocovariance > (MAX_MISFIT * amplitude) ** 2:
        return None

    # Only the nearer half times the crossing, so that neighbours share no samples and no noise.
    near = np.abs(phases) < math.pi / 2
    if near.sum() >= MIN_SAMPLES:
        without_constant = design[1:, near]
        sine, cosine = _solve(without_constant, values[near] - centre).tolist()
    shift = -math.atan2(cosine * math.copysign(1, sine), abs(sine))
    t = guess + shift * period / math.tau
    return SineFit(t, amplitude, centre, amplitude_sd / amplitude, period)


def _solve(design: Array, values: Array) -> Array:
    solution, *_ = np.linalg.lstsq(design.T, values, rcond=None)
    return np.asarray(solution, dtype=float)
