"""From the posterior of the period to that of g, through the length and the prior on g."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from penduwatch.pendulum.models.marginals import Marginals
from penduwatch.pendulum.models.mixture import LEVELS, Estimate, Mixture, from_scores
from penduwatch.pendulum.models.sampler import make_prior
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Particles
from penduwatch.smc.particles import Array, normalise
from penduwatch.smc.uniforms import latin_hypercube

# A cut in the prior that is this many sds away does not count.
FAR = 6.0
# A prior that has more than this share of the weight could change the posterior's shape.
MAX_SHRINKAGE = 0.01
PRIOR_DRAWS = 2500


class _Cut(NamedTuple):
    """Normal components, and the prior's ends in sds from their means."""

    means: Array
    sds: Array
    low: Array
    high: Array

    @property
    def mass(self) -> Array:
        return np.asarray(ndtr(self.high) - ndtr(self.low))


class GravityMixture(NamedTuple):
    """The posterior of g, with a component for each of the log period's, before the prior's cuts.

    `implied` is the g that each component gives with no prior. Given g, log(period) is normal
    about `log_period - share * log(g / implied) / 2`.
    """

    settings: Settings
    g: Mixture
    log_period: Mixture
    implied: Array
    share: Array
    log_evidence: float
    is_cut: bool

    def estimates(self) -> tuple[Estimate, Estimate]:
        """Returns g, and then the period."""
        g = self._cut_moments() if self.is_cut else self.g
        periods = np.exp(self._log_period_given(g.means))
        # What is left of the period's variance once g is known, and what g's own brings back.
        slope = self.share / self.implied
        variances = self.log_period.variances * (1 - self.share) + slope * slope * g.variances / 4
        estimate = g.estimate()
        period = Mixture(g.weights, periods, periods * periods * variances).estimate()
        if self.is_cut:
            low, median, high = self._cut_quantiles(estimate)
            estimate["median"] = median
            estimate["ci95"] = [low, high]
        return estimate, period

    def picked(self, chosen: NDArray[np.intp]) -> "GravityMixture":
        """Returns the components at these indices."""
        return self._replace(
            g=self.g.picked(chosen),
            log_period=self.log_period.picked(chosen),
            implied=self.implied[chosen],
            share=self.share[chosen],
        )

    def draw(self, for_g: Array, for_length: Array) -> dict[str, Array]:
        """Draws one g and one length for each component, from a uniform number for each."""
        cut = _cut(self.g, self.settings)
        g = cut.means + cut.sds * ndtri(ndtr(cut.low) + for_g * cut.mass)
        g = g.clip(max(self.settings.prior_min, 1e-9), self.settings.prior_max)
        if not self.settings.length_sd:
            return {"g": g}
        sds = np.sqrt(self.log_period.variances * (1 - self.share))
        periods = np.exp(self._log_period_given(g) + sds * ndtri(for_length))
        return {"g": g, "length": g * (periods / math.tau) ** 2}

    def _log_period_given(self, g: Array) -> Array:
        return self.log_period.means - self.share / 2 * np.log(np.maximum(g, 1e-9) / self.implied)

    def _cut_moments(self) -> Mixture:
        """Returns the means and variances of the truncated normal components."""
        cut = _cut(self.g, self.settings)
        scale = cut.mass * math.sqrt(math.tau)
        at_low = np.exp(-cut.low * cut.low / 2) / scale
        at_high = np.exp(-cut.high * cut.high / 2) / scale
        left = 1 + cut.low * at_low - cut.high * at_high - (at_low - at_high) ** 2
        means = cut.means + cut.sds * (at_low - at_high)
        return Mixture(self.g.weights, means, cut.sds**2 * left.clip(1e-12))

    def _cut_quantiles(self, rough: Estimate) -> list[float]:
        cut = _cut(self.g, self.settings)
        grid = rough["mean"] + rough["sd"] * np.linspace(-6.4, 6.4, 257)
        grid = grid.clip(self.settings.prior_min, self.settings.prior_max)
        below = (ndtr((grid[:, None] - cut.means) / cut.sds) - ndtr(cut.low)) / cut.mass
        return [*map(float, np.interp(LEVELS, below @ self.g.weights, grid))]


def gravity(settings: Settings, log_period: Mixture) -> GravityMixture:
    """Applies the length and the prior on g to each component of the log period."""
    prior_variance = settings.prior_sd * settings.prior_sd
    implied = settings.length * math.tau**2 * np.exp(-2 * log_period.means)
    relative = log_period.variances + (settings.length_sd / settings.length / 2) ** 2
    implied_variances = implied * implied * (4 * relative)

    gaps = settings.prior_mean - implied
    total = implied_variances + prior_variance
    shrinkage = implied_variances / total
    means = implied + shrinkage * gaps
    variances = shrinkage * prior_variance
    weights = log_period.weights * implied / np.sqrt(total)

    reach = FAR * math.sqrt(max(variances.tolist()))
    values = means.tolist()
    is_cut = min(values) - reach < settings.prior_min or max(values) + reach > settings.prior_max
    if is_cut:
        weights *= _cut(Mixture(weights, means, variances), settings).mass
    weights, log_total = normalise(np.log(weights + 1e-300) - gaps * gaps / (2 * total))
    return GravityMixture(
        settings=settings,
        g=Mixture(weights, means, variances),
        log_period=log_period,
        implied=implied,
        share=log_period.variances / relative,
        log_evidence=log_total - _log_normaliser(settings),
        is_cut=is_cut,
    )


def under_a_wide_prior(
    settings: Settings,
    log_period: float,
    variance: float,
    scores: Callable[[float], Sequence[float]],
) -> tuple[Estimate, Estimate, float] | None:
    """Returns g, the period and the log evidence as `gravity` would, several times sooner.

    It is None where the prior matters. `scores` gives the shape of the log period, once normal
    noise has brought it to a variance.
    """
    implied = settings.length * math.tau**2 * math.exp(-2 * log_period)
    relative = variance + (settings.length_sd / settings.length / 2) ** 2
    implied_variance = 4 * implied**2 * relative
    gap = settings.prior_mean - implied
    total = implied_variance + settings.prior_sd**2
    shrinkage = implied_variance / total
    sd = math.sqrt(implied_variance * (1 - shrinkage))
    is_inside = settings.prior_min + FAR * sd < implied < settings.prior_max - FAR * sd
    if shrinkage > MAX_SHRINKAGE or not is_inside:
        return None
    share = variance / relative
    period = math.exp(log_period - share / 2 * shrinkage * gap / implied)
    period_sd = period * math.sqrt(variance * (1 - share * shrinkage))
    of_period = scores(variance)
    low, median, high = scores(relative) if settings.length_sd else of_period
    log_total = math.log(implied / math.sqrt(total)) - gap * gap / (2 * total)
    return (
        from_scores(implied + shrinkage * gap, sd, (-high, -median, -low)),
        from_scores(period, period_sd, of_period),
        log_total - _log_normaliser(settings),
    )


def prior_particles(settings: Settings, count: int) -> Particles:
    """Returns so many evenly spread draws from the prior on g and the length."""
    prior = make_prior(settings)
    levels = latin_hypercube(np.random.default_rng(settings.seed), len(prior.names), count)
    return Particles(prior.names, prior.from_uniforms(levels), np.full(count, 1 / count))


@functools.lru_cache(maxsize=1024)
def prior_estimates(settings: Settings) -> list[Estimate]:
    """Returns g and then the period, before any data."""
    return Marginals(settings).of(prior_particles(settings, PRIOR_DRAWS))


def _log_normaliser(settings: Settings) -> float:
    """Returns the constant in the evidence, with the share of the prior that its cuts leave."""
    width = settings.prior_sd * math.sqrt(2)
    upper = math.erf((settings.prior_max - settings.prior_mean) / width)
    lower = math.erf((settings.prior_min - settings.prior_mean) / width)
    return math.log((upper - lower) * math.sqrt(math.pi / 8))


def _cut(g: Mixture, settings: Settings) -> _Cut:
    """Means that lie far outside the prior are brought near, so that some mass is left."""
    sds = np.sqrt(g.variances)
    means = g.means.clip(settings.prior_min - FAR * sds, settings.prior_max + FAR * sds)
    return _Cut(means, sds, (settings.prior_min - means) / sds, (settings.prior_max - means) / sds)
