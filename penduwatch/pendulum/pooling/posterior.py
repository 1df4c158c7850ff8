"""The posterior of g from the pooled runs and the trials: as figures, and as particles."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from scipy.special import ndtri

from penduwatch.pendulum.models.mixture import Estimate, Mixture, skewed_scores
from penduwatch.pendulum.models.result import Errors, GravityEstimate
from penduwatch.pendulum.models.timing import priors
from penduwatch.pendulum.models.timing.period_fit import RunPosterior
from penduwatch.pendulum.models.timing.run_filter import RunFilter
from penduwatch.pendulum.physics.bob import as_simple, equivalent_length
from penduwatch.pendulum.pooling.gravity import (
    gravity,
    prior_estimates,
    prior_particles,
    under_a_wide_prior,
)
from penduwatch.pendulum.pooling.lengths import LineFit, PeriodAtLength, fit_line
from penduwatch.pendulum.pooling.pool import (
    LOG_SCATTER_MEAN,
    LOG_SCATTER_SD,
    LOG_SCATTERS,
    OWN_SHARE_OF_MODEL_ERROR,
    PooledPeriod,
)
from penduwatch.pendulum.pooling.trials import Trials, TrialSeries
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Particles
from penduwatch.smc.uniforms import latin_hypercube

# The most skew and excess kurtosis for which a skewed normal law gives the same interval.
MILD_SHAPE = 0.5


class PooledPosterior:
    """Joins the period at each length and the trials. `estimate` has the figures.

    `only` is the posterior of the one run that the periods rest on, if there is just one. It gives
    the period its shape, which otherwise is normal. `line` needs trials or two lengths.
    """

    def __init__(
        self,
        settings: Settings,
        periods: Mapping[float, PooledPeriod],
        trials: Trials,
        only: RunPosterior | None,
        latest_length: float,
    ) -> None:
        self.periods = periods
        self.line: LineFit | None = None
        self._settings = settings
        self._only = only
        series = [each for each in trials.series.values() if each.used]
        if len(periods) > 1 or series:
            self.line = _fit_line(settings, periods, series, latest_length)
            self.estimate = self.line.estimate
        elif periods:
            ((length, pooled),) = periods.items()
            self.estimate = _at_one_length(settings, length, pooled, only)
        else:
            g, period = prior_estimates(as_simple(settings, latest_length))
            self.estimate = GravityEstimate(latest_length, g, period)

    def particles(self, run_filter: RunFilter | None) -> Particles:
        """Returns one run's particles, each with a draw of what all runs share."""
        settings = as_simple(self._settings, self.estimate.length)
        count = settings.particles
        levels = latin_hypercube(np.random.default_rng(settings.seed), 4 + len(priors.NAMES), count)
        for_g, for_length, for_scatter, *for_physics, for_component = levels
        if run_filter:
            physics = run_filter.physics
            weights = run_filter.posterior.weights
        else:
            scores = ndtri(for_physics)
            physics = priors.physics(scores, settings, announced=True)
            weights = priors.amplitude_weights(scores, settings, announced=True)
            weights /= weights.sum()
        log_scatter = LOG_SCATTER_MEAN + LOG_SCATTER_SD * ndtri(for_scatter)

        if self.line:
            chosen = self.line.gravity.g.weights.cumsum()[:-1].searchsorted(for_component)
            drawn = self.line.gravity.picked(chosen).draw(for_g, for_length)
            if settings.length_sd:
                offsets = self.line.offsets.picked(chosen)
                offset = offsets.means + np.sqrt(offsets.variances) * ndtri(for_length)
                drawn["length"] = settings.length + offset
        elif pooled := self.periods.get(self.estimate.length):
            found = gravity(settings, _log_period(pooled, self._only, count))
            drawn = found.draw(for_g, for_length)
            if self._only:
                weights = found.g.weights
            chances = pooled.scatter_weights
            log_scatter = np.interp(for_scatter, chances.cumsum() - chances / 2, LOG_SCATTERS)
        else:
            prior = prior_particles(settings, count)
            drawn = dict(zip(prior.names, prior.values, strict=True))
        drawn |= {"log_scatter": log_scatter, **physics._asdict()}
        return Particles(tuple(drawn), np.array(list(drawn.values())), weights)


def from_period(
    settings: Settings, pooled: PooledPeriod, only: RunPosterior | None
) -> tuple[Estimate, Estimate, float]:
    """Returns g, the period and the log evidence, for a simple pendulum of one length."""
    if quick := under_a_wide_prior(settings, pooled.log_period, pooled.variance, _shape(only)):
        return quick
    found = gravity(settings, _log_period(pooled, only))
    return *found.estimates(), found.log_evidence


def _at_one_length(
    settings: Settings, length: float, pooled: PooledPeriod, only: RunPosterior | None
) -> GravityEstimate:
    g, period, log_evidence = from_period(as_simple(settings, length), pooled, only)
    errors = Errors(
        timing=2 * math.sqrt(pooled.timing_error**2 + pooled.scatter_variance),
        length=settings.length_sd / length,
        model=2 * pooled.model_error,
        bob=equivalent_length(settings, length).sd / length,
    )
    return GravityEstimate(length, g, period, log_evidence, errors)


def _fit_line(
    settings: Settings,
    periods: Mapping[float, PooledPeriod],
    series: Sequence[TrialSeries],
    latest_length: float,
) -> LineFit:
    points = []
    for length, pooled in periods.items():
        own = pooled.timing_error**2 + (OWN_SHARE_OF_MODEL_ERROR * pooled.model_error) ** 2
        variance = own + pooled.scatter_variance
        period = math.exp(pooled.log_period)
        points.append(PeriodAtLength(length, period, variance, pooled.model_error))
    step = min((each.rounding for each in series), default=0)
    for each in series:
        period, own_error, common_error = each.at_zero_amplitude(settings)
        leverage = 1 / (each.weight * each.period**2)
        # Equal readings may all be rounded the same way, so that does not average out.
        variance = own_error**2 + step**2 / 12 * each.used * leverage
        points.append(PeriodAtLength(each.length, period, variance, common_error, leverage))
    lengths = [point.length for point in points]
    shown = latest_length if latest_length in lengths else lengths[-1]
    freedom = sum(each.used - 1 for each in series)
    squares = sum(each.squares for each in series)
    return fit_line(settings, points, freedom, squares, shown)


def _shape(only: RunPosterior | None) -> Callable[[float], Sequence[float]]:
    """Returns a function from the log period's whole variance to its quantiles, in sds."""
    if not only:
        return lambda _: skewed_scores(0)
    third, fourth = only.log_period.higher_cumulants(only.mean, only.variance)

    def scores(variance: float) -> list[float]:
        skew = third / variance**1.5
        kurtosis = fourth / variance**2
        if max(abs(skew), abs(kurtosis)) < MILD_SHAPE:
            return skewed_scores(skew)
        weights, means, variances = only.log_period.standardised(only.mean, only.variance)
        share = min(only.variance / variance, 1)
        return Mixture(weights, means * share**0.5, variances * share + (1 - share)).scores()

    return scores


def _log_period(
    pooled: PooledPeriod, only: RunPosterior | None, count: int | None = None
) -> Mixture:
    """Returns it with the pooled variance, in `count` components or else as few as will do."""
    if not only:
        count = count or 1
        return Mixture(
            weights=np.full(count, 1 / count),
            means=np.full(count, pooled.log_period),
            variances=np.full(count, pooled.variance),
        )
    shape = only.log_period if count else only.log_period.merged()
    added = max(pooled.variance - only.variance, 1e-20)
    return Mixture(shape.weights, shape.means, shape.variances + added)
