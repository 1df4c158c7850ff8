"""What a particle believes about a run, and the priors on that. docs/models.md has the table.

Each of a particle's coordinates is standard normal a priori, which suits the moves. `physics`
turns them into quantities.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammainc, gammaincinv, ndtr, ndtri

from penduwatch.pendulum.from_settings import expected_half_period
from penduwatch.pendulum.physics import energy, excess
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
FAR_REACHING, REACH = ("amplitude", "walk", "wander"), 1.7
DRIVEN_CHANCE = 0.05

# With no angle given: degrees, but nobody lifts a long pendulum by more than so many metres.
USUAL_ANGLE, USUAL_SWING = 8.0, 0.45
# It is a gamma law of this shape. A heavier tail would leave the sd of g to a particle or two.
ANGLE_SHAPE, ANY_ANGLE_CHANCE, LONG_SWING_CHANCE = 2.2, 1e-5, 0.001
USUAL_ANGLE_ERROR = 0.05
# The chance that the swing is less than the angle given: if that has no sd of its own, if it has,
# and if the run began by itself, so that it may be the rest of an earlier one.
LESS_THAN_TOLD, LESS_THAN_MEASURED, LESS_WHEN_UNPROMPTED = 0.02, 1e-4, 0.4
NOTHING_LIKE_TOLD = 1e-4
# This share of the lag's prior sd, up to a limit, is left to the Kalman filter.
SLACK_SHARE, MOST_SLACK = 0.6, 0.15

_ANGLES = np.geomspace(1e-3, 175, 400)
_LOG_MEDIANS, _LOG_SDS = np.array([[math.log(m), sd] for m, sd in LOG_NORMALS.values()]).T[
    ..., None
]
_WANDER_SCORES, _LOG_WANDERS = np.array([*WANDER]), np.log([*WANDER.values()])
_FAR_ROWS = [NAMES.index(name) for name in FAR_REACHING]
_DRIVEN_BELOW = LOG_NORMALS["drag"][0] * math.exp(LOG_NORMALS["drag"][1] * ndtri(DRIVEN_CHANCE))


class _FirstDraws(Prior):
    def __init__(self) -> None:
        sds = [REACH if name in FAR_REACHING else 1 for name in NAMES]
        super().__init__(**{name: Normal(0, sd) for name, sd in zip(NAMES, sds, strict=True)})
        self._factors = -0.5 / np.square(sds)

    def log_density(self, values: Array) -> Array:
        """Up to a constant, and in one step for all names."""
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
    """The angle at each normal score. `slack` is the relative sd of the lag, given the angle."""

    scores: Array
    angles: Array
    slack: float


def physics(values: Array, settings: Settings, prompted: bool) -> Physics:
    scores, angles, _ = amplitude_prior(settings, prompted)
    noise, drag, ratio, friction, walk, *rest = np.exp(
        _LOG_MEDIANS + _LOG_SDS * values[1:-1].clip(-7, 7)
    )
    wander = np.exp(np.interp(values[-1], _WANDER_SCORES, _LOG_WANDERS))
    half = expected_half_period(settings)
    amplitude, drag = np.interp(values[0], scores, angles), np.maximum(drag - _DRIVEN_BELOW, 0)
    return Physics._make(
        (amplitude, noise, drag, ratio, friction, walk * half, *rest, wander * half)
    )


def deviance_from_first_draws(values: Array) -> Array:
    """-2 log(prior / FIRST_DRAWS). The likelihood carries it, so the posterior is the same."""
    squares = np.square(values[_FAR_ROWS]).sum(axis=0)
    return np.asarray(squares * (1 - REACH**-2) - 2 * len(_FAR_ROWS) * math.log(REACH))


@functools.lru_cache(maxsize=1024)
def amplitude_prior(settings: Settings, prompted: bool) -> AmplitudePrior:
    def untold(angles: Array) -> Array:
        usual = min(USUAL_ANGLE, math.degrees(USUAL_SWING / settings.length))
        scaled = angles * gammaincinv(ANGLE_SHAPE, 0.5)
        chances = gammainc(ANGLE_SHAPE, scaled / usual)
        chances += LONG_SWING_CHANCE * (gammainc(ANGLE_SHAPE, scaled / USUAL_ANGLE) - chances)
        return np.asarray(chances + ANY_ANGLE_CHANCE * (angles / 180 - chances))

    if settings.angle is None:
        return _tabulated(_ANGLES, untold(_ANGLES), MOST_SLACK)
    told = max(settings.angle, 2 * _ANGLES[0])
    sd = USUAL_ANGLE_ERROR * told if settings.angle_sd is None else settings.angle_sd
    sd = max(sd, 1e-6 * told)
    low, high = (excess(energy(math.radians(min(told * k, 179)))) for k in (0.99, 1))
    lag_sd = math.log(high / low) / 0.01 * sd / told
    slack = min(SLACK_SHARE * lag_sd, MOST_SLACK)
    sd *= math.sqrt(1 - (slack / lag_sd) ** 2)

    less = LESS_THAN_TOLD if settings.angle_sd is None else LESS_THAN_MEASURED
    less = less if prompted else LESS_WHEN_UNPROMPTED
    angles = np.union1d(_ANGLES, (told + sd * np.linspace(-6, 6, 121)).clip(_ANGLES[0], 179))
    below_zero = ndtr(-told / sd)
    near = (ndtr((angles - told) / sd) - below_zero) / (1 - below_zero)
    chances = (1 - less) * near + less * np.minimum(angles / told, 1)
    chances += NOTHING_LIKE_TOLD * (untold(angles) - chances)
    return _tabulated(angles, chances, slack)


def _tabulated(angles: Array, chances: Array, slack: float) -> AmplitudePrior:
    scores, first = np.unique(ndtri(chances.clip(1e-15, 1 - 1e-15)), return_index=True)
    return AmplitudePrior(scores, angles[first], slack)
