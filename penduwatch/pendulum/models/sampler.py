"""What both models take from the settings: the prior on g and the length, and the filter."""

from typing import Any

import numpy as np

from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Filter, Independence, Model, Normal, Prior, RandomWalk
from penduwatch.smc.particles import Array, Parameters

# Beyond this, one call for all of a move's draws outgrows the cache, and gains nothing.
MAX_DRAWS_AT_ONCE = 4000
# A particle that takes a fresh draw forgets its past. Moving more of them left g no steadier.
ENOUGH_MOVED = 0.75


def make_prior(settings: Settings) -> Prior:
    """Returns the prior on g, and then on the length unless that is exact."""
    g = Normal(settings.prior_mean, settings.prior_sd, settings.prior_min, settings.prior_max)
    if settings.length_sd:
        return Prior(g=g, length=Normal(settings.length, settings.length_sd, low=0))
    return Prior(g=g)


def make_filter(model: Model[Any], settings: Settings, number: int = 0) -> Filter[Any]:
    """Returns a particle filter. Those with different numbers get different random numbers."""
    move = _move(model, settings)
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
    """Returns sqrt(g / length) for each particle."""
    return np.sqrt(parameters["g"] / parameters.get("length", settings.length))


def _move(model: Model[Any], settings: Settings) -> RandomWalk | Independence:
    if settings.proposal_width:
        relative = settings.proposal_width / settings.prior_sd
        widths = {"g": settings.proposal_width, "length": relative * settings.length_sd}
        return RandomWalk([widths.get(name, relative) for name in model.prior.names])
    if settings.proposal == "walk":
        return RandomWalk()
    draws = settings.particles * settings.moves
    return Independence(together=settings.model == "timing" and draws <= MAX_DRAWS_AT_ONCE)
