"""What the two models have in common: their input, their prior, and what they report."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from penduwatch.pendulum.mixture import Estimate
from penduwatch.pendulum.physics import energy, period_stretch
from penduwatch.pendulum.settings import Settings
from penduwatch.pendulum.timeline import Span, Timeline
from penduwatch.smc import Filter, Independence, Model, Normal, Particles, Prior, RandomWalk
from penduwatch.smc.particles import Array, Parameters

# Beyond this, one call for all of a move's draws outgrows the cache, and gains nothing.
MOST_DRAWS_AT_ONCE = 4000
# A particle that takes a fresh draw forgets its past. Moving more of them left g no steadier.
ENOUGH_MOVED = 0.75


class Passage(NamedTuple):
    """A crossing in true seconds, with its gate edges paired. `on_arrival`: the daemon timed it."""

    t: float
    blocked: float | None = None
    run: str | None = None
    release: float = 0.0
    amplitude: float | None = None
    on_arrival: bool = False
    relative_amplitude: float | None = None
    length: float | None = None
    trial_periods: float | None = None
    date: float | None = None


class Verdict(NamedTuple):
    """What became of a passage. `reason` is None if it was used."""

    run: str
    t: float
    residual: float | None
    reason: str | None


class RunResult(NamedTuple):
    """One run by itself. Seconds and degrees; None where the model has no figure."""

    name: str
    received: int
    used: int
    missed: int = 0
    period: float | None = None
    period_sd: float | None = None
    amplitude: float | None = None
    noise: float | None = None
    note: str | None = None


class RunDetails(NamedTuple):
    result: RunResult
    length: float
    measured: Span | None = None


class LengthPoint(NamedTuple):
    """The square of the period at zero amplitude for one length, its sd, and the line's value."""

    length: float
    square: float
    sd: float
    fitted: float


class Errors(NamedTuple):
    """The parts of g's error, in proportion to one another."""

    timing: float
    length: float
    model: float = 0.0
    bob: float = 0.0


class Health(NamedTuple):
    """How the particle filter is doing; see the summary's fields of these names."""

    ess: float
    acceptance_rate: float | None = None
    resamples: int = 0
    log_evidence: float = 0.0


class Findings(NamedTuple):
    """A model's part of the summary. `period` is that of `length`.

    `errors` is None while the posterior is still the prior.
    """

    length: float
    g: Estimate
    period: Estimate
    health: Health
    runs: int
    received: int
    used: int
    missed: int = 0
    amplitude: float | None = None
    noise: float | None = None
    quality_factor: float | None = None
    errors: Errors | None = None
    offset: Estimate | None = None
    points: Sequence[LengthPoint] = ()
    warnings: tuple[tuple[str, str], ...] = ()
    measured_period: tuple[float, float] | None = None
    relative_amplitude: float | None = None

    @property
    def informed(self) -> bool:
        return self.errors is not None


class Analysis(Protocol):
    """A model at work. All that it must remember is in its particles and the dataclass `state`."""

    state: Any

    @property
    def ess(self) -> float: ...
    @property
    def posterior(self) -> Particles: ...
    def save_particles(self) -> bytes: ...
    def restore_particles(self, saved: bytes) -> None: ...
    def add(self, passages: Sequence[Passage]) -> None: ...
    def new_run(self, length: float | None) -> None: ...
    def findings(self) -> Findings: ...
    def verdicts(self) -> list[Verdict]: ...
    def runs(self) -> list[RunDetails]: ...
    def timeline(self) -> Timeline: ...


def make_prior(settings: Settings) -> Prior:
    """g first, then the length unless it is exact."""
    g = Normal(settings.prior_mean, settings.prior_sd, settings.prior_min, settings.prior_max)
    if settings.length_sd:
        return Prior(g=g, length=Normal(settings.length, settings.length_sd, low=0))
    return Prior(g=g)


def make_filter(model: Model[Any], settings: Settings, number: int = 0) -> Filter[Any]:
    """Filters with different numbers get different random numbers."""
    draws = settings.particles * settings.moves
    move: RandomWalk | Independence = Independence(
        together=settings.model == "timing" and draws <= MOST_DRAWS_AT_ONCE
    )
    if settings.proposal_width:
        relative = settings.proposal_width / settings.prior_sd
        widths = {"g": settings.proposal_width, "length": relative * settings.length_sd}
        move = RandomWalk([widths.get(name, relative) for name in model.prior.names])
    elif settings.proposal == "walk":
        move = RandomWalk()
    return Filter(
        model,
        particles=settings.particles,
        seed=settings.seed + (number << 32),
        method=settings.method,
        ess_threshold=settings.ess_threshold,
        resampling=settings.resampling,
        move=move,
        moves=settings.moves,
        move_always=settings.move_always,
        enough_moved=ENOUGH_MOVED if move == Independence(together=True) else 1,
    )


def omega(parameters: Parameters, settings: Settings) -> Array:
    """sqrt(g / length) for each particle."""
    return np.sqrt(parameters["g"] / parameters.get("length", settings.length))


@functools.lru_cache(maxsize=1024)
def expected_half_period(settings: Settings) -> float:
    stretch = period_stretch(energy(math.radians(settings.angle or 0)))
    return float(math.pi * math.sqrt(settings.length / settings.prior_mean) * stretch)


def half_period_spread(settings: Settings) -> float:
    """Its relative sd, with room for a length that is a little off and an unknown amplitude."""
    known = math.hypot(
        settings.prior_sd / settings.prior_mean, settings.length_sd / settings.length
    )
    return min(math.hypot(known / 2, 0.03), 0.2)


def run_label(name: str | None, number: int) -> str:
    return name or f"run {number}"
