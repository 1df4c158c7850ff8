"""Finds what moves in a stretch of film, and the regions in which that repeats."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage, signal

from penduwatch.recordings.film.decoding import Pixels
from penduwatch.smc.particles import Array

BACKGROUND_FRAMES = 41
# The blur's sd in pixels, and the change of a colour that is only noise.
BLUR, NOISE_LEVEL = 1.5, 4
# Changes slower than this many seconds are the light, or a hand at rest.
SLOW_SECONDS = 2
# The period is the first lag that stands out by this share of the one that does most.
MIN_PROMINENCE = 0.8
# Regions are outlined at these shares of the highest weight, and so many are tried at each.
OUTLINES, REGIONS_EACH = (0.1, 0.02), 2
# Pixels are transformed so many rows at a time, which bounds the memory.
ROWS_AT_ONCE = 8

Image = NDArray[np.float32]


class Region(NamedTuple):
    """Where the picture repeats after `lag` seconds, as a weight from 0 to 1 for each pixel."""

    lag: float
    weights: Image


def foreground(frames: list[Pixels]) -> Pixels:
    """Returns how far each pixel of each frame is from the background, which is their median."""
    # At even steps, the frames could all catch the bob in one place.
    chosen = np.random.default_rng(0).permutation(len(frames))[:BACKGROUND_FRAMES]
    background = np.median([frames[index] for index in chosen], axis=0).astype(np.float32)
    height, width, _ = background.shape
    distances = np.empty((len(frames), height, width), np.uint8)
    weights = np.full(3, 0.5, np.float32)
    for index, frame in enumerate(frames):
        change = frame - background
        # A camera alters its exposure and white balance by itself.
        change -= np.median(change[::8, ::8].reshape(-1, 3), axis=0)
        blurred = ndimage.gaussian_filter(np.abs(change) @ weights, BLUR, truncate=2.5)
        distances[index] = np.minimum(blurred + 0.5, 255)
    return distances


class Repetition:
    """Each pixel's autocorrelation, at half the size. A bob repeats, and a hand does not."""

    def __init__(self, times: Array, distances: Pixels) -> None:
        self._shape = distances.shape[1:]
        # A film with long gaps must not grow when its times are made even.
        self._step = max(float(np.median(np.diff(times))), np.ptp(times) / (2 * times.size))
        even_times = np.arange(times[0], times[-1], self._step)
        small = distances[:, ::2, ::2][times.searchsorted(even_times - self._step / 2)]
        count, height, width = small.shape
        self._correlation = np.empty((count // 2, height, width), np.float32)
        for top in range(0, height, ROWS_AT_ONCE):
            rows = slice(top, top + ROWS_AT_ONCE)
            self._correlation[:, rows] = self._autocorrelation(small[:, rows])

    def regions(self, apart_from: NDArray[np.bool_] | None = None) -> Iterator[Region]:
        """Yields the regions that repeat best, leaving out the pixels that are marked."""
        correlation = self._correlation
        allowed = np.ones(correlation.shape[1:], np.float32)
        if apart_from is not None:
            allowed[apart_from[::2, ::2]] = 0
        total = correlation.reshape(len(correlation), -1) @ allowed.ravel()
        lags, peaks = signal.find_peaks(total, prominence=0)
        if not lags.size:
            return
        prominences = peaks["prominences"]
        lag = int(lags[prominences >= MIN_PROMINENCE * prominences.max()][0])
        repeats = correlation[lag]
        if 2 * lag + 2 < len(correlation):  # What truly repeats does so twice.
            repeats = np.minimum(repeats, correlation[2 * lag - 1 : 2 * lag + 2].max(axis=0))
        strength = np.maximum(repeats, 0) ** 2 / (correlation[0] + 1e-6)
        weights = ndimage.gaussian_filter(strength, 1) * allowed
        if weights.max() > 0:
            yield from self._outlined(weights / weights.max(), lag * self._step)

    def _autocorrelation(self, distances: Pixels) -> Image:
        # By the root, a large bright hand weighs less against a small bob.
        values = np.sqrt(np.maximum(distances.astype(np.float32) - NOISE_LEVEL, 0))
        values -= ndimage.uniform_filter1d(values, max(round(SLOW_SECONDS / self._step), 1), axis=0)
        size = fft.next_fast_len(3 * len(values) // 2 + 1)
        power = np.abs(fft.rfft(values, size, axis=0)) ** 2
        return np.asarray(fft.irfft(power, size, axis=0)[: len(values) // 2], np.float32)

    def _outlined(self, weights: Image, lag: float) -> Iterator[Region]:
        height, width = self._shape
        spread = ndimage.maximum_filter(weights, 5)
        for outline in OUTLINES:
            labels, count = ndimage.label(ndimage.binary_dilation(weights > outline, iterations=3))
            totals = np.bincount(labels.ravel(), weights.ravel(), count + 1)[1:]
            for index in np.argsort(-totals)[:REGIONS_EACH]:
                # The low power lets the bob be found at the region's faint ends too.
                inside = (spread * (labels == index + 1)) ** 0.3
                yield Region(lag, inside.repeat(2, axis=0).repeat(2, axis=1)[:height, :width])
