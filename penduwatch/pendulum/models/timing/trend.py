"""How far the period at zero amplitude has moved over a run, as the Kalman smoother gives it.

A steady trend goes much further than the random walk of the same steps. The smoothed sum of the
steps needs no second filter, since for any linear normal model

    E[h[n] - h[0] | rows] = wander² d log(likelihood) / d trend

where `trend` is added to every step of h, and so trend n² / 2 to every time.
"""

from collections.abc import Sequence

import numpy as np

from penduwatch.pendulum.models.timing.kalman import Kalman
from penduwatch.pendulum.runs.rows import Row
from penduwatch.smc.particles import Array

# In seconds: what the trial trend adds to the last time. It only has to be well above rounding.
NUDGE = 1e-6


def change_of_half_period(kalman: Kalman, rows: Sequence[Row]) -> Array:
    """Returns each particle's mean of h at the last row less h at the first, in seconds."""
    trend = 2 * NUDGE / rows[-1].n ** 2
    with np.errstate(all="ignore"):
        falling = kalman.filter(_less_trend(rows, -trend)).deviance
        rising = kalman.filter(_less_trend(rows, trend)).deviance
        slope = (falling - rising) / (4 * trend)
    return np.nan_to_num(kalman.physics.wander**2 * slope, posinf=0, neginf=0)


def _less_trend(rows: Sequence[Row], trend: float) -> list[Row]:
    mean_squares = [row.n**2 + 2 * row.n * row.offset + row.spread for row in rows]
    pairs = zip(rows, mean_squares, strict=True)
    return [row._replace(t=row.t - trend * square / 2) for row, square in pairs]
