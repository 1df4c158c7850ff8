"""Chooses the pendulum in each stretch of a film, and joins its tracks."""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from penduwatch.recordings.film.decoding import Frames, Pixels
from penduwatch.recordings.film.motion import Region, Repetition, foreground
from penduwatch.recordings.film.shake import Steadier
from penduwatch.recordings.film.track import Track, follow
from penduwatch.smc.particles import Array

MIN_FRAMES = 30
# A track that fits a smooth swing worse is no pendulum's, and a second one must fit better still.
MAX_MISFIT, MAX_MISFIT_OF_SECOND = 0.25, 0.12
# No other region is tried once one fits so well.
GOOD_MISFIT = 0.03
# Two tracks whose periods differ by less than this share are a bob and its shadow.
SAME_PERIOD = 0.02
# From one stretch to the next, a pendulum's period changes by less than this share.
MAX_PERIOD_CHANGE = 0.1


class FilmTrack(NamedTuple):
    """The bob's row and column through a whole film, in frames of this `shape`.

    `other` is a second pendulum that was in view, and `shake` the camera's, in pixels.
    """

    times: Array
    points: Array
    period: float
    shape: tuple[int, int]
    picture: Pixels
    shake: float
    other: Track | None


def track_film(stretches: Iterable[Frames], expected_period: float | None) -> FilmTrack | None:
    """Returns None if nothing swings. Of two pendulums, it takes the one nearer to expected."""
    steadier = None
    tracks: list[Track] = []
    first = other = None
    for times, pixels, picture in stretches:
        if times.size < MIN_FRAMES:
            continue
        steadier = steadier or Steadier(pixels[len(pixels) // 2])
        steadier.steady(pixels)
        distances = foreground(pixels)
        pixels.clear()
        found = _pendulums(times, distances, seek_second=not tracks or other is not None)
        wanted = tracks[-1].period if tracks else expected_period
        if wanted:
            found.sort(key=lambda track: abs(math.log(track.period / wanted)))
        if not found or (
            tracks and abs(found[0].period / tracks[-1].period - 1) > MAX_PERIOD_CHANGE
        ):
            continue
        tracks.append(found[0])
        if first is None:
            _, height, width = distances.shape
            first = (height, width), picture
            other = found[1] if len(found) > 1 else None
    if not (first and steadier):
        return None
    times = np.concatenate([track.times for track in tracks])
    points = np.concatenate([track.points for track in tracks])
    return FilmTrack(times, points, tracks[0].period, *first, steadier.shake, other)


def _pendulums(times: Array, distances: Pixels, seek_second: bool) -> list[Track]:
    """Returns the track that swings best, and after it any with another period."""
    repetition = Repetition(times, distances)
    best = _best_track(times, distances, repetition.regions())
    if not best or best.misfit > MAX_MISFIT:
        return []
    if not seek_second:
        return [best]
    second = _best_track(times, distances, repetition.regions(_swept(best, distances)))
    if not second or second.misfit > MAX_MISFIT_OF_SECOND:
        return [best]
    # A string or a shadow may also move twice in each period, or repeat only after two.
    ratio = max(best.period, second.period) / min(best.period, second.period)
    return [best] if abs(ratio / round(ratio) - 1) < SAME_PERIOD else [best, second]


def _best_track(times: Array, distances: Pixels, regions: Iterable[Region]) -> Track | None:
    best = None
    for region in regions:
        track = follow(times, distances, region)
        if track and (not best or track.misfit < best.misfit):
            best = track
        if best and best.misfit < GOOD_MISFIT:
            break
    return best


def _swept(track: Track, distances: Pixels) -> NDArray[np.bool_]:
    """Marks the pixels that the bob passes over."""
    is_elsewhere = np.ones(distances.shape[1:], bool)
    rows, columns = track.points.astype(int).T
    is_elsewhere[rows, columns] = False
    return np.asarray(ndimage.distance_transform_edt(is_elsewhere)) < 2 * track.radius
