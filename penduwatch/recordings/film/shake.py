"""Undoes a camera's shake, by the median shift of nine tiles, which no bob or hand can steer."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from penduwatch.recordings.film.decoding import Pixels
from penduwatch.smc.particles import Array

TILES_A_SIDE, MIN_CLEAR_TILES = 3, 4
# A tile's shift is clear if its peak of correlation is so many sds high.
MIN_PEAK = 7
# In pixels. Less shake is left alone, since undoing it blurs.
MIN_SHAKE = 0.7
# One frame in so many tells whether there is any.
SAMPLE_STEP = 12
# Keeps the frequencies that hold only noise from counting as much as the others.
NOISE_POWER = 1e3


class Steadier:
    """Moves frames onto one reference frame. `shake` is the widest range so far, in pixels."""

    def __init__(self, reference: Pixels) -> None:
        self.shake = 0.0
        height, width, _ = reference.shape
        self._tile = height // TILES_A_SIDE, width // TILES_A_SIDE
        self._window = np.outer(*map(np.hanning, self._tile)).astype(np.float32)
        self._reference = self._spectra(reference).conj()
        self._blur = ndimage.fourier_gaussian(
            np.ones_like(self._reference[0]), sigma=1, n=width // TILES_A_SIDE
        )

    def steady(self, frames: list[Pixels]) -> None:
        """Replaces the frames by steadied ones, if the camera has moved."""
        sample = np.array([self._shift(frame) for frame in frames[::SAMPLE_STEP]])
        known = sample[~np.isnan(sample).any(axis=1)]
        if 2 * len(known) <= len(sample):
            return
        low, high = np.percentile(known, [5, 95], axis=0)
        if max((high - low).max(), np.abs(np.median(known, axis=0)).max()) < MIN_SHAKE:
            return
        self.shake = max(self.shake, float((high - low).max()))
        shift = np.zeros(2)
        for index, frame in enumerate(frames):
            found = self._shift(frame)
            shift = shift if np.isnan(found).any() else found
            frames[index] = _moved_back(frame, shift)

    def _spectra(self, frame: Pixels) -> NDArray[np.complex64]:
        height, width = self._tile
        green = frame[: TILES_A_SIDE * height, : TILES_A_SIDE * width, 1].astype(np.float32)
        grid = green.reshape(TILES_A_SIDE, height, TILES_A_SIDE, width).swapaxes(1, 2)
        tiles = grid.reshape(-1, height, width)
        centred = tiles - tiles.mean(axis=(1, 2), keepdims=True)
        return np.asarray(fft.rfft2(centred * self._window))

    def _shift(self, frame: Pixels) -> Array:
        """Returns the shift in rows and columns by phase correlation, or NaN if it is unclear."""
        cross = self._spectra(frame) * self._reference
        maps = fft.irfft2(cross / (np.abs(cross) + NOISE_POWER) * self._blur, self._tile)
        shifts = [_peak(each) for each in maps if each.max() > MIN_PEAK * each.std() > 0]
        return np.median(shifts, axis=0) if len(shifts) >= MIN_CLEAR_TILES else np.full(2, np.nan)


def _peak(correlation: NDArray[np.floating]) -> list[float]:
    """Returns where the peak is, by a parabola through its neighbours along each axis."""
    row, column = np.unravel_index(correlation.argmax(), correlation.shape)
    found = []
    for line, at in ((correlation[:, column], int(row)), (correlation[row], int(column))):
        before, top, after = line[at - 1], line[at], line[(at + 1) % line.size]
        fraction = (after - before) / (2 * (2 * top - before - after) + 1e-12)
        found.append(float((at + line.size // 2) % line.size - line.size // 2 + fraction))
    return found


def _moved_back(frame: Pixels, shift: Array) -> Pixels:
    """Interpolates linearly along each axis, and repeats the pixels at the edge."""
    moved = frame.astype(np.float32)
    for axis, distance in enumerate(shift.tolist()):
        whole, fraction = divmod(distance, 1)
        indices = np.arange(frame.shape[axis]) + int(whole)
        nearer = moved.take(indices, axis, mode="clip")
        moved = nearer + fraction * (moved.take(indices + 1, axis, mode="clip") - nearer)
    return (moved + 0.5).astype(np.uint8)
