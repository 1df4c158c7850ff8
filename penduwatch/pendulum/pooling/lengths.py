"""The straight line of T² against length, whose slope gives g whatever the offset.

    T² / 4π² = (length + offset) / g

It also joins trials at one length, where the offset is the error of that length.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.models.mixture import Mixture
from penduwatch.pendulum.models.result import Errors, GravityEstimate, LengthPoint
from penduwatch.pendulum.physics.bob import equivalent_length
from penduwatch.pendulum.pooling.gravity import GravityMixture, gravity
from penduwatch.pendulum.settings import Settings
from penduwatch.smc.particles import Array, normalise

# Log-normal priors, as a median and the sd of the logarithm: on a trial's noise in seconds, and on
# how far in metres a point lies off the line beyond its errors.
TRIAL_NOISE, STRAY_LENGTH = (0.05, 2.0), (2e-4, 1.5)
# With no `offset_sd`, the offset has this share of the longest length, or these metres.
USUAL_OFFSET_SHARE, MIN_OFFSET_SD = 0.1, 0.05
# The amplitude's error is common to all points, but may change with the length to this power.
MODEL_TREND = 0.5
# A stray length over this share of the range of lengths, with this chance, is no straight line.
MAX_STRAY, SURE_OF_BEND = 0.03, 0.9
# The unknowns of the regression. All but the slope are standard normal.
SLOPE, OFFSET, MODEL, TREND, BOB = range(5)

_NOISE_SCORES = np.linspace(-5, 2.5, 61)
_STRAY_SCORES = np.linspace(-2.5, 6, 18)
# One point cannot stray, and two cannot show it, so the prior's long tail must not rule.
_STRAY_SCORES_FOR_FEW = {1: _STRAY_SCORES[:1], 2: _STRAY_SCORES[:9]}


class PeriodAtLength(NamedTuple):
    """A period at zero amplitude. Its errors are relative, and `model_error` is common to all.

    For trials, `leverage` turns the variance of one duration into that of log(period).
    """

    length: float
    period: float
    timing_variance: float
    model_error: float
    leverage: float = 0.0


class LineFit(NamedTuple):
    """The fitted line. `gravity` and `offsets` have the same components. `noise` is a trial's."""

    estimate: GravityEstimate
    gravity: GravityMixture
    offsets: Mixture
    noise: float
    is_straight: bool


class _Cells(NamedTuple):
    """The regression of z = T² / 4π² for each value of the noise and the stray length.

    `design` has a row for each unknown and a column for each point. The variances of the points
    are `from_timing` plus `from_length`.
    """

    weights: Array
    noise: Array
    stray: Array
    design: Array
    from_timing: Array
    from_length: Array
    means: Array
    covariances: Array
    log_total: float


def fit_line(
    settings: Settings, points: Sequence[PeriodAtLength], freedom: int, squares: float, shown: float
) -> LineFit:
    """Fits the line, and gives the period for the length `shown`.

    `freedom` and `squares` are the degrees of freedom and the sum of squares of trials about the
    means of their series.
    """
    cells = _fit_cells(settings, points, freedom, squares)
    length = equivalent_length(settings, shown).length
    slopes = cells.means[:, SLOPE]
    variances = cells.covariances[:, SLOPE, SLOPE] / (2 * slopes) ** 2
    log_period = Mixture(cells.weights, np.log(math.tau**2 * length * slopes) / 2, variances)
    found = gravity(settings.model_copy(update={"length": length, "length_sd": 0}), log_period)
    weights = found.g.weights

    per_offset = cells.design[OFFSET, 0]
    intercepts = per_offset * cells.means[:, OFFSET]
    shift, variances = _after_prior(cells, found, -intercepts / slopes**2, per_offset / slopes)
    offsets = Mixture(weights, intercepts / slopes + shift, variances)
    shift, variances = _after_prior(cells, found, length, per_offset)
    z = np.maximum(slopes * length + intercepts + shift, 1e-12)
    periods = Mixture(weights, math.tau * np.sqrt(z), math.pi**2 * variances / z)

    lengths = {point.length for point in points}
    is_bent = cells.stray > MAX_STRAY * (max(lengths) - min(lengths))
    g, _ = found.estimates()
    estimate = GravityEstimate(
        length=shown,
        g=g,
        period=periods.estimate(),
        log_evidence=cells.log_total + found.log_evidence,
        errors=_errors(cells, weights),
        offset=offsets.estimate() if len(lengths) > 1 else None,
        points=_plotted(points, cells, weights) if len(lengths) > 1 else (),
    )
    noise = float(np.exp(weights @ np.log(cells.noise)))
    is_straight = len(lengths) < 3 or bool(weights @ is_bent < SURE_OF_BEND)
    return LineFit(estimate, found, offsets, noise, is_straight)


def _fit_cells(
    settings: Settings, points: Sequence[PeriodAtLength], freedom: int, squares: float
) -> _Cells:
    stated, periods, timing, model, leverage = np.array(points).T
    lengths, bob = np.array([equivalent_length(settings, length) for length in stated]).T
    z = (periods / math.tau) ** 2
    rough_slope = float(z.sum() / lengths.sum())
    offset_sd, reading_variances = _length_errors(settings, stated)

    stray_scores = _STRAY_SCORES_FOR_FEW.get(len(points), _STRAY_SCORES)
    noise_scores = _NOISE_SCORES if leverage.any() else np.zeros(1)
    scores = np.array(np.meshgrid(noise_scores, stray_scores)).reshape(2, -1)
    noise = _log_normal(TRIAL_NOISE, scores[0])
    stray = _log_normal(STRAY_LENGTH, scores[1])
    from_timing = 4 * z * z * (timing + np.outer(noise**2, leverage) + 1e-14)
    from_length = rough_slope**2 * (reading_variances + stray[:, None] ** 2)

    design = np.empty((5, z.size))
    design[SLOPE] = lengths
    design[OFFSET] = rough_slope * offset_sd
    design[MODEL] = 2 * z * model
    design[TREND] = design[MODEL] * (MODEL_TREND * (np.log(stated) - np.log(stated).mean()))
    design[BOB] = rough_slope * bob
    residuals = z - rough_slope * lengths
    means, covariances, deviance = _regress(design, residuals, from_timing + from_length)
    means[:, SLOPE] = np.maximum(rough_slope + means[:, SLOPE], rough_slope / 100)
    deviance += (scores**2).sum(axis=0) + 2 * freedom * np.log(noise) + squares / noise**2
    weights, log_total = normalise(-deviance / 2)
    return _Cells(
        weights, noise, stray, design, from_timing, from_length, means, covariances, log_total
    )


def _length_errors(settings: Settings, stated: Array) -> tuple[float, Array]:
    """Returns the prior sd of the offset, and the variance of each point's own length."""
    sharing = Counter(stated.tolist())
    if len(sharing) == 1:
        return settings.length_sd, np.zeros_like(stated)
    usual = max(USUAL_OFFSET_SHARE * stated.max(), MIN_OFFSET_SD)
    offset_sd = usual if settings.offset_sd is None else settings.offset_sd
    # Points of one length share its reading, so that does not average out between them.
    return offset_sd, settings.length_sd**2 * np.array([sharing[length] for length in stated])


def _log_normal(prior: tuple[float, float], scores: Array) -> Array:
    median, log_sd = prior
    return median * np.exp(log_sd * scores)


def _regress(design: Array, values: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Returns the means, covariances and -2 log(evidence), for each row of variances.

    The slope has a flat prior. It goes by QR, since errors can be many digits below the priors.
    """
    size = len(design)
    data_rows = np.vstack([design, values]).T / np.sqrt(variances)[:, :, None]
    prior_rows = np.broadcast_to(np.eye(size + 1)[1:-1], (len(variances), size - 1, size + 1))
    padding = 0 * prior_rows[:, :1]
    rows = np.concatenate([data_rows, prior_rows, padding], axis=1)
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    root_covariance = np.linalg.inv(triangle[:, :-1, :-1])
    projected_values = triangle[:, :-1, -1:]
    residual = triangle[:, -1, -1]
    log_volume = np.log(np.abs(root_covariance.diagonal(axis1=1, axis2=2))).sum(axis=1)
    means = (root_covariance @ projected_values)[:, :, 0]
    covariances = root_covariance @ root_covariance.swapaxes(1, 2)
    return means, covariances, residual**2 + np.log(variances).sum(axis=1) - 2 * log_volume


def _after_prior(
    cells: _Cells, found: GravityMixture, slope: Array | float, offset: Array | float
) -> tuple[Array, Array]:
    """Returns how far the prior on g moves a sum of slope and offset, and that sum's variance."""
    of_slope = cells.covariances[:, SLOPE, SLOPE]
    of_both = cells.covariances[:, SLOPE, OFFSET]
    of_offset = cells.covariances[:, OFFSET, OFFSET]
    with_slope = slope * of_slope + offset * of_both
    variance = slope * with_slope + offset * (slope * of_both + offset * of_offset)
    moved = 1 / found.g.means.clip(1e-9) - cells.means[:, SLOPE]
    shrinkage = 1 - found.g.variances / (4 * found.log_period.variances * found.implied**2)
    gain = with_slope / of_slope
    return gain * moved, np.maximum(variance - gain * with_slope * shrinkage, 1e-24)


def _plotted(points: Sequence[PeriodAtLength], cells: _Cells, weights: Array) -> list[LengthPoint]:
    line = slice(SLOPE, OFFSET + 1)
    fitted = math.tau**2 * weights @ cells.means[:, line] @ cells.design[line]
    sds = math.tau**2 * np.sqrt(weights @ (cells.from_timing + cells.from_length))
    return [
        LengthPoint(point.length, point.period**2, sd, value)
        for point, sd, value in zip(points, sds.tolist(), fitted.tolist(), strict=True)
    ]


def _errors(cells: _Cells, weights: Array) -> Errors:
    """Shares out the slope's variance, by each point's influence on it."""
    variances = cells.from_timing + cells.from_length
    influence = cells.covariances[:, SLOPE] @ cells.design / variances
    timing = weights @ (influence**2 * cells.from_timing).sum(axis=1)
    reading = weights @ (influence**2 * cells.from_length).sum(axis=1)
    offset, model, trend, bob = weights @ (influence @ cells.design[OFFSET:].T) ** 2
    return Errors(
        timing=math.sqrt(timing),
        length=math.sqrt(reading + offset),
        model=math.sqrt(model + trend),
        bob=math.sqrt(bob),
    )
