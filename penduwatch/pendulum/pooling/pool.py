"""Joins the runs at one length into one period."""

import functools
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.models.timing.period_fit import PeriodFit
from penduwatch.smc.particles import Array, normalise

# A run's own error, beyond what its events show, is exp(log_scatter) times its formal error.
LOG_SCATTER_MEAN, LOG_SCATTER_SD = -1.1, 0.8
OWN_SHARE_OF_MODEL_ERROR = 0.5
# A run has a vote in the median for each of its events, up to this many.
MAX_SUPPORT = 30

_SCORES = np.linspace(-5, 12, 86)
LOG_SCATTERS = LOG_SCATTER_MEAN + LOG_SCATTER_SD * _SCORES


class PooledPeriod(NamedTuple):
    """What any number of runs say together. The errors are relative."""

    runs: int
    log_period: float
    timing_error: float
    model_error: float
    formal_variance: float
    chi_square: float
    rounding_error: float

    @property
    def scatter_weights(self) -> Array:
        """The posterior weights of LOG_SCATTERS."""
        weights, _ = _scatter(self.runs, self.chi_square)
        return weights

    @property
    def scatter_variance(self) -> float:
        """The variance that the scatter between runs adds, on average."""
        _, mean_square = _scatter(self.runs, self.chi_square)
        return mean_square * self.formal_variance

    @property
    def variance(self) -> float:
        """The whole variance of `log_period`."""
        return self.timing_error**2 + self.model_error**2 + self.scatter_variance


@dataclass(frozen=True)
class Pool:
    """Weighted sums over runs. Model and rounding errors are common, so never average out."""

    runs: int = 0
    support: int = 0
    weight: float = 0.0
    mean: float = 0.0
    chi_square: float = 0.0
    timing: float = 0.0
    model: float = 0.0
    rounding: float = 0.0

    def including(self, fit: PeriodFit, used: int) -> "Pool":
        """Returns the sums with one more run, which has used so many events."""
        weight = 1 / formal_variance(fit)
        total = self.weight + weight
        gap = fit.log_period - self.mean
        return Pool(
            runs=self.runs + 1,
            support=self.support + min(used, MAX_SUPPORT),
            weight=total,
            mean=self.mean + gap * weight / total,
            chi_square=self.chi_square + gap**2 * weight * self.weight / total,
            timing=self.timing + weight**2 * max(fit.timing_error**2 - fit.rounding_error**2, 0),
            rounding=self.rounding + weight * fit.rounding_error,
            model=self.model + weight * fit.model_error,
        )

    def period(self) -> PooledPeriod:
        """Returns the period of a pool that has at least one run."""
        rounding = self.rounding / self.weight
        return PooledPeriod(
            runs=self.runs,
            log_period=self.mean,
            timing_error=math.hypot(math.sqrt(self.timing) / self.weight, rounding),
            model_error=self.model / self.weight,
            formal_variance=1 / self.weight,
            chi_square=self.chi_square,
            rounding_error=rounding,
        )


def formal_variance(fit: PeriodFit) -> float:
    """Returns the variance of a run's log period that it does not share with other runs."""
    return fit.timing_error**2 + (OWN_SHARE_OF_MODEL_ERROR * fit.model_error) ** 2


@functools.lru_cache(maxsize=64)
def _scatter(runs: int, chi_square: float) -> tuple[Array, float]:
    squares = np.exp(2 * LOG_SCATTERS)
    deviance = _SCORES**2 + (runs - 1) * np.log1p(squares) + chi_square / (1 + squares)
    weights, _ = normalise(-0.5 * deviance)
    return weights, float(weights @ squares)
