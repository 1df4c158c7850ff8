"""Reads a bob's angle off the arc that its positions lie on."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from penduwatch.smc.particles import Array

MIN_POINTS, MAX_FITTED_POINTS = 20, 2000
# The arc must sag by so many times the scatter about it.
MIN_SAG = 5
# The relative sd of an angle from a perfect track: a camera 20 degrees off square gives 6%.
MIN_ERROR = 0.06
# Much of the scatter is the tracker's, and follows the bob, so it does not average out.
ERROR_PER_SCATTER = 0.8


class Arc(NamedTuple):
    """Each point's angle in degrees, their common relative sd, and the radius in their unit."""

    angles: Array
    error: float
    radius: float


def sideways(points: Array) -> Array:
    """Returns each point's distance along the line on which they spread most."""
    along, _ = _on_own_axes(points)
    return along


def fit_arc(points: Array, added_scatter: float = 0.0) -> Arc | None:
    """Fits a circle to points in a plane, whichever way is down. None if they hardly bend."""
    if len(points) < MIN_POINTS:
        return None
    along, across = _on_own_axes(points)
    size = float(along.std())
    if not size:
        return None
    step = 1 + len(points) // MAX_FITTED_POINTS
    u, v = along[::step] / size, across[::step] / size
    bend, slope, _ = np.polyfit(u, v, 2)
    if abs(bend) < 1e-4:
        return None

    def distances(circle: Array) -> Array:
        centre_u, centre_v, radius = circle
        return np.asarray(np.hypot(u - centre_u, v - centre_v) - radius)

    start = [-slope / (2 * bend), 1 / (2 * bend), 1 / abs(2 * bend)]
    rough_scatter = float(np.median(np.abs(v - np.polyval(np.polyfit(u, v, 2), u))))
    fit = least_squares(distances, start, loss="soft_l1", f_scale=2 * rough_scatter + 1e-9)
    centre_u, centre_v, radius = size * fit.x
    angles = np.arctan2(along - centre_u, (centre_v - across) * np.sign(centre_v))
    low, high = np.percentile(angles, [1, 99])
    sag = radius * (1 - math.cos((high - low) / 2))
    scatter = math.hypot(1.48 * size * float(np.median(np.abs(fit.fun))), added_scatter)
    if sag < MIN_SAG * scatter or high - low > math.pi:
        return None
    error = math.hypot(MIN_ERROR, ERROR_PER_SCATTER * scatter / sag)
    return Arc(np.degrees(angles), error, float(radius))


def _on_own_axes(points: Array) -> tuple[Array, Array]:
    centred = points - points.mean(axis=0)
    _, axes = np.linalg.eigh(centred.T @ centred)
    across, along = (centred @ axes).T
    return along, across
