"""A particle filter for fixed parameters. It knows no pendulum; see docs/library.md."""

from penduwatch.smc.filter import Filter, Model
from penduwatch.smc.moves import Independence, RandomWalk
from penduwatch.smc.particles import Particles
from penduwatch.smc.priors import Normal, Prior, Uniform

__all__ = [
    "Filter",
    "Independence",
    "Model",
    "Normal",
    "Particles",
    "Prior",
    "RandomWalk",
    "Uniform",
]
