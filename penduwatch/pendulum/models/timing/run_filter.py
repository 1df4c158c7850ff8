"""One run's particle filter, and when it starts again from the prior."""

import math

from penduwatch.pendulum.models.sampler import make_filter
from penduwatch.pendulum.models.timing.likelihood import CachedKalman, RunModel, as_observation
from penduwatch.pendulum.models.timing.period_fit import ParticleTable, RunPosterior
from penduwatch.pendulum.models.timing.priors import Physics
from penduwatch.pendulum.physics.period import expected_half_period
from penduwatch.pendulum.runs.observation import Observation
from penduwatch.pendulum.settings import Settings
from penduwatch.smc import Filter
from penduwatch.smc.particles import Array

# Reweighting cannot reach a posterior that is much wider, so the filter then starts again.
MAX_WIDENING = 4
# Particles that follow a posterior for long can be left on a peak that has sunk. So the filter
# also starts again once it has resampled as often as its last start took, and at least this often.
MIN_RESAMPLES_TO_RESTART = 10


class RunFilter:
    """Follows one run's rows. `posterior` exists from the first update on."""

    posterior: RunPosterior
    _cache: CachedKalman

    def __init__(self, settings: Settings, run_number: int) -> None:
        self._model = RunModel(settings)
        self.filter: Filter[Observation] = make_filter(self._model, settings, run_number)
        self._half = expected_half_period(settings)
        self._restart_at = 0
        self._values: Array | None = None
        self._table: ParticleTable | None = None

    @property
    def physics(self) -> Physics:
        """What each particle holds."""
        return self._cache.kalman.physics

    @property
    def log_evidence(self) -> float:
        """The logarithm of the rows' density under the prior."""
        return self.filter.log_evidence + math.log(self.posterior.evidence_factor)

    def update(self, observation: Observation) -> bool:
        """Brings the particles to the run's present rows, and tells whether those had changed."""
        smc = self.filter
        restarts = smc.resamples >= self._restart_at
        for old in map(as_observation, smc.observations):
            if old.rows[-1] == observation.rows[-1] and old == observation:
                return False
            restarts |= _needs_restart(old, observation)
        before = smc.resamples
        smc.revise(observation, from_prior=restarts)
        if restarts:
            cost = smc.resamples - before
            self._restart_at = smc.resamples + max(cost, MIN_RESAMPLES_TO_RESTART)
        self._read(observation)
        return True

    def save(self) -> bytes:
        """Returns a line with the time to restart, and then the filter's bytes."""
        return b"%d\n" % self._restart_at + self.filter.save()

    def restore(self, saved: bytes) -> None:
        """Continues from what `save` gave."""
        restart_at, arrays = saved.split(b"\n", 1)
        self._restart_at = int(restart_at)
        self.filter.restore(arrays)
        self._read(as_observation(self.filter.observations[0]))

    def _read(self, observation: Observation) -> None:
        particles = self.filter.posterior
        if particles.values is not self._values or observation.setup != self._cache.kalman.setup:
            self._values = particles.values
            self._cache = self._model.cache_for(particles.values, observation.setup)
        belief = self._cache.filter(observation.rows)
        if not self._table or self._table.decay is not belief.decay:
            self._table = ParticleTable(self._cache.kalman, belief, observation, self._half)
        self.posterior = RunPosterior(self._table, belief, particles.weights)


def _needs_restart(old: Observation, new: Observation) -> bool:
    """Tells whether the posterior may have jumped or widened, so that reweighting would fail."""
    has_other_setup = old.setup._replace(rounding=new.setup.rounding) != new.setup
    is_much_wider = new.setup.rounding > MAX_WIDENING * old.setup.rounding
    rows_have_merged = old.rows[0].n != new.rows[0].n
    return has_other_setup or is_much_wider or rows_have_merged
