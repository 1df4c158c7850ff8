"""Metropolis-Hastings moves, which spread resampled particles out and keep their distribution."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from penduwatch.smc.particles import Array, Particles
from penduwatch.smc.priors import Prior
from penduwatch.smc.uniforms import Uniforms, independent

# In sds, for a random walk on a normal target (Roberts, Gelman and Gilks, 1997).
OPTIMAL_STEP = 2.38

# From the current values and as many uniforms, to the proposed values and the Hastings term
# log q(current | proposed) / q(proposed | current).
Proposal = Callable[[Array, Array], tuple[Array, Array | float]]


class Move(Protocol):
    """A kind of Metropolis proposal."""

    def fit(self, particles: Particles) -> Proposal:
        """Returns a proposal that suits these particles."""


@dataclass(frozen=True)
class RandomWalk:
    """Gaussian steps of a fixed `width` (one, or one per parameter), else shaped like the cloud."""

    width: float | Sequence[float] | None = None

    def fit(self, particles: Particles) -> Proposal:
        """Returns the steps for these particles."""
        dimension = len(particles.names)
        if self.width is None:
            _, shape = _centre_and_shape(particles)
            shape = shape * (OPTIMAL_STEP / math.sqrt(dimension))
        else:
            shape = np.diag(np.broadcast_to(np.asarray(self.width, dtype=float), dimension))
        return lambda values, levels: (values + shape.dot(ndtri(levels)), 0.0)


@dataclass(frozen=True)
class Independence:
    """Fresh draws from a distribution fitted to the cloud. Best for a posterior with one peak.

    With `together`, the model is asked about all steps' draws in one call, as if there were that
    many particles. That is faster where a call costs much more than a particle.
    """

    together: bool = False

    def fit(self, particles: Particles) -> Proposal:
        """Returns the draws for these particles."""
        return _Draws(*_centre_and_shape(particles), self.together)


class _Draws:
    """Draws logistic deviates. Their tails are heavy, so that no particle is stuck far out."""

    def __init__(self, centre: Array, shape: Array, together: bool) -> None:
        self.together = together
        self._centre = centre
        self._shape = shape * (math.sqrt(3) / math.pi)
        self._whiten = np.linalg.inv(self._shape)

    def __call__(self, values: Array, levels: Array) -> tuple[Array, Array]:
        drawn, log_density = self.draw(levels)
        return drawn, self.log_density(values) - log_density

    def draw(self, levels: Array) -> tuple[Array, Array]:
        below, above = np.log(levels), np.log(1 - levels)
        return self._centre + self._shape.dot(below - above), (below + above).sum(axis=0)

    def log_density(self, values: Array) -> Array:
        distance = np.abs(self._whiten.dot(values - self._centre))
        return np.asarray((-distance - 2 * np.log(1 + np.exp(-distance))).sum(axis=0))


def metropolis(
    values: Array,
    log_likelihoods: Array,
    prior: Prior,
    log_likelihood: Callable[[Array], Array],
    propose: Proposal,
    steps: int,
    uniforms: Uniforms,
    rng: np.random.Generator,
) -> tuple[Array, Array, float]:
    """Returns the moved values, their log likelihoods, and the share of proposals accepted."""
    if isinstance(propose, _Draws) and propose.together:
        levels = independent(rng, len(values) + 1, steps * values.shape[1])
        return _choose(values, log_likelihoods, prior, log_likelihood, propose, levels)
    log_posteriors = prior.log_density(values) + log_likelihoods
    positions = np.arange(values.shape[1])
    ranks = np.empty_like(positions)
    accepted = 0
    for _ in range(steps):
        # Dealt by rank, so that neighbours get evenly spread numbers and their errors cancel.
        ranks[values[0].argsort()] = positions
        levels = uniforms(rng, len(values) + 1, ranks.size).take(ranks, axis=1)
        proposed, correction = propose(values, levels[:-1])
        proposed_priors = prior.log_density(proposed)
        possible = proposed_priors > -np.inf
        if not possible.all():  # A model is never asked about values that its prior rules out.
            proposed = np.where(possible, proposed, values)
        proposed_likelihoods = log_likelihood(proposed)
        proposed_posteriors = proposed_priors + proposed_likelihoods
        accept = proposed_posteriors + correction - np.log(levels[-1]) > log_posteriors
        values = np.where(accept, proposed, values)
        log_likelihoods = np.where(accept, proposed_likelihoods, log_likelihoods)
        log_posteriors = np.where(accept, proposed_posteriors, log_posteriors)
        accepted += int(np.count_nonzero(accept))
    return values, log_likelihoods, accepted / (steps * values.shape[1])


def _choose(
    values: Array,
    log_likelihoods: Array,
    prior: Prior,
    log_likelihood: Callable[[Array], Array],
    draws: _Draws,
    levels: Array,
) -> tuple[Array, Array, float]:
    """Runs the chain of `metropolis`, for draws that need not wait for the step before."""
    count = values.shape[1]
    drawn, log_densities = draws.draw(levels[:-1])
    priors = prior.log_density(drawn)
    likelihoods = log_likelihood(np.where(priors > -np.inf, drawn, values[:, :1]))
    own = prior.log_density(values) + log_likelihoods - draws.log_density(values)
    log_ratios = np.concatenate([own, priors + likelihoods - log_densities])
    chosen = np.arange(count)
    accepted = 0
    for step, log_uniform in enumerate(np.log(levels[-1]).reshape(-1, count), 1):
        offered = np.arange(step * count, (step + 1) * count)
        accept = log_ratios[offered] - log_uniform > log_ratios[chosen]
        chosen = np.where(accept, offered, chosen)
        accepted += int(accept.sum())
    values = np.hstack([values, drawn]).take(chosen, axis=1)
    return (
        values,
        np.concatenate([log_likelihoods, likelihoods])[chosen],
        accepted / priors.size,
    )


def _centre_and_shape(particles: Particles) -> tuple[Array, Array]:
    """Returns the mean as a column, and a square root of the covariance."""
    centre = (particles.values @ particles.weights)[:, None]
    deviations = (particles.values - centre) * np.sqrt(particles.weights)
    # QR keeps a ridge that is too thin for Cholesky; the floor keeps a collapsed cloud invertible.
    floor = np.diag(1e-14 * np.abs(centre[:, 0]) + 1e-100)
    return centre, np.asarray(np.linalg.qr(np.hstack([deviations, floor]).T, mode="r")).T
