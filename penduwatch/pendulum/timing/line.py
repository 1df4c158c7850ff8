"""The straight line of T² against length, whose slope gives g whatever the offset.

    T² / 4π² = (length + offset) / g

It also joins trials at one length, where the offset is the error of that length.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.analysis import LengthPoint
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
    """`errors` are those of g from timing, length, model and bob, in proportion."""

    gravity: Gravity
    offsets: Mixture
    g: Estimate
    period: Estimate
    offset: Estimate
    errors: tuple[float, float, float, float]
    noise: float
    points: list[LengthPoint]
    is_straight: bool
    log_evidence: float


def fit_line(
    settings: Settings, points: Sequence[Point], repeats: int, squares: float, shown: float
) -> Line:
    """`repeats` and `squares` are the freedom and sum of squares of trials about their own means.

    The period is given for the length `shown`.
    """
    stated, periods, timing, model, leverage = np.array(points).T
    lengths, bob = np.array([equivalent_length(settings, length) for length in stated]).T
    z = (periods / math.tau) ** 2
    rough = float(z.sum() / lengths.sum())
    sharing = Counter(stated.tolist())
    offset_sd, reading = settings.length_sd, np.zeros_like(z)
    if len(sharing) > 1:
        usual = max(USUAL_OFFSET_SHARE * stated.max(), LEAST_OFFSET_SD)
        offset_sd = usual if settings.offset_sd is None else settings.offset_sd
        reading = settings.length_sd**2 * np.array([sharing[length] for length in stated])

    # One cell for each noise and stray length. The unknowns after the slope are standard normal.
    noise_scores = _NOISE_SCORES if leverage.any() else np.zeros(1)
    # One point cannot stray, and two cannot show it, so the prior's long tail must not rule.
    stray_scores = _STRAY_SCORES[: None if len(points) > 2 else 9 if len(points) == 2 else 1]
    scores = np.array(np.meshgrid(noise_scores, stray_scores)).reshape(2, -1)
    noise, stray = (
        m * np.exp(sd * s) for (m, sd), s in zip((TRIAL_NOISE, STRAY_LENGTH), scores, strict=True)
    )
    from_timing = 4 * z * z * (timing + np.outer(noise**2, leverage) + 1e-14)
    from_length = rough**2 * (reading + stray[:, None] ** 2)
    precision = 1 / (from_timing + from_length)
    trend = MODEL_TREND * (np.log(stated) - np.log(stated).mean())
    design = np.array(
        [
            lengths,
            np.full(z.size, rough * offset_sd),
            2 * z * model,
            2 * z * model * trend,
            rough * bob,
        ]
    )
    # By QR, since the errors can be many digits below the unknowns' priors.
    scaled = np.sqrt(precision)[:, :, None] * np.vstack([design, z - rough * lengths]).T
    priors = np.broadcast_to(
        np.eye(len(design), len(design) + 1) * (np.arange(len(design)) > 0)[:, None],
        (noise.size, len(design), len(design) + 1),
    )
    triangle = np.asarray(np.linalg.qr(np.concatenate([scaled, priors], axis=1), mode="r"))
    inverse = np.linalg.inv(triangle[:, :-1, :-1])
    means, covariances = (
        (inverse @ triangle[:, :-1, -1:])[:, :, 0],
        inverse @ inverse.swapaxes(1, 2),
    )
    deviance = triangle[:, -1, -1] ** 2 - np.log(precision).sum(axis=1) + (scores**2).sum(axis=0)
    deviance -= 2 * np.log(np.abs(inverse.diagonal(axis1=1, axis2=2))).sum(axis=1)
    deviance += 2 * repeats * np.log(noise) + squares / noise**2
    weights, log_total = normalise(-deviance / 2)

    slopes = np.maximum(rough + means[:, 0], rough / 100)
    length = equivalent_length(settings, shown)[0]
    log_period = Mixture(
        weights, np.log(math.tau**2 * length * slopes) / 2, covariances[:, 0, 0] / (2 * slopes) ** 2
    )
    found = gravity(settings.model_copy(update={"length": length, "length_sd": 0}), log_period)
    # What the prior on g does to the slope, it does in part to all that goes with the slope.
    weights, moved = found.g.weights, 1 / found.g.means.clip(1e-9) - slopes
    shrunk = 1 - found.g.variances / (4 * log_period.variances * found.implied**2)

    def along(slope: Array | float, intercept: Array | float) -> tuple[Array, Array]:
        """The shift by the prior, and the variance, of so much of the first two unknowns."""
        c = covariances
        with_slope = slope * c[:, 0, 0] + intercept * c[:, 0, 1]
        variance = slope * with_slope + intercept * (slope * c[:, 0, 1] + intercept * c[:, 1, 1])
        gain = with_slope / c[:, 0, 0]
        return gain * moved, np.maximum(variance - gain * with_slope * shrunk, 1e-24)

    intercepts = rough * offset_sd * means[:, 1]
    shift, variances = along(-intercepts / slopes**2, rough * offset_sd / slopes)
    offsets = Mixture(weights, intercepts / slopes + shift, variances)
    shift, variances = along(length, rough * offset_sd)
    at_length = np.maximum(slopes * length + intercepts + shift, 1e-12)
    both = np.array(
        [
            offsets.means,
            math.tau * np.sqrt(at_length),
            offsets.variances,
            math.pi**2 * variances / at_length,
        ]
    )
    offset, period = Mixture(weights, both[:2], both[2:]).estimates()

    influence = precision * (covariances[:, 0] @ design)
    parts = [(influence**2 * part).sum(axis=1) for part in (from_timing, from_length)]
    common = (influence @ design[1:].T) ** 2
    shares = (
        weights
        @ np.array([parts[0], parts[1] + common[:, 0], common[:, 1] + common[:, 2], common[:, 3]]).T
    )
    fitted = weights @ (slopes[:, None] * lengths + intercepts[:, None])
    sds = np.sqrt(weights @ (from_timing + rough**2 * reading))
    drawn = zip(
        stated.tolist(), *((math.tau**2 * row).tolist() for row in (z, sds, fitted)), strict=True
    )
    is_bent = len(sharing) > 2 and weights @ (stray > MOST_STRAY * np.ptp(stated)) > 0.9
    timing_error, length_error, model_error, bob_error = np.sqrt(shares).tolist()
    return Line(
        found,
        offsets,
        found.estimates()[0],
        period,
        offset,
        (timing_error, length_error, model_error, bob_error),
        float(np.exp(weights @ np.log(noise))),
        [LengthPoint(*values) for values in drawn],
        not is_bent,
        log_total + found.log_evidence,
    )
