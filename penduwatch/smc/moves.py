"""Metropolis-Hastings moves, which spread resampled particles out and keep their distribution."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from penduwatch.smc.particles import Array, Particles
from penduwatch.smc.priors import Prior
from penduwatch.smc.uniforms import Uniforms

# From the current values and as many uniforms, to the proposed values and the Hastings term
# log q(current | proposed) / q(proposed | current).
Proposal = Callable[[Array, Array], tuple[Array, Array | float]]


class Move(Protocol):
    def fit(self, particles: Particles) -> Proposal: ...


@dataclass(frozen=True)
class RandomWalk:
    """Gaussian steps of a fixed `width` (one, or one per parameter), else shaped like the cloud."""

    width: float | Sequence[float] | None = None

    def fit(self, particles: Particles) -> Proposal:
        dimension = len(particles.names)
        if self.width is None:
            shape = _centre_and_shape(particles)[1] * (2.38 / math.sqrt(dimension))
        else:
            shape = np.diag(np.broadcast_to(np.asarray(self.width, dtype=float), dimension))
        return lambda values, levels: (values + shape.dot(ndtri(levels)), 0.0)


@dataclass(frozen=True)
class Independence:
    """Fresh draws from a distribution fitted to the cloud. Best for a posterior with one peak."""

    def fit(self, particles: Particles) -> Proposal:
        centre, shape = _centre_and_shape(particles)
        # Logistic deviates have heavier tails than the target, so no particle is stuck far out.
        shape = shape * (math.sqrt(3) / math.pi)
        whiten = np.linalg.inv(shape)

        def propose(values: Array, levels: Array) -> tuple[Array, Array]:
            below, above = np.log(levels), np.log(1 - levels)
            distance = np.abs(whiten.dot(values - centre))
            current = -distance - 2 * np.log(1 + np.exp(-distance))
            return centre + shape.dot(below - above), (current - below - above).sum(axis=0)

        return propose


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
    """The moved values, their log likelihoods, and the share of proposals accepted."""
    log_posteriors = prior.log_density(values) + log_likelihoods
    positions = np.arange(values.shape[1])
    ranks, accepted = np.empty_like(positions), 0
    for _ in range(steps):
        # Dealt by rank, so that neighbours get evenly spread numbers and their luck cancels.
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


def _centre_and_shape(particles: Particles) -> tuple[Array, Array]:
    """The mean as a column, and a square root of the covariance."""
    centre = (particles.values @ particles.weights)[:, None]
    deviations = (particles.values - centre) * np.sqrt(particles.weights)
    # QR keeps a ridge that is too thin for Cholesky; the floor keeps a collapsed cloud invertible.
    floor = np.diag(1e-14 * np.abs(centre[:, 0]) + 1e-100)
    return centre, np.asarray(np.linalg.qr(np.hstack([deviations, floor]).T, mode="r")).T
