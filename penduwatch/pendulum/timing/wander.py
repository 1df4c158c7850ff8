"""Models of a run's timing errors: independent noise, alone or with a phase that wanders."""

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
    position = rows.swing / last
    row_variance = 1 / np.mean(1 / rows.variance)
    earlier = np.minimum.outer(position, position)
    faded = np.exp(-position / DRIFT_MEMORY)
    apart = np.exp(np.abs(np.subtract.outer(position, position)) / -DRIFT_MEMORY)
    drift = DRIFT_MEMORY * (2 * earlier - DRIFT_MEMORY * (1 - np.add.outer(faded, faded) + apart))
    # A mean over a segment wanders less than its midpoint does. The cap keeps it a covariance.
    gaps = np.diff(position, prepend=-1, append=2)
    cap = np.minimum(gaps[1:], gaps[:-1]) / 4
    walk = 1 + earlier - np.diag(np.minimum(rows.swing_sd / (last * np.sqrt(3)), cap))
    covariances = np.multiply.outer(row_variance * DRIFTS**2, drift)
    covariances += np.multiply.outer(row_variance * WALKS**2, walk)
    covariances += np.diag(rows.variance)
    whiten = np.array([lapack.dtrtri(root, lower=1)[0] for root in np.linalg.cholesky(covariances)])

    design = _design(rows.side, position)
    basis, triangle = np.linalg.qr(whiten @ design)
    along = basis.transpose(0, 2, 1) @ whiten
    pivots = np.abs(np.einsum("mii->mi", triangle))
    volume = np.log(np.einsum("mii->mi", whiten)).sum(axis=1) - np.log(pivots).sum(axis=1)
    return Projections(
        whiten - basis @ along,
        along[:, -1] / triangle[:, -1, -1:],
        pivots[:, -1] ** -2,
        np.log(CHANCES) + volume,
        DRIFTS * np.sqrt(row_variance),
        position.size - design.shape[1],
    )


def _design(side: Array, position: Array) -> Array:
    """The start, the unequal halves where rows show them, and last the slope."""
    columns = [np.ones_like(position)]
    if position.size >= 5 and side.min() < side.max():
        columns.append(side)
        if position.size >= 12 and min((side > 0).sum(), (side < 0).sum()) >= 2:
            columns.append(side * position)
    return np.column_stack([*columns, position])
