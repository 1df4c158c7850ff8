"""Joins the runs into one period, leaving out any that contradict the rest."""

import functools
import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.timing.run_filter import PeriodFit
from penduwatch.smc.particles import Array, normalise

# A run's own error, beyond what its events show, is exp(log_scatter) times its formal error.
LOG_SCATTER_MEAN, LOG_SCATTER_SD = -1.1, 0.8
OWN_SHARE_OF_MODEL_ERROR = 0.5
CONTRADICTION_SIGMAS = 5.0
# A run has a say in the median for each of its events, up to this many.
MOST_SUPPORT = 30
MOST_DISSENT = 0.4

_SCORES = np.linspace(-5, 12, 86)
LOG_SCATTERS = LOG_SCATTER_MEAN + LOG_SCATTER_SD * _SCORES


class Term(NamedTuple):
    """What any number of runs say together."""

    runs: int
    log_period: float
    timing_error: float
    model_error: float
    formal_variance: float
    chi_square: float
    rounding_error: float

    def scatter(self) -> tuple[Array, float]:
        """The posterior weights of LOG_SCATTERS, and the variance that they add on average."""
        weights, mean_square = _scatter(self.runs, self.chi_square)
        return weights, mean_square * self.formal_variance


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
        weight = 1 / _formal_variance(fit)
        total, gap = self.weight + weight, fit.log_period - self.mean
        return Pool(
            runs=self.runs + 1,
            support=self.support + min(used, MOST_SUPPORT),
            weight=total,
            mean=self.mean + gap * weight / total,
            chi_square=self.chi_square + gap**2 * weight * self.weight / total,
            timing=self.timing + weight**2 * max(fit.timing_error**2 - fit.rounding_error**2, 0),
            rounding=self.rounding + weight * fit.rounding_error,
            model=self.model + weight * fit.model_error,
        )

    def term(self) -> Term | None:
        if not self.runs:
            return None
        rounding = self.rounding / self.weight
        errors = (
            math.hypot(math.sqrt(self.timing) / self.weight, rounding),
            self.model / self.weight,
        )
        return Term(self.runs, self.mean, *errors, 1 / self.weight, self.chi_square, rounding)


def dissenters(earlier: Pool, fits: Sequence[tuple[PeriodFit, int]]) -> set[int]:
    """The positions of fits far from the median run, if those are a clear minority."""
    periods = [(f.log_period, _formal_variance(f), min(used, MOST_SUPPORT)) for f, used in fits]
    if earlier.runs:
        periods.append((earlier.mean, 1 / earlier.weight, earlier.support))
    if len(periods) < 2:
        return set()
    total = remaining = sum(support for _, _, support in periods)
    for centre, centre_variance, support in sorted(periods):  # noqa: B007
        remaining -= support
        if remaining <= total / 2:
            break
    sigmas = [
        abs(value - centre) / math.sqrt(variance + centre_variance)
        for value, variance, _ in periods[: len(fits)]
    ]
    usual = min(max(1.0, 1.5 * statistics.median_low(sigmas or [0])), 3.0)
    far = {i for i, distance in enumerate(sigmas) if distance > CONTRADICTION_SIGMAS * usual}
    return far if sum(periods[i][2] for i in far) < MOST_DISSENT * total else set()


def _formal_variance(fit: PeriodFit) -> float:
    return fit.timing_error**2 + (OWN_SHARE_OF_MODEL_ERROR * fit.model_error) ** 2


@functools.lru_cache(maxsize=64)
def _scatter(runs: int, chi_square: float) -> tuple[Array, float]:
    squares = np.exp(2 * LOG_SCATTERS)
    deviance = _SCORES**2 + (runs - 1) * np.log1p(squares) + chi_square / (1 + squares)
    weights = normalise(-0.5 * deviance)[0]
    return weights, float(weights @ squares)
