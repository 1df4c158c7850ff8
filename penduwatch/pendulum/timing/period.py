"""A run's period at zero amplitude, with the start, noise, amplitude and decay integrated out."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from penduwatch.pendulum.timing import decay, wander
from penduwatch.pendulum.timing.segments import Rows
from penduwatch.smc.particles import Array, normalise

# Sound fits of one real recording differ by about this share of the amplitude correction.
MODEL_ERROR = 0.05
# Without a gate the law of drag is a guess too: this share of the fall in period, up to a cap.
DRAG_ERROR, MOST_DRAG_ERROR = 0.1, 0.2
USUAL_DRIFT, UNSTEADY_CHANCE = 2e-4, 0.03
LEAST_GATE_ROWS = 6
_LOG_FAR_TAIL = log_ndtr(-100)


class PeriodFit(NamedTuple):
    """The errors and the drift are relative to the period. See decay.py for the excess.

    `drift` is 0 unless one is more likely than not.
    """

    log_period: float
    timing_error: float
    model_error: float
    first_excess: float
    last_excess: float
    excess_error: float
    noise: float
    drift: float


def fit_period(rows: Rows, last: int, stride: int, prior: Array, least_noise: float) -> PeriodFit:
    """`last` is the highest swing number, `stride` the half periods per swing number."""
    step = float((rows.t[-1] - rows.t[0]) / (rows.swing[-1] - rows.swing[0]))
    projections, sampling = wander.project(rows, last), _sampling(rows, last)
    # In shares of the run's duration, and small, so that squares keep their digits.
    offsets = (rows.t - rows.t[0] - step * (rows.swing - rows.swing[0])) / (step * last)
    # A few events can line up by luck, so they cannot show a small noise.
    least_noise = max(least_noise, 0.03 * step / stride * 0.4**projections.freedom)

    def fit(courses: decay.Courses) -> PeriodFit:
        bends = sampling @ courses.bends
        found = _average(offsets, bends, courses, projections, prior, least_noise / (step * last))
        return found._replace(
            log_period=found.log_period + math.log(2 * step / stride),
            noise=found.noise * step * last,
        )

    blocked = rows.log_blocked
    # Once a period, ever more briefly: a dying swing that only just reaches an off-centre gate.
    grazes = blocked is not None and stride % 2 == 0 and blocked[-1] < blocked[0] - 0.1
    if blocked is None or grazes or rows.t.size < LEAST_GATE_ROWS:
        return fit(decay.by_drag(last * stride))
    guess = float(prior[0, 1])
    for _ in range(4):  # At wide angles the excess is not quite proportional to the energy.
        found = fit(decay.by_gate(rows, last, step / stride, guess))
        if abs(found.first_excess - guess) < 0.002:
            break
        guess = found.first_excess
    return found


def _sampling(rows: Rows, last: int) -> Array:
    """From values on the grid to each row's mean, taken at one sd to either side."""
    cells = decay.GRID.size - 1
    sides = np.array([rows.swing - rows.swing_sd, rows.swing + rows.swing_sd]) * (cells / last)
    sides = np.minimum(np.maximum(sides, 0), cells - 1e-12)
    left = sides.astype(int)
    weights, each = np.zeros((2, rows.t.size, cells + 1)), ([[0], [1]], np.arange(rows.t.size))
    weights[*each, left + 1] = share = (sides - left) / 2
    weights[*each, left] = 0.5 - share
    return np.asarray(weights[0] + weights[1])


def _average(
    offsets: Array,
    bends: Array,
    courses: decay.Courses,
    projections: wander.Projections,
    prior: Array,
    least_noise: float,
) -> PeriodFit:
    """Fits offsets = line + excess * bend, on axes of prior component, error model and course."""
    freedom = projections.freedom
    misfit = projections.misfit @ offsets
    shapes = projections.misfit.reshape(-1, offsets.size).dot(bends).reshape(*misfit.shape, -1)
    total = np.einsum("mr,mr->m", misfit, misfit)[:, None]
    overlap = (misfit[:, None] @ shapes)[:, 0]
    size = np.einsum("mrc,mrc->mc", shapes, shapes) + 1e-300
    least = np.maximum(freedom * least_noise**2, 1e-12 * total)

    chance, centre, width = prior.T[:, :, None, None]
    centre = centre / (1 + centre * courses.means)
    precision, pull = width**-2, centre * width**-2

    def squares(excess: Array) -> Array:
        return np.asarray(np.maximum(total + excess * (excess * size - 2 * overlap), least))

    noise = squares(overlap / size) / max(freedom - 1, 1)
    noise = squares(np.maximum((overlap + pull * noise) / (size + precision * noise), 0)) / freedom
    variance = noise / (size + precision * noise)
    mode = variance * (overlap / noise + pull)
    sd = np.sqrt(variance)
    height = mode / sd
    log_above_zero = log_ndtr(height)
    drift = projections.drifts[:, None] * np.sqrt(noise)
    log_weights = (
        np.log(sd * (UNSTEADY_CHANCE + 1 / (1 + (drift / USUAL_DRIFT) ** 2)))
        + log_above_zero
        - 0.5 * (freedom * np.log(noise) + squares(mode) / noise + precision * (mode - centre) ** 2)
        + (np.log(chance / width) - log_ndtr(centre / width) + courses.log_priors)
        + projections.log_weights[:, None]
    )
    weights = normalise(log_weights.ravel())[0]

    def mean(values: Array) -> float:
        return float(weights.dot(values.ravel()))

    height, log_above_zero = np.maximum(height, -100), np.maximum(log_above_zero, _LOG_FAR_TAIL)
    hazard = np.exp(-0.5 * height**2 - log_above_zero) / math.sqrt(math.tau)
    excess = sd * (height + hazard)
    variance = variance * np.maximum(1 - hazard * (height + hazard), 0)

    tilts = projections.slope.dot(bends)
    slope = projections.slope.dot(offsets)[:, None] - excess * tilts
    correction = excess * courses.means
    change = slope - correction
    shift, mean_slope = mean(change), mean(slope)
    leverage = tilts + courses.means
    unknown_noise = freedom / max(freedom - 2, 0.5)
    timing = unknown_noise * mean(noise * projections.slope_variance[:, None])
    between = mean((change - shift) ** 2 + variance * leverage**2)
    from_slope = min(mean((slope - mean_slope) ** 2), between)
    first, last, period = mean(excess), mean(excess * courses.ends), max(1 + shift, 0.1)
    corrected = mean(correction)
    drag = 0 if courses.measured else min(DRAG_ERROR * (first - last), MOST_DRAG_ERROR * corrected)
    return PeriodFit(
        log_period=math.log(period),
        timing_error=math.sqrt(timing + from_slope),
        model_error=math.sqrt(between - from_slope + (MODEL_ERROR * corrected) ** 2 + drag**2),
        first_excess=first / period,
        last_excess=last / period,
        excess_error=math.sqrt(mean((excess - first) ** 2 + variance)),
        noise=math.sqrt(mean(noise)),
        drift=mean(drift) if mean(np.sign(drift)) > 0.5 else 0.0,
    )
