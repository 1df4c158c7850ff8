"""Joins the runs into one likelihood for the filter, leaving out any that contradict the rest."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from penduwatch.pendulum.analysis import make_prior
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing.period import PeriodFit
from penduwatch.smc import Normal
from penduwatch.smc.particles import Array, Parameters

# A run's own error, beyond what its events show, is exp(log_scatter) times its formal error.
LOG_SCATTER = Normal(-1.1, 0.8)
OWN_SHARE_OF_MODEL_ERROR = 0.5
CONTRADICTION_SIGMAS = 5.0
MOST_VOTES = 30
MOST_DISSENT = 0.4


class Term(NamedTuple):
    """All that the filter needs to know of any number of runs."""

    runs: int
    log_period: float
    timing_error: float
    model_error: float
    formal_variance: float
    chi_square: float


@dataclass(frozen=True)
class Pool:
    """Weighted sums over runs. The model error is common to them all, so it never averages out."""

    runs: int = 0
    votes: int = 0
    weight: float = 0.0
    mean: float = 0.0
    chi_square: float = 0.0
    timing: float = 0.0
    model: float = 0.0

    def including(self, fit: PeriodFit, used: int) -> "Pool":
        weight = 1 / _formal_variance(fit)
        total, gap = self.weight + weight, fit.log_period - self.mean
        return replace(
            self,
            runs=self.runs + 1,
            votes=self.votes + min(used, MOST_VOTES),
            weight=total,
            mean=self.mean + gap * weight / total,
            chi_square=self.chi_square + gap**2 * weight * self.weight / total,
            timing=self.timing + (weight * fit.timing_error) ** 2,
            model=self.model + weight * fit.model_error,
        )

    def term(self) -> Term | None:
        if not self.runs:
            return None
        errors = math.sqrt(self.timing) / self.weight, self.model / self.weight
        return Term(self.runs, self.mean, *errors, 1 / self.weight, self.chi_square)


def dissenters(earlier: Pool, fits: Sequence[tuple[PeriodFit, int]]) -> set[int]:
    """The positions of fits far from the median run, if those are a clear minority."""
    ballots = [(f.log_period, _formal_variance(f), min(used, MOST_VOTES)) for f, used in fits]
    if earlier.runs:
        ballots.append((earlier.mean, 1 / earlier.weight, earlier.votes))
    if len(ballots) < 2:
        return set()
    total = remaining = sum(votes for _, _, votes in ballots)
    for centre, centre_variance, votes in sorted(ballots):  # noqa: B007
        remaining -= votes
        if remaining <= total / 2:
            break
    sigmas = [
        abs(value - centre) / math.sqrt(variance + centre_variance)
        for value, variance, _ in ballots[: len(fits)]
    ]
    usual = min(max(1.0, 1.5 * statistics.median_low(sigmas or [0])), 3.0)
    far = {i for i, distance in enumerate(sigmas) if distance > CONTRADICTION_SIGMAS * usual}
    return far if sum(ballots[i][2] for i in far) < MOST_DISSENT * total else set()


def _formal_variance(fit: PeriodFit) -> float:
    return fit.timing_error**2 + (OWN_SHARE_OF_MODEL_ERROR * fit.model_error) ** 2


class TimingModel:
    """The one observation is a `Term`, which each refit replaces."""

    def __init__(self, settings: Settings) -> None:
        self.prior = make_prior(settings, log_scatter=LOG_SCATTER)
        self._length = settings.length

    def log_likelihood(self, parameters: Parameters, observations: Sequence[Term]) -> Array:
        ((runs, log_period, timing, model, formal_variance, chi_square),) = observations
        implied_g = parameters.get("length", self._length) * (math.tau / math.exp(log_period)) ** 2
        gap = 0.5 * np.log(np.maximum(parameters["g"] / implied_g, 1e-300))
        scatter = np.exp(2 * parameters["log_scatter"])
        variance = timing**2 + model**2 + formal_variance * scatter
        deviance = gap * gap / variance + np.log(math.tau * variance)
        if runs > 1:
            deviance += (runs - 1) * np.log1p(scatter) + chi_square / (1 + scatter)
        return np.asarray(-0.5 * deviance)
