"""Follows the bob through one region of a stretch of film."""

import math
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from penduwatch.recordings.film.decoding import Pixels
from penduwatch.recordings.film.motion import Region
from penduwatch.smc.particles import Array

# The bob's centre is sought within this many pixels of where it should be.
MIN_RADIUS, MAX_RADIUS = 5, 40
# Pixels below this share of a patch's highest are its surroundings.
EDGE_LEVEL = 0.4
SIZE_SAMPLES = 20
REFINEMENTS, REWEIGHTINGS, MIN_POINTS = 3, 8, 11
# A point is lost if it is off the curve by so many times the median, and a pixel besides.
MAX_DEVIATIONS = 4


class Track(NamedTuple):
    """The bob's row and column at the times at which it was found.

    `misfit` is its usual distance from a smooth swing, as a share of the swing's size.
    """

    times: Array
    points: Array
    period: float
    misfit: float
    radius: int


def follow(times: Array, distances: Pixels, region: Region) -> Track | None:
    """Returns the track of what moves most in the region, or None if nothing can be followed."""
    rows, columns = np.nonzero(region.weights)
    corner = np.array([rows.min(), columns.min()])
    box = slice(rows.min(), rows.max() + 1), slice(columns.min(), columns.max() + 1)
    weights = region.weights[box]
    flat_peaks = [(frame[box] * weights).argmax() for frame in distances]
    peaks = np.transpose(np.unravel_index(flat_peaks, weights.shape)) + corner
    radius = _radius(distances, peaks)
    points = peaks.astype(float)
    period = _period(times, points, region.lag)
    for _ in range(REFINEMENTS):
        expected = _smooth_swing(times, points, period)
        points = np.array(
            [_centre(frame, at, radius) for frame, at in zip(distances, expected, strict=True)]
        )
    deviations = np.linalg.norm(points - _smooth_swing(times, points, period), axis=1)
    if np.isfinite(deviations).sum() < MIN_POINTS:
        return None
    is_found = deviations < MAX_DEVIATIONS * np.nanmedian(deviations) + 1
    usual = np.percentile(np.nan_to_num(deviations, nan=1e3), 70)
    size = points[is_found].std(axis=0).max() + 1e-9
    return Track(times[is_found], points[is_found], period, float((usual + 0.1) / size), radius)


def _radius(distances: Pixels, peaks: Array) -> int:
    step = max(len(distances) // SIZE_SAMPLES, 1)
    areas = []
    for frame, (row, column) in zip(distances[::step], peaks[::step], strict=True):
        labels, _ = ndimage.label(frame >= frame[row, column] / 2)
        areas.append(np.count_nonzero(labels == labels[row, column]))
    return int(np.clip(1.5 * math.sqrt(np.median(areas) / math.pi) + 3, MIN_RADIUS, MAX_RADIUS))


def _period(times: Array, points: Array, lag: float) -> float:
    """A small bob may repeat best after two or three periods, and a wide one after a half."""
    sideways = points[:, points.std(axis=0).argmax()]
    periods = np.outer([2, 1, 1 / 2, 1 / 3], lag * np.linspace(0.95, 1.05, 21)).ravel()
    waves = np.exp(1j * math.tau * np.outer(1 / periods, times))
    return float(periods[np.abs(waves @ (sideways - sideways.mean())).argmax()])


def _centre(frame: Pixels, expected: Array, radius: int) -> tuple[float, float]:
    row, column = expected.tolist()
    if not (0 <= row < frame.shape[0] and 0 <= column < frame.shape[1]):
        return math.nan, math.nan
    top, left = max(round(row) - radius, 0), max(round(column) - radius, 0)
    patch = frame[top : round(row) + radius + 1, left : round(column) + radius + 1]
    weights = np.maximum(patch - EDGE_LEVEL * float(patch.max()), 0)
    by_row, by_column = weights.sum(axis=1), weights.sum(axis=0)
    if not (total := by_row.sum()):
        return math.nan, math.nan
    return (
        top + by_row @ np.arange(by_row.size) / total,
        left + by_column @ np.arange(by_column.size) / total,
    )


def _smooth_swing(times: Array, points: Array, period: float) -> Array:
    """Returns where the bob should be, by a robust fit over the two periods around each time."""
    expected = np.full_like(points, np.nan)
    is_known = np.isfinite(points[:, 0])
    for start in np.arange(times[0], times[-1] + 1e-6, period / 2):
        middle = min(max(start + period / 4, times[0] + period), times[-1] - period)
        near = is_known & (np.abs(times - middle) <= period)
        if near.sum() < MIN_POINTS:
            continue
        solution = _robust_fit(_harmonics(times[near] - middle, period), points[near])
        wanted = slice(*times.searchsorted([start, start + period / 2]))
        expected[wanted] = _harmonics(times[wanted] - middle, period) @ solution
    return expected


def _harmonics(times: Array, period: float) -> Array:
    """The second harmonic is the bob's rise, and the last two terms allow for a wrong period."""
    phase = math.tau * times / period
    sine, cosine = np.sin(phase), np.cos(phase)
    terms = phase**0, sine, cosine, sine * cosine, cosine**2, phase * sine, phase * cosine
    return np.column_stack(terms)


def _robust_fit(design: Array, points: Array) -> Array:
    weights = np.ones(len(points))
    ridge = 1e-9 * np.eye(design.shape[1])
    for _ in range(REWEIGHTINGS):
        weighted = design.T * weights
        solution = np.linalg.solve(weighted @ design + ridge, weighted @ points)
        deviations = np.hypot(*(design @ solution - points).T)
        scale = np.sort(deviations)[deviations.size // 2] + 0.2
        weights = 1 / (1 + (deviations / scale) ** 2)
    return np.asarray(solution, dtype=float)
