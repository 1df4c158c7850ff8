"""What the two models have in common: their input, and what they report."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from penduwatch.pendulum.mixture import Estimate
from penduwatch.pendulum.timeline import Span, Timeline
from penduwatch.smc import Particles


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


def run_label(name: str | None, number: int) -> str:
    return name or f"run {number}"
