"""From what the runs say of the period to the posterior of g, through the length and prior."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from penduwatch.pendulum.from_settings import make_prior
from penduwatch.pendulum.marginals import Marginals
from penduwatch.pendulum.mixture import LEVELS, Estimate, Mixture, from_scores
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Particles
from penduwatch.smc.particles import Array, normalise
from penduwatch.smc.uniforms import latin_hypercube

# A cut in the prior that is this many sds away does not count.
FAR = 6.0
# A prior that has more than this share of the say could change the posterior's shape.
MOST_PULL = 0.01
PRIOR_DRAWS = 2500


class Gravity(NamedTuple):
    """`g` has a component for each of the log period's, and is yet to be cut at the prior's ends.

    Given g, log(period) is normal about `log_period - share * (g / implied - 1) / 2`.
    """

    settings: Settings
    g: Mixture
    log_period: Mixture
    implied: Array
    share: Array
    log_evidence: float
    is_cut: bool

    def estimates(self) -> tuple[Estimate, Estimate]:
        """g, then the period."""
        g = self._cut_moments() if self.is_cut else self.g
        periods = np.exp(self._centre(g.means))
        # What is left of the period's variance once g is known, and what g's own brings back.
        lever = self.share / self.implied
        variances = self.log_period.variances * (1 - self.share) + lever * lever * g.variances / 4
        estimate = g.estimate()
        period = Mixture(g.weights, periods, periods * periods * variances).estimate()
        if self.is_cut:
            low, estimate["median"], high = self._cut_quantiles(estimate)
            estimate["ci95"] = [low, high]
        return estimate, period

    def of_components(self, chosen: NDArray[np.intp]) -> "Gravity":
        g, log_period = (Mixture(*(part[chosen] for part in m)) for m in (self.g, self.log_period))
        return self._replace(
            g=g, log_period=log_period, implied=self.implied[chosen], share=self.share[chosen]
        )

    def draw(self, levels: Array) -> dict[str, Array]:
        """g and the length, one of each for each component, from two rows of uniforms."""
        means, sds, low, high = _standardised(self.g, self.settings)
        g = means + sds * ndtri(ndtr(low) + levels[0] * (ndtr(high) - ndtr(low)))
        g = g.clip(max(self.settings.prior_min, 1e-9), self.settings.prior_max)
        if not self.settings.length_sd:
            return {"g": g}
        sds = np.sqrt(self.log_period.variances * (1 - self.share))
        periods = np.exp(self._centre(g) + sds * ndtri(levels[1]))
        return {"g": g, "length": g * (periods / math.tau) ** 2}

    def _centre(self, g: Array) -> Array:
        return self.log_period.means - self.share / 2 * np.log(np.maximum(g, 1e-9) / self.implied)

    def _cut_moments(self) -> Mixture:
        means, sds, low, high = _standardised(self.g, self.settings)
        mass = (ndtr(high) - ndtr(low)) * math.sqrt(math.tau)
        at_low, at_high = np.exp(-low * low / 2) / mass, np.exp(-high * high / 2) / mass
        left = 1 + low * at_low - high * at_high - (at_low - at_high) ** 2
        return Mixture(self.g.weights, means + sds * (at_low - at_high), sds**2 * left.clip(1e-12))

    def _cut_quantiles(self, rough: Estimate) -> list[float]:
        means, sds, low, high = _standardised(self.g, self.settings)
        grid = rough["mean"] + rough["sd"] * np.linspace(-6.4, 6.4, 257)
        grid = grid.clip(self.settings.prior_min, self.settings.prior_max)
        below = (ndtr((grid[:, None] - means) / sds) - ndtr(low)) / (ndtr(high) - ndtr(low))
        return [*map(float, np.interp(LEVELS, below @ self.g.weights, grid))]


def gravity(settings: Settings, log_period: Mixture) -> Gravity:
    mean, sd, least, most = (
        settings.prior_mean,
        settings.prior_sd,
        settings.prior_min,
        settings.prior_max,
    )
    implied = settings.length * math.tau**2 * np.exp(-2 * log_period.means)
    relative = log_period.variances + (settings.length_sd / settings.length / 2) ** 2
    variances = implied * implied * (4 * relative)
    gaps, total = mean - implied, variances + sd * sd
    pull = variances / total
    means, variances = implied + pull * gaps, pull * (sd * sd)
    weights = log_period.weights * implied / np.sqrt(total)
    values, reach = means.tolist(), FAR * math.sqrt(max(variances.tolist()))
    is_cut = min(values) - reach < least or max(values) + reach > most
    if is_cut:
        low, high = _standardised(Mixture(weights, means, variances), settings)[2:]
        weights *= ndtr(high) - ndtr(low)
    weights, log_total = normalise(np.log(weights + 1e-300) - gaps * gaps / (2 * total))
    log_evidence = log_total - _log_scale(settings)
    g, share = Mixture(weights, means, variances), log_period.variances / relative
    return Gravity(settings, g, log_period, implied, share, log_evidence, is_cut)


def under_a_wide_prior(
    settings: Settings,
    log_period: float,
    variance: float,
    scores: Callable[[float], Sequence[float]],
) -> tuple[Estimate, Estimate, float] | None:
    """The same figures and log evidence, several times sooner. None where the prior matters.

    `scores` gives the shape of the log period, once normal noise has brought it to a variance.
    """
    implied = settings.length * math.tau**2 * math.exp(-2 * log_period)
    relative = variance + (settings.length_sd / settings.length / 2) ** 2
    spread, gap = 4 * implied**2 * relative, settings.prior_mean - implied
    total = spread + settings.prior_sd**2
    pull, share, sd = spread / total, variance / relative, math.sqrt(spread * (1 - spread / total))
    inside = settings.prior_min + FAR * sd < implied < settings.prior_max - FAR * sd
    if pull > MOST_PULL or not inside:
        return None
    period = math.exp(log_period - share / 2 * pull * gap / implied)
    of_period = scores(variance)
    low, median, high = scores(relative) if settings.length_sd else of_period
    return (
        from_scores(implied + pull * gap, sd, (-high, -median, -low)),
        from_scores(period, period * math.sqrt(variance * (1 - share * pull)), of_period),
        math.log(implied / math.sqrt(total)) - gap * gap / (2 * total) - _log_scale(settings),
    )


def prior_cloud(settings: Settings, count: int) -> Particles:
    prior = make_prior(settings)
    levels = latin_hypercube(np.random.default_rng(settings.seed), len(prior.names), count)
    return Particles(prior.names, prior.from_uniforms(levels), np.full(count, 1 / count))


@functools.lru_cache(maxsize=1024)
def prior_estimates(settings: Settings) -> list[Estimate]:
    return Marginals(settings).of(prior_cloud(settings, PRIOR_DRAWS))


def _log_scale(settings: Settings) -> float:
    """The constant in the evidence, with the share of the prior that its cuts leave."""
    mean, width = settings.prior_mean, settings.prior_sd * math.sqrt(2)
    left = math.erf((settings.prior_max - mean) / width) - math.erf(
        (settings.prior_min - mean) / width
    )
    return math.log(left * math.sqrt(math.pi / 8))


def _standardised(g: Mixture, settings: Settings) -> tuple[Array, Array, Array, Array]:
    """The means and sds, and the prior's ends in those. Means far outside are brought near."""
    sds = np.sqrt(g.variances)
    means = g.means.clip(settings.prior_min - FAR * sds, settings.prior_max + FAR * sds)
    return means, sds, (settings.prior_min - means) / sds, (settings.prior_max - means) / sds
