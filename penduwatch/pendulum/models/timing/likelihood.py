"""A run's likelihood for the particle filter, and the caching that makes an arrival cheap."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from penduwatch.pendulum.models.timing import priors
from penduwatch.pendulum.models.timing.kalman import Belief, D, H, Kalman
from penduwatch.pendulum.runs.observation import Observation, Setup
from penduwatch.pendulum.runs.rows import Row
from penduwatch.pendulum.settings import Settings
from penduwatch.smc.particles import Array, Parameters

# A swing that has lost more than this many e-folds of amplitude seldom still reaches a sensor.
USUAL_MAX_LOST = 4.0
# Rows times particles. Larger arrays each cost a call to the operating system.
CACHE_SIZED_BLOCK = 6000
IMPOSSIBLE = -1e12
# Of the last row only these are read. It is observed again in full once another follows.
_READ_OF_LAST_ROW = (H, D)


class _Work(NamedTuple):
    """The beliefs before and after the last row, and the deviance that is not the rows'."""

    predicted: Belief
    updated: Belief
    penalty: Array


class CachedKalman:
    """Gives what `Kalman.filter` does, but starts at the last row if no other has changed."""

    _work: _Work

    def __init__(self, kalman: Kalman) -> None:
        self.kalman = kalman
        self._rows: Sequence[Row] = ()

    def log_likelihood(self, rows: Sequence[Row], min_noise: float) -> Array:
        """Returns each particle's log likelihood, with the factors that docs/models.md adds."""
        deviance = self.filter(rows).deviance + self._work.penalty
        if min_noise:
            deviance += (min_noise / self.kalman.physics.noise) ** 2
        return np.asarray(np.fmax(-0.5 * deviance, IMPOSSIBLE))

    def filter(self, rows: Sequence[Row]) -> Belief:
        """Returns the belief after all the rows. Only its h and d are valid."""
        if rows is not self._rows:
            with np.errstate(all="ignore"):
                self._work = self._filter_changed(rows)
            self._rows = rows
        return self._work.updated

    def inherit(self, others: Sequence["CachedKalman"]) -> None:
        """Takes over the work on each particle, if all are among those of the `others`."""
        rows = others[0]._rows
        setup, values = self.kalman.setup, self.kalman.values
        if not rows or any(o._rows is not rows or o.kalman.setup != setup for o in others):
            return
        known = np.hstack([other.kalman.values for other in others])
        order = known[0].argsort()
        chosen = order.take(known[0].searchsorted(values[0], sorter=order), mode="clip")
        if np.array_equal(known[:, chosen], values):
            self._work = _pick([other._work for other in others], chosen, {})
            self._rows = rows

    def _filter_changed(self, rows: Sequence[Row]) -> _Work:
        kalman = self.kalman
        if not self._continues(rows):
            return self._filter_from(kalman.prior(rows[0]), rows)
        done = len(self._rows)
        predicted = self._work.predicted
        if len(rows) == done:
            updated = kalman.update(predicted, rows[-1], _READ_OF_LAST_ROW)
            return _Work(predicted, updated, self._work.penalty)
        return self._filter_from(kalman.update(predicted, rows[done - 1]), rows[done:])

    def _continues(self, rows: Sequence[Row]) -> bool:
        """Tells whether the prediction for the last known row still holds."""
        known = self._rows
        last = len(known) - 1
        return 0 < last < len(rows) and rows[:last] == known[:last] and rows[last].n == known[-1].n

    def _filter_from(self, belief: Belief, rows: Sequence[Row]) -> _Work:
        kalman = self.kalman
        block = max(1, CACHE_SIZED_BLOCK // kalman.values.shape[1])
        for start in range(0, len(rows), block):
            some = rows[start : start + block]
            steps = kalman.drag_law.steps(belief.n, [row.n for row in some])
            for row, decay in zip(some, steps, strict=True):
                predicted = kalman.predict(belief, row.n, decay)
                belief = kalman.update(predicted, row, _READ_OF_LAST_ROW if row is rows[-1] else ())
        unlikely_loss = (belief.decay.lost / USUAL_MAX_LOST) ** 4
        penalty = unlikely_loss + priors.deviance_from_first_draws(kalman.values)
        return _Work(predicted, belief, penalty)


class RunModel:
    """The model of one run. It has a single `Observation`, which each arrival replaces."""

    prior = priors.FIRST_DRAWS

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # That of the particles, and during a move that of its draws.
        self._caches: list[CachedKalman] = []
        self._parameters: Parameters | None = None

    def log_likelihood(self, parameters: Parameters, observations: Sequence[Observation]) -> Array:
        """Returns each particle's log likelihood for the whole run."""
        setup, rows, min_noise = as_observation(observations[0])
        if parameters is not self._parameters or setup != self._caches[-1].kalman.setup:
            self.cache_for(np.array(list(parameters.values())), setup)
            self._parameters = parameters
        return self._caches[-1].log_likelihood(rows, min_noise)

    def cache_for(self, values: Array, setup: Setup) -> CachedKalman:
        """Returns the Kalman filters of these particles, with what work on them is known."""
        caches = self._caches
        latest = caches[-1].kalman if caches else None
        if latest and latest.setup == setup and np.array_equal(latest.values, values):
            return caches[-1]
        fresh = CachedKalman(Kalman(self._settings, values, setup))
        self._parameters = None
        if values.shape[1] == self._settings.particles and caches:
            fresh.inherit(caches)
            caches.clear()
        caches[1:] = [fresh]
        return fresh


def as_observation(found: Any) -> Observation:
    """Returns a filter's observation with its types, since a restored one is plain lists."""
    if isinstance(found, Observation):
        return found
    setup, rows, min_noise = found
    return Observation(Setup(*setup), [Row(*row) for row in rows], min_noise)


def _pick(alike: Sequence[Any], chosen: NDArray[np.intp], done: dict[tuple[int, int], Any]) -> Any:
    """Joins structures of arrays, and picks particles from each array. Shared parts stay so."""
    first = alike[0]
    if isinstance(first, np.ndarray):
        key = id(first), id(alike[-1])
        if key not in done:
            done[key] = np.concatenate(alike).take(chosen)
        return done[key]
    if not isinstance(first, tuple | list):
        return first
    parts = [_pick(each, chosen, done) for each in zip(*alike, strict=True)]
    make = getattr(first, "_make", type(first))
    return make(parts)
