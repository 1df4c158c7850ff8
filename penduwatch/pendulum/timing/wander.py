"""Models of a run's timing errors: independent noise, alone or with a phase that wanders."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from penduwatch.pendulum.timing.segments import Rows
from penduwatch.smc.particles import Array

# Prior chance; then the size over the run, against one row's noise, of a period that drifts and
# of a phase that random-walks, as it does when separately timed periods are added up.
CHANCES, DRIFTS, WALKS = np.array(
    [
        [0.935, 0, 0],
        [0.02, 12, 0],
        [0.02, 80, 0],
        [0.02, 1000, 0],
        [0.005, 0, 20],
    ]
).T
DRIFT_MEMORY = 0.25
_MIXES = np.array([DRIFTS**2, WALKS**2, np.ones(CHANCES.size)]).T


class Projections(NamedTuple):
    """Generalised least squares for each model, in units of one event's noise.

    `misfit` turns rows into whitened residuals, and `slope` turns them into the fitted slope.
    """

    misfit: Array
    slope: Array
    slope_variance: Array
    log_weights: Array
    drifts: Array
    freedom: int


def project(rows: Rows, last: int) -> Projections:
    """It calls LAPACK itself, since at this size NumPy's wrappers take longer than the work."""
    position = rows.swing / last
    row_variance = position.size / (1 / rows.variance).sum()
    design = _design(rows.side, position)
    terms = design.shape[1]
    covariances = _covariances(rows, position, last, row_variance)
    misfit, slope = np.empty_like(covariances), np.empty(covariances.shape[:2])
    scales, pivots = np.empty_like(slope), np.empty((CHANCES.size, terms))
    for model, covariance in enumerate(covariances):
        root, failed = lapack.dpotrf(covariance.T, lower=1, overwrite_a=1)
        if failed:
            raise np.linalg.LinAlgError("The timing errors' covariance is not positive.")
        whiten = lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
        packed, reflectors = lapack.dgeqrf(whiten.dot(design))[:2]
        basis = lapack.dorgqr(packed, reflectors)[0]
        along = basis.T.dot(whiten)
        misfit[model], slope[model] = whiten - basis.dot(along), along[-1]
        scales[model], pivots[model] = whiten.diagonal(), packed.diagonal()
    volume = np.log(scales).sum(axis=1) - np.log(np.abs(pivots)).sum(axis=1)
    return Projections(
        misfit,
        slope / pivots[:, -1:],
        pivots[:, -1] ** -2,
        np.log(CHANCES) + volume,
        DRIFTS * math.sqrt(row_variance),
        position.size - terms,
    )


def _covariances(rows: Rows, position: Array, last: int, row_variance: float) -> Array:
    size, column = position.size, position[:, None]
    earlier, faded = np.minimum(column, position), np.exp(position / -DRIFT_MEMORY)
    apart = np.exp(np.abs(column - position) / -DRIFT_MEMORY)
    parts = np.zeros((3, size, size))
    parts[0] = DRIFT_MEMORY * (2 * earlier - DRIFT_MEMORY * (1 - faded[:, None] - faded + apart))
    parts[1] = 1 + earlier
    # A mean over a segment wanders less than its midpoint does. The cap keeps it a covariance.
    fenced = np.concatenate(([-1.0], position, [2.0]))
    gaps = fenced[1:] - fenced[:-1]
    cap = np.minimum(gaps[1:], gaps[:-1]) / 4
    flat, diagonal = parts.reshape(3, -1), slice(None, None, size + 1)
    flat[1, diagonal] -= np.minimum(rows.swing_sd / (last * math.sqrt(3)), cap)
    flat[2, diagonal] = rows.variance / row_variance
    return np.asarray((row_variance * _MIXES).dot(flat).reshape(-1, size, size))


def _design(side: Array, position: Array) -> Array:
    """The start, the unequal halves where rows show them, and last the slope."""
    columns, sides = [position**0], side.tolist()
    if position.size >= 5 and min(sides) < max(sides):
        columns.append(side)
        if position.size >= 12 and min(sides.count(1), sides.count(-1)) >= 2:
            columns.append(side * position)
    return np.array([*columns, position]).T
