"""The timing model's posterior: as figures for the summary, and as particles for scripts."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.special import ndtri

from penduwatch.pendulum.mixture import Estimate, Mixture, skewed_scores
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing import priors
from penduwatch.pendulum.timing.gravity import (
    gravity,
    prior_cloud,
    prior_estimates,
    under_a_wide_prior,
)
from penduwatch.pendulum.timing.line import Line
from penduwatch.pendulum.timing.pooling import LOG_SCATTER_MEAN, LOG_SCATTER_SD, LOG_SCATTERS, Term
from penduwatch.pendulum.timing.run_filter import RunFilter
from penduwatch.smc import Particles
from penduwatch.smc.uniforms import latin_hypercube

# The most skew and excess kurtosis for which a skewed normal law gives the same interval.
MILD_SHAPE = 0.5


def estimates(
    settings: Settings, term: Term | None, only: RunFilter | None
) -> tuple[Estimate, Estimate, float]:
    """g, the period and the log evidence of the term. `only` is the filter of its only run."""
    if not term:
        g, period = prior_estimates(settings)
        return g, period, 0.0
    if quick := under_a_wide_prior(settings, term.log_period, _variance(term), _shape(only)):
        return quick
    found = gravity(settings, _log_period(term, only))
    return *found.estimates(), found.log_evidence


def _shape(only: RunFilter | None) -> Callable[[float], Sequence[float]]:
    """With more runs than one, the period is taken to be normal."""
    if not only:
        return lambda _: skewed_scores(0)
    mixture, (mean, own) = only.log_period, only.moments
    third, fourth = mixture.higher_cumulants(mean, own)

    def scores(variance: float) -> list[float]:
        skew, kurtosis = third / variance**1.5, fourth / variance**2
        if max(abs(skew), abs(kurtosis)) < MILD_SHAPE:
            return skewed_scores(skew)
        weights, means, variances = mixture.standardised(mean, own)
        share = min(own / variance, 1)
        return Mixture(weights, means * share**0.5, variances * share + (1 - share)).scores()

    return scores


def particles(
    settings: Settings,
    term: Term | None,
    line: Line | None,
    only: RunFilter | None,
    latest: RunFilter | None,
) -> Particles:
    """The particles of the only run or else the latest, each with a draw of what runs share."""
    count, source = settings.particles, only or latest
    levels = latin_hypercube(np.random.default_rng(settings.seed), 4 + len(priors.NAMES), count)
    if source:
        physics, weights = source.kalman.physics, source.filter.posterior.weights
    else:
        physics = priors.physics(ndtri(levels[3:-1]), settings, prompted=True)
        weights = np.full(count, 1 / count)
    if line:
        cells = line.gravity.g.weights.cumsum()[:-1].searchsorted(levels[-1])
        drawn = line.gravity.of_components(cells).draw(levels)
        offsets = line.offsets.means[cells] + np.sqrt(line.offsets.variances[cells]) * ndtri(
            levels[1]
        )
        if settings.length_sd:
            drawn["length"] = settings.length + offsets
        drawn["log_scatter"] = LOG_SCATTER_MEAN + LOG_SCATTER_SD * ndtri(levels[2])
    elif term:
        found = gravity(settings, _log_period(term, only, count))
        drawn, weights = found.draw(levels), found.g.weights if only else weights
        scatters = term.scatter()[0]
        drawn["log_scatter"] = np.interp(levels[2], scatters.cumsum() - scatters / 2, LOG_SCATTERS)
    else:
        cloud = prior_cloud(settings, count)
        drawn = dict(zip(cloud.names, cloud.values, strict=True))
        drawn["log_scatter"] = LOG_SCATTER_MEAN + LOG_SCATTER_SD * ndtri(levels[2])
    drawn |= physics._asdict()
    return Particles(tuple(drawn), np.array(list(drawn.values())), weights)


def _log_period(term: Term, only: RunFilter | None, count: int | None = None) -> Mixture:
    """With the term's variance, and `count` components or else as few as will do."""
    variance = _variance(term)
    if not only:
        count = count or 1
        return Mixture(*(np.full(count, x) for x in (1 / count, term.log_period, variance)))
    shape, own_variance = only.log_period if count else only.log_period.merged(), only.moments[1]
    return Mixture(
        shape.weights, shape.means, shape.variances + max(variance - own_variance, 1e-20)
    )


def _variance(term: Term) -> float:
    return term.timing_error**2 + term.model_error**2 + term.scatter()[1]
