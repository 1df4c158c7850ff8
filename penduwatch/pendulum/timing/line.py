"""The straight line of T² against length, whose slope gives g whatever the offset.

    T² / 4π² = (length + offset) / g

It also joins trials at one length, where the offset is the error of that length.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.analysis import Errors, LengthPoint
from penduwatch.pendulum.bob import equivalent_length
from penduwatch.pendulum.mixture import Estimate, Mixture
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing.gravity import Gravity, gravity
from penduwatch.smc.particles import Array, normalise

# Log-normal priors, as a median and the sd of the logarithm: on a trial's noise in seconds, and on
# how far in metres a point lies off the line beyond its errors.
TRIAL_NOISE, STRAY_LENGTH = (0.05, 2.0), (2e-4, 1.5)
# With no `offset_sd`, the offset has this share of the longest length, or these metres.
USUAL_OFFSET_SHARE, LEAST_OFFSET_SD = 0.1, 0.05
# The amplitude's error is common to all points, but may change with the length to this power.
MODEL_TREND = 0.5
# A stray length over this share of the range of lengths, and plain to see, is no straight line.
MOST_STRAY = 0.03
_NOISE_SCORES, _STRAY_SCORES = np.linspace(-5, 2.5, 61), np.linspace(-2.5, 6, 18)


class Point(NamedTuple):
    """A period at zero amplitude. Its errors are relative, and `model_error` is common to all.

    For trials, `leverage` turns the variance of one duration into that of log(period).
    """

    length: float
    period: float
    timing_variance: float
    model_error: float
    leverage: float = 0.0


class Line(NamedTuple):
    gravity: Gravity
    offsets: Mixture
    g: Estimate
    period: Estimate
    offset: Estimate
    errors: Errors
    noise: float
    points: list[LengthPoint]
    is_straight: bool
    log_evidence: float


class _Cells(NamedTuple):
    """The line for each value of the noise and the stray length, with that cell's weight.

    z is T² / 4π². Its `causes` are the slope, and then standard normal unknowns: the offset, the
    model error, its trend, and the bob's corrections.
    """

    weights: Array
    noise: Array
    stray: Array
    causes: Array
    from_timing: Array
    from_length: Array
    means: Array
    covariances: Array
    log_total: float


def fit_line(
    settings: Settings, points: Sequence[Point], repeats: int, squares: float, shown: float
) -> Line:
    """`repeats` and `squares` are the freedom and sum of squares of trials about their own means.

    The period is given for the length `shown`.
    """
    cells = _fit_cells(settings, points, repeats, squares)
    length, slopes = equivalent_length(settings, shown)[0], cells.means[:, 0]
    variances = cells.covariances[:, 0, 0] / (2 * slopes) ** 2
    log_period = Mixture(cells.weights, np.log(math.tau**2 * length * slopes) / 2, variances)
    found = gravity(settings.model_copy(update={"length": length, "length_sd": 0}), log_period)
    weights = found.g.weights

    per_offset = cells.causes[1, 0]
    intercepts = per_offset * cells.means[:, 1]
    shift, variances = _after_prior(cells, found, -intercepts / slopes**2, per_offset / slopes)
    offsets = Mixture(weights, intercepts / slopes + shift, variances)
    shift, variances = _after_prior(cells, found, length, per_offset)
    z = np.maximum(slopes * length + intercepts + shift, 1e-12)
    periods = Mixture(weights, math.tau * np.sqrt(z), math.pi**2 * variances / z)

    fitted = math.tau**2 * weights @ cells.means[:, :2] @ cells.causes[:2]
    sds = math.tau**2 * np.sqrt(weights @ (cells.from_timing + cells.from_length))
    drawn = zip(points, sds.tolist(), fitted.tolist(), strict=True)
    lengths = {point.length for point in points}
    strays = cells.stray > MOST_STRAY * (max(lengths) - min(lengths))
    return Line(
        gravity=found,
        offsets=offsets,
        g=found.estimates()[0],
        period=periods.estimate(),
        offset=offsets.estimate(),
        errors=_errors(cells, weights),
        noise=float(np.exp(weights @ np.log(cells.noise))),
        points=[LengthPoint(point.length, point.period**2, sd, fit) for point, sd, fit in drawn],
        is_straight=len(lengths) < 3 or bool(weights @ strays < 0.9),
        log_evidence=cells.log_total + found.log_evidence,
    )


def _fit_cells(settings: Settings, points: Sequence[Point], repeats: int, squares: float) -> _Cells:
    stated, periods, timing, model, leverage = np.array(points).T
    lengths, bob = np.array([equivalent_length(settings, length) for length in stated]).T
    z = (periods / math.tau) ** 2
    rough_slope, sharing = float(z.sum() / lengths.sum()), Counter(stated.tolist())
    offset_sd, reading = settings.length_sd, np.zeros_like(z)
    if len(sharing) > 1:
        usual = max(USUAL_OFFSET_SHARE * stated.max(), LEAST_OFFSET_SD)
        offset_sd = usual if settings.offset_sd is None else settings.offset_sd
        # Points of one length share its reading, so that does not average out between them.
        reading = settings.length_sd**2 * np.array([sharing[length] for length in stated])

    # One point cannot stray, and two cannot show it, so the prior's long tail must not rule.
    stray_scores = _STRAY_SCORES[: None if len(points) > 2 else 9 if len(points) == 2 else 1]
    noise_scores = _NOISE_SCORES if leverage.any() else np.zeros(1)
    scores = np.array(np.meshgrid(noise_scores, stray_scores)).reshape(2, -1)
    noise = TRIAL_NOISE[0] * np.exp(TRIAL_NOISE[1] * scores[0])
    stray = STRAY_LENGTH[0] * np.exp(STRAY_LENGTH[1] * scores[1])
    from_timing = 4 * z * z * (timing + np.outer(noise**2, leverage) + 1e-14)
    from_length = rough_slope**2 * (reading + stray[:, None] ** 2)

    trend = MODEL_TREND * (np.log(stated) - np.log(stated).mean())
    offset = np.full(z.size, rough_slope * offset_sd)
    causes = np.array([lengths, offset, 2 * z * model, 2 * z * model * trend, rough_slope * bob])
    means, covariances, deviance = _regress(
        causes, z - rough_slope * lengths, from_timing + from_length
    )
    means[:, 0] = np.maximum(rough_slope + means[:, 0], rough_slope / 100)
    deviance += (scores**2).sum(axis=0) + 2 * repeats * np.log(noise) + squares / noise**2
    weights, log_total = normalise(-deviance / 2)
    return _Cells(
        weights, noise, stray, causes, from_timing, from_length, means, covariances, log_total
    )


def _regress(causes: Array, values: Array, variances: Array) -> tuple[Array, Array, Array]:
    """Means, covariances and -2 log(evidence), for each row of variances.

    The first cause has a flat prior. By QR, since the errors can be many digits below the priors.
    """
    size = len(causes)
    priors = np.broadcast_to(np.eye(size + 1)[1:-1], (len(variances), size - 1, size + 1))
    scaled = np.vstack([causes, values]).T / np.sqrt(variances)[:, :, None]
    rows = np.concatenate([scaled, priors, 0 * priors[:, :1]], axis=1)
    triangle = np.asarray(np.linalg.qr(rows, mode="r"))
    inverse = np.linalg.inv(triangle[:, :-1, :-1])
    volume = np.log(np.abs(inverse.diagonal(axis1=1, axis2=2))).sum(axis=1)
    deviance = triangle[:, -1, -1] ** 2 + np.log(variances).sum(axis=1) - 2 * volume
    return (inverse @ triangle[:, :-1, -1:])[:, :, 0], inverse @ inverse.swapaxes(1, 2), deviance


def _after_prior(
    cells: _Cells, found: Gravity, slope: Array | float, offset: Array | float
) -> tuple[Array, Array]:
    """For so much of the first two unknowns: how far the prior on g moves it, and its variance."""
    c = cells.covariances
    with_slope = slope * c[:, 0, 0] + offset * c[:, 0, 1]
    variance = slope * with_slope + offset * (slope * c[:, 0, 1] + offset * c[:, 1, 1])
    moved = 1 / found.g.means.clip(1e-9) - cells.means[:, 0]
    shrunk = 1 - found.g.variances / (4 * found.log_period.variances * found.implied**2)
    gain = with_slope / c[:, 0, 0]
    return gain * moved, np.maximum(variance - gain * with_slope * shrunk, 1e-24)


def _errors(cells: _Cells, weights: Array) -> Errors:
    """From each point's influence on the slope."""
    influence = cells.covariances[:, 0] @ cells.causes / (cells.from_timing + cells.from_length)
    timing, length = (
        weights @ (influence**2 * part).sum(axis=1)
        for part in (cells.from_timing, cells.from_length)
    )
    offset, model, trend, bob = weights @ (influence @ cells.causes[1:].T) ** 2
    return Errors(*map(math.sqrt, (timing, length + offset, model + trend, bob)))
