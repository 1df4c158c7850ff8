"""The Kalman filters of model.py as a model for the particle filter, which keeps their work."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timing import priors
from penduwatch.pendulum.timing.model import Kalman, Observation, Setup
from penduwatch.pendulum.timing.rows import Row
from penduwatch.smc.particles import Array, Parameters


class RunModel:
    """The one observation is an `Observation`, which each arrival replaces."""

    prior = priors.FIRST_DRAWS

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # Those of the particles, and during a move those of its draws.
        self._kalmans: list[Kalman] = []
        self._parameters: Parameters | None = None

    def log_likelihood(self, parameters: Parameters, observations: Sequence[Observation]) -> Array:
        setup, rows, least_noise = as_observation(observations[0])
        if parameters is not self._parameters or setup != self._kalmans[-1].setup:
            self.kalman(np.array(list(parameters.values())), setup)
            self._parameters = parameters
        return self._kalmans[-1].log_likelihood(rows, least_noise)

    def kalman(self, values: Array, setup: Setup) -> Kalman:
        known = self._kalmans
        if not (known and known[-1].setup == setup and np.array_equal(known[-1].values, values)):
            fresh, self._parameters = Kalman(self._settings, values, setup), None
            if values.shape[1] == self._settings.particles and known:
                fresh.inherit(known)
                known.clear()
            known[1:] = [fresh]
        return known[-1]


def as_observation(found: Any) -> Observation:
    """A restored filter has its observation as plain lists."""
    if isinstance(found, Observation):
        return found
    setup, rows, least_noise = found
    return Observation(Setup(*setup), [Row(*row) for row in rows], least_noise)
