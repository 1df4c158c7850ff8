"""What both models take from the settings: the prior, the filter, the period to expect."""

import functools
import math
from typing import Any

import numpy as np

from penduwatch.pendulum.physics import energy, period_stretch
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Filter, Independence, Model, Normal, Prior, RandomWalk
from penduwatch.smc.particles import Array, Parameters

# Beyond this, one call for all of a move's draws outgrows the cache, and gains nothing.
MOST_DRAWS_AT_ONCE = 4000
# A particle that takes a fresh draw forgets its past. Moving more of them left g no steadier.
ENOUGH_MOVED = 0.75


def make_prior(settings: Settings) -> Prior:
    """g first, then the length unless it is exact."""
    g = Normal(settings.prior_mean, settings.prior_sd, settings.prior_min, settings.prior_max)
    if settings.length_sd:
        return Prior(g=g, length=Normal(settings.length, settings.length_sd, low=0))
    return Prior(g=g)


def make_filter(model: Model[Any], settings: Settings, number: int = 0) -> Filter[Any]:
    """Filters with different numbers get different random numbers."""
    draws = settings.particles * settings.moves
    move: RandomWalk | Independence = Independence(
        together=settings.model == "timing" and draws <= MOST_DRAWS_AT_ONCE
    )
    if settings.proposal_width:
        relative = settings.proposal_width / settings.prior_sd
        widths = {"g": settings.proposal_width, "length": relative * settings.length_sd}
        move = RandomWalk([widths.get(name, relative) for name in model.prior.names])
    elif settings.proposal == "walk":
        move = RandomWalk()
    return Filter(
        model,
        particles=settings.particles,
        seed=settings.seed + (number << 32),
        method=settings.method,
        ess_threshold=settings.ess_threshold,
        resampling=settings.resampling,
        move=move,
        moves=settings.moves,
        move_always=settings.move_always,
        enough_moved=ENOUGH_MOVED if move == Independence(together=True) else 1,
    )


def omega(parameters: Parameters, settings: Settings) -> Array:
    """sqrt(g / length) for each particle."""
    return np.sqrt(parameters["g"] / parameters.get("length", settings.length))


@functools.lru_cache(maxsize=1024)
def expected_half_period(settings: Settings) -> float:
    stretch = period_stretch(energy(math.radians(settings.angle or 0)))
    return float(math.pi * math.sqrt(settings.length / settings.prior_mean) * stretch)


def half_period_spread(settings: Settings) -> float:
    """Its relative sd, with room for a length that is a little off and an unknown amplitude."""
    known = math.hypot(
        settings.prior_sd / settings.prior_mean, settings.length_sd / settings.length
    )
    return min(math.hypot(known / 2, 0.03), 0.2)
