"""The straight line of T² against length, whose slope gives g whatever the offset.

    T² / 4π² = (length + offset) / g

It also joins trials at one length, where the offset is the error of that length.
"""

import math
import statistics
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.models.mixture import Mixture
from penduwatch.pendulum.models.result import (
    Errors,
    FreeLine,
    GravityEstimate,
    LengthPoint,
    Measured,
)
from penduwatch.pendulum.physics.bob import equivalent_length
from penduwatch.pendulum.pooling.gravity import GravityMixture, gravity
from penduwatch.pendulum.pooling.offset import OffsetPrior, offset_prior
from penduwatch.pendulum.settings import Settings
from penduwatch.smc.particles import Array, normalise

# Log-normal priors, as a median and the sd of the logarithm: on a trial's noise in seconds, and on
# how far in metres a point lies off the line beyond its errors.
TRIAL_NOISE, STRAY_LENGTH = (0.05, 2.0), (2e-4, 1.5)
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
    """The regression of z = T² / 4π² for each noise, stray length and part of the offset's prior.

    `design` has a row for each unknown and a column for each point. The variances of the points
    are `from_timing` plus `from_length`. `offset_variances` are those of the offset's prior.
    """

    weights: Array
    noise: Array
    stray: Array
    design: Array
    from_timing: Array
    from_length: Array
    offset_variances: Array
    means: Array
    covariances: Array
    log_total: float
    values: Array


def fit_line(
    settings: Settings, points: Sequence[PeriodAtLength], freedom: int, squares: float, shown: float
) -> LineFit:
    """Fits the line, and gives the period for the length `shown`.

    `freedom` and `squares` are the degrees of freedom and the sum of squares of trials about the
    means of their series.
    """
    lengths = {point.length for point in points}
    cells = _fit_cells(settings, points, freedom, squares, offset_prior(settings, lengths))
    is_several = len(lengths) > 1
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

    is_bent = cells.stray > MAX_STRAY * (max(lengths) - min(lengths))
    g, _ = found.estimates()
    estimate = GravityEstimate(
        length=shown,
        g=g,
        period=periods.estimate(),
        log_evidence=cells.log_total + found.log_evidence,
        errors=_errors(cells, weights),
        offset=offsets.estimate() if is_several else None,
        points=_plotted(points, cells, weights) if is_several else (),
        line=_free_line(cells, weights) if is_several else None,
    )
    noise = float(np.exp(weights @ np.log(cells.noise)))
    is_straight = len(lengths) < 3 or bool(weights @ is_bent < SURE_OF_BEND)
    return LineFit(estimate, found, offsets, noise, is_straight)


def sd_with_length(settings: Settings, found: GravityEstimate, length: float) -> float:
    """Returns about what g's sd would be with one more length, timed as well as the others."""
    g, budget = found.g["mean"], found.budget
    model_error = budget.model / g / 2 if budget else 0.0

    def sd_of(lengths: Sequence[float]) -> float:
        points = [
            PeriodAtLength(each, math.tau * math.sqrt(each / g), timing_variance, model_error)
            for each in lengths
        ]
        return fit_line(settings, points, 0, 0, lengths[0]).estimate.g["sd"]

    # A point's sd includes the reading of its length, which the fit adds again.
    timing_variance = statistics.median(
        max((point.sd / point.square) ** 2 - (settings.length_sd / point.length) ** 2, 0) / 4
        for point in found.points
    )
    lengths = [point.length for point in found.points]
    return found.g["sd"] * sd_of([*lengths, length]) / sd_of(lengths)


def _fit_cells(
    settings: Settings,
    points: Sequence[PeriodAtLength],
    freedom: int,
    squares: float,
    prior: OffsetPrior,
) -> _Cells:
    stated, periods, timing, model, leverage = np.array(points).T
    lengths, bob = np.array([equivalent_length(settings, length) for length in stated]).T
    z = (periods / math.tau) ** 2
    rough_slope = float(z.sum() / lengths.sum())
    offset_sd = max(prior.sds)
    reading_variances = _reading_variances(settings, stated)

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
    deviance += (scores**2).sum(axis=0) + 2 * freedom * np.log(noise) + squares / noise**2

    variances = [(sd / offset_sd) ** 2 if offset_sd else 1.0 for sd in prior.sds]
    parts = [_with_offset_variance(means, covariances, deviance, each) for each in variances]
    means, covariances, deviance = map(np.concatenate, zip(*parts, strict=True))
    means[:, SLOPE] = np.maximum(rough_slope + means[:, SLOPE], rough_slope / 100)
    weights, log_total = normalise(np.log(prior.chances).repeat(noise.size) - deviance / 2)
    again = np.tile(np.arange(noise.size), len(parts))
    return _Cells(
        weights=weights,
        noise=noise[again],
        stray=stray[again],
        design=design,
        from_timing=from_timing[again],
        from_length=from_length[again],
        offset_variances=np.repeat(variances, noise.size),
        means=means,
        covariances=covariances,
        log_total=log_total,
        values=z,
    )


def _with_offset_variance(
    means: Array, covariances: Array, deviance: Array, variance: float
) -> tuple[Array, Array, Array]:
    """Narrows the offset's prior from a variance of 1, as an observation of it at 0 would."""
    if variance == 1:
        return means, covariances, deviance
    noise = variance / (1 - variance)
    cross_covariance = covariances[:, OFFSET]
    total = cross_covariance[:, OFFSET] + noise
    gain = cross_covariance / total[:, None]
    offset = means[:, OFFSET]
    return (
        means - gain * offset[:, None],
        covariances - gain[:, :, None] * cross_covariance[:, None, :],
        deviance + offset**2 / total + np.log(total / (1 + noise)),
    )


def _reading_variances(settings: Settings, stated: Array) -> Array:
    """Returns the variance of each point's own length. With one length, that is the offset."""
    sharing = Counter(stated.tolist())
    if len(sharing) == 1:
        return np.zeros_like(stated)
    # Points of one length share its reading, so that does not average out between them.
    return np.array([settings.length_sd**2 * sharing[length] for length in stated])


def _free_line(cells: _Cells, weights: Array) -> FreeLine:
    """Fits the line by generalised least squares, with the errors that the cells give."""
    common = cells.design[MODEL:]
    covariance = np.diag(weights @ (cells.from_timing + cells.from_length)) + common.T @ common
    lengths = cells.design[SLOPE]
    design = np.column_stack([lengths, np.ones_like(lengths)])
    weighted = np.linalg.solve(covariance, design)
    errors = np.linalg.inv(design.T @ weighted)
    gradient, intercept = (math.tau**2 * errors @ weighted.T @ cells.values).tolist()
    gradient_sd, intercept_sd = (math.tau**2 * np.sqrt(np.abs(errors.diagonal()))).tolist()
    g = math.tau**2 / (gradient or 1e-30)
    return FreeLine(
        gradient=Measured(gradient, gradient_sd),
        intercept=Measured(intercept, intercept_sd),
        g=Measured(g, g * g * gradient_sd / math.tau**2),
    )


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
    squares = (influence @ cells.design[OFFSET:].T) ** 2
    squares[:, 0] *= cells.offset_variances
    offset, model, trend, bob = weights @ squares
    return Errors(
        timing=math.sqrt(timing),
        length=math.sqrt(reading + offset),
        model=math.sqrt(model + trend),
        bob=math.sqrt(bob),
    )
