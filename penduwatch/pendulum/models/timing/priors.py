"""The physics that a particle holds for a run, and its priors. docs/models.md has the table.

Each of a particle's coordinates is standard normal a priori, which suits the moves. `physics`
turns them into quantities.

The amplitude's prior has parts with a small chance that the data may well choose. So the particles
follow the square root of that prior, which gives every part its share of them, and
`amplitude_weights` turns their posterior into the true one.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from penduwatch.pendulum.physics.period import energy, excess, expected_half_period
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Normal, Prior
from penduwatch.smc.particles import Array

# The median, and the sd of the logarithm. Rates are per half period.
LOG_NORMALS = {
    "noise": (0.003, 2.5),  # From a gate's microseconds to a hand's tenth of a second.
    "drag": (0.002, 1.5),  # A Q of 800, give or take a factor of 20.
    "quadratic_ratio": (0.6, 1.5),
    "friction": (0.04, 1.0),  # Dry friction stops a swing at about this share of its first size.
    "walk": (2e-6, 3.2),  # In half periods. Large where separately timed periods are added up.
    "law_error": (0.02, 1.2),
    "level_noise": (0.01, 1.5),
}
# In half periods, at these normal scores: a clock's, the most that a sound rig shows, and then
# a pendulum that is not steady. Little lies between, where it would blur every run by hand.
WANDER = {-7: 1e-14, 0: 3e-8, 2.5: 3e-5, 2.8: 1.5e-3, 4: 0.02, 7: 0.05}
NAMES = ("amplitude", *LOG_NORMALS, "wander")
# Where the truth may lie far out, the first particles are drawn this much wider than the prior.
FAR_REACHING = ("walk", "wander")
REACH = 1.7
DRIVEN_CHANCE = 0.05

# With no angle given: degrees, but nobody lifts a long pendulum by more than so many metres.
USUAL_ANGLE, USUAL_SWING = 8.0, 0.45
# It is a gamma law of this shape.
ANGLE_SHAPE, ANY_ANGLE_CHANCE, LONG_SWING_CHANCE = 2.2, 1e-5, 0.001
USUAL_ANGLE_ERROR = 0.05
# The chance that the swing is less than the angle given: if that has no sd of its own, if it has,
# and if the run began by itself, so that it may be the rest of an earlier one.
LESS_THAN_TOLD, LESS_THAN_MEASURED, LESS_WHEN_UNANNOUNCED = 0.02, 1e-4, 0.4
# The chance that the angle was misjudged, without and with an sd of its own. By eye, it may be off
# by any factor up to about this one.
MISJUDGED, MISMEASURED, MISJUDGED_FACTOR = 0.12, 1e-4, 2.7
NOTHING_LIKE_TOLD = 1e-4
# This share of the lag's prior sd, up to a limit, is left to the Kalman filter.
KALMAN_SHARE, MAX_KALMAN_LAG_SD = 0.6, 0.15

_ANGLES = np.geomspace(1e-3, 175, 400)
_LOG_MEDIANS = np.array([[math.log(median)] for median, _ in LOG_NORMALS.values()])
_LOG_SDS = np.array([[log_sd] for _, log_sd in LOG_NORMALS.values()])
_WANDER_SCORES = np.array([*WANDER])
_LOG_WANDERS = np.log([*WANDER.values()])
_FAR_ROWS = [NAMES.index(name) for name in FAR_REACHING]
_DRAG_MEDIAN, _DRAG_LOG_SD = LOG_NORMALS["drag"]
_DRIVEN_BELOW = _DRAG_MEDIAN * math.exp(_DRAG_LOG_SD * ndtri(DRIVEN_CHANCE))


class _FirstDraws(Prior):
    """The distribution of the first particles, which is the prior but for FAR_REACHING."""

    def __init__(self) -> None:
        sds = [REACH if name in FAR_REACHING else 1 for name in NAMES]
        super().__init__(**{name: Normal(0, sd) for name, sd in zip(NAMES, sds, strict=True)})
        self._factors = -0.5 / np.square(sds)

    def log_density(self, values: Array) -> Array:
        """Returns it up to a constant, in one step for all names."""
        return np.asarray(self._factors.dot(values * values))


FIRST_DRAWS = _FirstDraws()


class Physics(NamedTuple):
    """An entry for each particle. The amplitude is in degrees, and times are in seconds."""

    amplitude: Array
    noise: Array
    drag: Array
    quadratic_ratio: Array
    friction: Array
    walk: Array
    law_error: Array
    level_noise: Array
    wander: Array


class AmplitudePrior(NamedTuple):
    """The angle at each of the particles' scores, and the prior's chance of less than it.

    `log_weights` is the logarithm of the prior's density over the particles'. `lag_sd` is the
    relative sd of the lag, given the angle.
    """

    scores: Array
    angles: Array
    cdf: Array
    log_weights: Array
    lag_sd: float


def physics(values: Array, settings: Settings, announced: bool) -> Physics:
    """Turns normal scores, with a row for each of NAMES, into the quantities."""
    amplitude_scores, log_normal_scores, wander_scores = values[0], values[1:-1], values[-1]
    amplitudes = amplitude_prior(settings, announced)
    log_normals = np.exp(_LOG_MEDIANS + _LOG_SDS * log_normal_scores.clip(-7, 7))
    noise, drag, quadratic_ratio, friction, walk, law_error, level_noise = log_normals
    half = expected_half_period(settings)
    return Physics(
        amplitude=np.interp(amplitude_scores, amplitudes.scores, amplitudes.angles),
        noise=noise,
        drag=np.maximum(drag - _DRIVEN_BELOW, 0),
        quadratic_ratio=quadratic_ratio,
        friction=friction,
        walk=walk * half,
        law_error=law_error,
        level_noise=level_noise,
        wander=np.exp(np.interp(wander_scores, _WANDER_SCORES, _LOG_WANDERS)) * half,
    )


def amplitude_weights(values: Array, settings: Settings, announced: bool) -> Array:
    """Returns each particle's factor from the root of the amplitude's prior to that prior."""
    table = amplitude_prior(settings, announced)
    return np.asarray(np.exp(np.interp(values[0], table.scores, table.log_weights)))


def told_angle_sd(settings: Settings) -> float:
    """Returns the sd of the angle that is given, in degrees, if it was not misjudged."""
    usual = USUAL_ANGLE_ERROR * (settings.angle or 0)
    return usual if settings.angle_sd is None else settings.angle_sd


def deviance_from_first_draws(values: Array) -> Array:
    """Returns -2 log(prior / FIRST_DRAWS). The likelihood carries it, so the posterior is kept."""
    squares = np.square(values[_FAR_ROWS]).sum(axis=0)
    return np.asarray(squares * (1 - REACH**-2) - 2 * len(_FAR_ROWS) * math.log(REACH))


@functools.lru_cache(maxsize=1024)
def amplitude_prior(settings: Settings, announced: bool) -> AmplitudePrior:
    """Returns the prior on a run's first amplitude, as a table."""
    if settings.angle is None:
        return _tabulated(_ANGLES, _untold_cdf(_ANGLES, settings.length), MAX_KALMAN_LAG_SD)
    told = max(settings.angle, 2 * _ANGLES[0])
    sd = max(told_angle_sd(settings), 1e-6 * told)
    low, high = (excess(energy(math.radians(min(told * k, 179)))) for k in (0.99, 1))
    lag_sd = math.log(high / low) / 0.01 * sd / told
    kalman_lag_sd = min(KALMAN_SHARE * lag_sd, MAX_KALMAN_LAG_SD)
    sd *= math.sqrt(1 - (kalman_lag_sd / lag_sd) ** 2)

    less = LESS_THAN_TOLD if settings.angle_sd is None else LESS_THAN_MEASURED
    less = less if announced else LESS_WHEN_UNANNOUNCED
    angles = np.union1d(_ANGLES, (told + sd * np.linspace(-6, 6, 121)).clip(_ANGLES[0], 179))
    below_zero = ndtr(-told / sd)
    near = (ndtr((angles - told) / sd) - below_zero) / (1 - below_zero)
    cdf = (1 - less) * near + less * np.minimum(angles / told, 1)
    misjudged = MISJUDGED if settings.angle_sd is None else MISMEASURED
    cdf += misjudged * (_misjudged_cdf(angles, told) - cdf)
    cdf += NOTHING_LIKE_TOLD * (_untold_cdf(angles, settings.length) - cdf)
    return _tabulated(angles, cdf, kalman_lag_sd)


def _untold_cdf(angles: Array, length: float) -> Array:
    usual = min(USUAL_ANGLE, math.degrees(USUAL_SWING / length))
    scaled = angles * gammaincinv(ANGLE_SHAPE, 0.5)
    cdf = gammainc(ANGLE_SHAPE, scaled / usual)
    cdf += LONG_SWING_CHANCE * (gammainc(ANGLE_SHAPE, scaled / USUAL_ANGLE) - cdf)
    return np.asarray(cdf + ANY_ANGLE_CHANCE * (angles / 180 - cdf))


def _misjudged_cdf(angles: Array, told: float) -> Array:
    """Returns the law of the true angle if it was misjudged, which leans towards the usual ones."""
    usual = np.diff(_untold_cdf(angles, length=1), prepend=0)
    misjudged_by = np.log(angles / told) / math.log(MISJUDGED_FACTOR)
    chances = usual * np.exp(-(misjudged_by**4)) + 1e-300
    return np.asarray(chances.cumsum() / chances.sum())


def _tabulated(angles: Array, cdf: Array, lag_sd: float) -> AmplitudePrior:
    """Tabulates the middles between the angles. The root is that of the density in log(A)."""
    chances = np.maximum(np.diff(cdf), 1e-30)
    chances /= chances.sum()
    shares = np.sqrt(chances * np.maximum(np.diff(np.log(angles)), 1e-30))
    shares /= shares.sum()
    scores = ndtri((shares.cumsum() - shares / 2).clip(1e-15, 1 - 1e-15))
    middles = np.sqrt(angles[1:] * angles[:-1])
    return AmplitudePrior(
        scores, middles, chances.cumsum() - chances / 2, np.log(chances / shares), lag_sd
    )
